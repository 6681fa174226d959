//! Which sensor or channel each pin belongs to, whether or not it is running.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::model::{Invalid, text};

const LAST_HEADER_PIN: u32 = 27;
const LAST_CHIP_PIN: u32 = 1023;
const CHIP_CHARS: usize = 32;

static CLAIMS: Mutex<Vec<Weak<Claimed>>> = Mutex::new(Vec::new());

/// The right to use a pin, given up when the last copy is dropped.
#[derive(Debug, Clone)]
pub struct Claim(Arc<Claimed>);

#[derive(Debug)]
struct Claimed {
    pin: u32,
    chip: Option<String>,
    owner: String,
    /// Shared by every edit of one owner, as an earlier one may linger in a task that is stopping.
    identity: Arc<()>,
}

impl Claim {
    /// Refuses a pin that is invalid or taken, and touches no hardware.
    ///
    /// `owner` reads as in `the sensor "door"`. An edit passes the claim that it is `replacing`.
    pub fn new(
        pin: u32,
        chip: Option<&str>,
        owner: String,
        replacing: Option<&Self>,
    ) -> Result<Self, Invalid> {
        let chip = text::optional(chip);
        check(pin, chip.as_deref())?;
        let mut claims = CLAIMS.lock();
        claims.retain(|claim| claim.strong_count() > 0);
        let identity = replacing.map_or_else(Arc::default, |old| Arc::clone(&old.0.identity));
        let other = claims.iter().rev().filter_map(Weak::upgrade).find(|held| {
            held.pin == pin && held.chip == chip && !Arc::ptr_eq(&held.identity, &identity)
        });
        if let Some(held) = other {
            let message = format!("Pin {pin} is taken by {}. Choose another pin.", held.owner);
            return Err(Invalid::field("pin", message));
        }
        let claimed = Arc::new(Claimed { pin, chip, owner, identity });
        claims.push(Arc::downgrade(&claimed));
        Ok(Self(claimed))
    }

    pub(super) fn pin(&self) -> u32 {
        self.0.pin
    }

    pub(super) fn chip(&self) -> Option<&str> {
        self.0.chip.as_deref()
    }
}

fn check(pin: u32, chip: Option<&str>) -> Result<(), Invalid> {
    let message = match chip {
        None if pin > LAST_HEADER_PIN => format!(
            "There is no GPIO {pin} on the header. Give the BCM number, from 0 to {LAST_HEADER_PIN}, and not the pin's position."
        ),
        Some(_) if pin > LAST_CHIP_PIN => {
            format!("No chip has a pin {pin}. Give the number that gpioinfo shows.")
        }
        _ => return chip.map_or(Ok(()), |chip| text::name("chip", chip, CHIP_CHARS).map(drop)),
    };
    Err(Invalid::field("pin", message))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claim(pin: u32, owner: &str, replacing: Option<&Claim>) -> Result<Claim, Invalid> {
        Claim::new(pin, Some("claim-test"), owner.to_owned(), replacing)
    }

    #[test]
    fn a_pin_has_one_owner_until_it_is_given_up() {
        let door = claim(4, "the sensor \"door\"", None).unwrap();
        let refusal = claim(4, "the channel \"lamp\"", None).unwrap_err();
        assert_eq!(refusal.message, "Pin 4 is taken by the sensor \"door\". Choose another pin.");
        drop(door);
        assert!(claim(4, "the channel \"lamp\"", None).is_ok());
    }

    #[test]
    fn an_edit_keeps_its_pin_but_cannot_take_another_s() {
        let (old, _other) = (claim(5, "old", None).unwrap(), claim(6, "other", None).unwrap());
        assert!(claim(6, "new", Some(&old)).is_err());
        let _new = claim(5, "new", Some(&old)).unwrap();
        drop(old);
        assert!(claim(5, "third", None).unwrap_err().message.contains("taken by new"));
    }

    #[test]
    fn an_edit_that_is_abandoned_leaves_the_pin_taken() {
        let old = claim(7, "old", None).unwrap();
        drop(claim(7, "new", Some(&old)).unwrap());
        assert!(claim(7, "third", None).unwrap_err().message.contains("taken by old"));
    }

    #[test]
    fn refuses_a_pin_that_cannot_exist() {
        for (pin, chip) in [(28, None), (40, Some(" ")), (5000, Some("gpiochip1"))] {
            let refusal = Claim::new(pin, chip, String::new(), None).unwrap_err();
            assert_eq!(refusal.field.as_deref(), Some("pin"));
        }
    }
}
