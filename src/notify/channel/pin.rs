//! An output pin, for a lamp or a buzzer.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::backoff::Backoff;
use crate::gpio::{self, Claim, GpioError, Level, Output};
use crate::model::{Invalid, Millis, Time};

const TEST_LENGTH: Millis = Millis::SECOND.times(2);
const BACKOFF: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(300));

#[derive(Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[schema(as = GpioChannel)]
pub struct Pin {
    /// The BCM number.
    pub pin: u32,
    /// A chip's name or label; the one that holds the header's pins when absent.
    pub chip: Option<String>,
    /// The pin is low while active, as many relay boards want.
    #[serde(default)]
    pub active_low: bool,
}

/// A pin in use. It is left inactive on drop.
pub struct Lamp {
    claim: Result<Claim, Invalid>,
    active_low: bool,
    output: Option<Output>,
    active: bool,
    test_until: Time,
    fault: Option<Fault>,
}

struct Fault {
    error: GpioError,
    retry_at: Time,
    backoff: Backoff,
}

impl Lamp {
    /// Touches no hardware until [`Lamp::show`].
    pub fn new(channel: &str, settings: &Pin, replacing: Option<&Self>) -> Self {
        let owner = format!("the channel \"{channel}\"");
        let old = replacing.and_then(|old| old.claim.as_ref().ok());
        Self {
            claim: Claim::new(settings.pin, settings.chip.as_deref(), owner, old),
            active_low: settings.active_low,
            output: None,
            active: false,
            test_until: Time::MIN,
            fault: None,
        }
    }

    pub fn refusal(&self) -> Option<&Invalid> {
        self.claim.as_ref().err()
    }

    pub fn error(&self) -> Option<String> {
        let fault = self.fault.as_ref().map(|fault| fault.error.to_string());
        self.refusal().map(ToString::to_string).or(fault)
    }

    pub fn is_active(&self) -> bool {
        self.active
    }

    pub fn test(&mut self, now: Time) -> Result<(), String> {
        (self.test_until, self.fault) = (now + TEST_LENGTH, None);
        self.show(true, now);
        self.error().map_or(Ok(()), Err)
    }

    /// Sets the pin, and says when it must be set again.
    pub fn show(&mut self, wanted: bool, now: Time) -> Option<Time> {
        let testing = now < self.test_until;
        if self.fault.as_ref().is_none_or(|fault| fault.error.may_pass() && fault.retry_at <= now) {
            let mut backoff = self.fault.take().map_or(BACKOFF, |fault| fault.backoff);
            if let Err(error) = self.drive(wanted || testing) {
                let retry_at = now + Millis::from(backoff.next_wait());
                (self.output, self.active) = (None, false);
                self.fault = Some(Fault { error, retry_at, backoff });
            }
        }
        match &self.fault {
            Some(fault) => fault.error.may_pass().then_some(fault.retry_at),
            None => testing.then_some(self.test_until),
        }
    }

    fn drive(&mut self, active: bool) -> Result<(), GpioError> {
        let level = Level::high_if(active != self.active_low);
        match (&mut self.output, &self.claim) {
            (Some(output), _) if active != self.active => output.set(level)?,
            (None, Ok(claim)) => self.output = Some(gpio::open_output(claim, level)?),
            _ => return Ok(()),
        }
        self.active = active;
        Ok(())
    }

    /// Leaves the pin inactive, for good.
    pub fn release(&mut self) {
        if self.output.is_some()
            && let Err(error) = self.drive(false)
        {
            tracing::warn!("{error}");
        }
        self.output = None;
    }
}

impl Drop for Lamp {
    fn drop(&mut self) {
        self.release();
    }
}
