//! Slows down the guessing of passwords, without ever locking the owner out for long.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use tokio::time::Instant;

use crate::backoff::Backoff;

/// How many wrong guesses an address may make before it has to wait.
const FREE_GUESSES: u32 = 5;
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));
const FORGOTTEN_AFTER: Duration = Duration::from_secs(15 * 60);
const ADDRESSES: usize = 1024;
/// All strangers together get a burst of guesses and then one at this pace, so that changing
/// address gains little.
const STRANGERS_PACE: Duration = Duration::from_secs(2);
const STRANGERS_BURST: u32 = 20;

#[derive(Default)]
pub struct Guessing {
    by_address: HashMap<IpAddr, Guesses>,
    /// When the strangers' guesses so far would have ended, had they kept to the pace.
    strangers_next: Option<Instant>,
}

#[derive(Clone, Copy)]
struct Guesses {
    count: u32,
    latest: Instant,
}

impl Guesses {
    fn next_allowed(self) -> Instant {
        self.latest + BACKOFF.wait_after(self.count.saturating_sub(FREE_GUESSES - 1))
    }
}

impl Guessing {
    /// Lets a guess through, or says how long to wait. It counts as wrong until
    /// [`Guessing::forgive`], so that guessing in parallel gains nothing.
    ///
    /// A `familiar` address is one from which the owner has logged in.
    pub fn admit(&mut self, address: IpAddr, familiar: bool, now: Instant) -> Result<(), Duration> {
        let earlier = self.by_address.get(&address).copied();
        let earlier = earlier.filter(|guesses| now - guesses.latest < FORGOTTEN_AFTER);
        let next_at_pace = self.strangers_next.unwrap_or(now).max(now);
        let mut wait = earlier.map_or(Duration::ZERO, |guesses| guesses.next_allowed() - now);
        if !familiar {
            wait = wait
                .max((next_at_pace - now).saturating_sub(STRANGERS_PACE * (STRANGERS_BURST - 1)));
        }
        if !wait.is_zero() {
            return Err(Duration::from_secs(wait.as_secs_f64().ceil() as u64));
        }
        if !familiar {
            self.strangers_next = Some(next_at_pace + STRANGERS_PACE);
        }
        let count = earlier.map_or(0, |guesses| guesses.count).saturating_add(1);
        self.by_address.insert(address, Guesses { count, latest: now });
        if self.by_address.len() > ADDRESSES {
            self.by_address.retain(|_, guesses| now - guesses.latest < FORGOTTEN_AFTER);
        }
        Ok(())
    }

    pub fn forgive(&mut self, address: IpAddr) {
        self.by_address.remove(&address);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn address(n: u32) -> IpAddr {
        IpAddr::from(n.to_be_bytes())
    }

    #[test]
    fn the_wait_doubles_up_to_a_minute_and_refusals_do_not_lengthen_it() {
        let (mut guessing, mut now) = (Guessing::default(), Instant::now());
        for _ in 0..FREE_GUESSES {
            guessing.admit(address(1), false, now).unwrap();
        }
        for seconds in [1, 2, 4, 8, 16, 32, 60, 60] {
            let wait = Duration::from_secs(seconds);
            assert_eq!(guessing.admit(address(1), false, now), Err(wait));
            assert_eq!(guessing.admit(address(1), false, now), Err(wait));
            now += wait;
            assert_eq!(guessing.admit(address(1), false, now), Ok(()));
        }
        assert_eq!(guessing.admit(address(2), false, now), Ok(()));
        guessing.forgive(address(1));
        assert_eq!(guessing.admit(address(1), false, now), Ok(()));
    }

    #[test]
    fn changing_address_gains_little_and_leaves_the_owner_a_way_in() {
        let (mut guessing, now) = (Guessing::default(), Instant::now());
        let admitted =
            (0..5000).filter(|n| guessing.admit(address(*n), false, now).is_ok()).count();
        assert_eq!(admitted, STRANGERS_BURST as usize);
        assert_eq!(guessing.admit(address(9000), true, now), Ok(()));
        assert_eq!(guessing.admit(address(9001), false, now + STRANGERS_PACE), Ok(()));
    }

    #[test]
    fn the_list_of_addresses_is_bounded() {
        let (mut guessing, now) = (Guessing::default(), Instant::now());
        for n in 0..5000 {
            guessing.admit(address(n), false, now + STRANGERS_PACE * n).unwrap();
            assert!(guessing.by_address.len() <= ADDRESSES);
        }
    }
}
