//! GPIO pins, through rppal where it can start and the kernel's character device elsewhere.

mod cdev;
mod claim;
mod debounce;
mod input;
mod registers;

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use claim::Claim;
pub use input::Input;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Level {
    Low,
    High,
}

impl Level {
    pub fn high_if(high: bool) -> Self {
        if high { Self::High } else { Self::Low }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::High => "high",
        }
    }
}

/// The resistor that sets an input's level while nothing drives it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Pull {
    #[default]
    Up,
    Down,
    #[serde(alias = "off")]
    None,
}

/// The library through which a pin is reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = GpioBackend)]
pub enum Backend {
    Rppal,
    Gpiocdev,
}

impl fmt::Display for Backend {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rppal => "rppal",
            Self::Gpiocdev => "gpiocdev",
        })
    }
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum GpioError {
    #[error(
        "This machine has no GPIO chip. Run Sentinel on a Raspberry Pi, or give it /dev/gpiochip0."
    )]
    NoChip,
    #[error("No GPIO chip is called \"{wanted}\". Set `chip` to one of: {known}.")]
    UnknownChip { wanted: String, known: String },
    #[error("Sentinel may not open {0}. Add its user to the group gpio.")]
    NotAllowed(String),
    #[error("The chip {chip} has {lines} pins, so no pin {pin}. Choose a lower number.")]
    NoSuchPin { pin: u32, chip: String, lines: u32 },
    #[error("Pin {pin} is in use by {user}. Free it, or choose another pin.")]
    Busy { pin: u32, user: String },
    #[error("The GPIO pin failed: {0}.")]
    Failed(String),
}

impl GpioError {
    /// Whether it may pass by itself, as when udev has yet to hand over the chip at boot.
    pub fn may_pass(&self) -> bool {
        matches!(self, Self::NotAllowed(_) | Self::Busy { .. } | Self::Failed(_))
    }

    fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }
}

/// A raw change of level, stamped by the kernel with the time since boot.
#[derive(Debug, Clone, Copy)]
struct Edge {
    level: Level,
    at: Duration,
}

/// The library that pins on the default chip go through, or nothing on a machine with no GPIO.
pub fn backend() -> Option<Backend> {
    match registers::start() {
        Some(_) => Some(Backend::Rppal),
        None => cdev::has_chip().then_some(Backend::Gpiocdev),
    }
}

/// rppal knows only the Pi's own chip, so a named one always goes through the character device.
fn rppal_for(claim: &Claim) -> Option<rppal::gpio::Gpio> {
    if claim.chip().is_some() { None } else { registers::start() }
}

/// Watches a pin, whose level counts once it has lasted for `debounce`.
pub fn open_input(claim: &Claim, pull: Pull, debounce: Duration) -> Result<Input, GpioError> {
    let line = cdev::Line::find_free(claim)?;
    let source = match rppal_for(claim) {
        Some(gpio) => input::Source::Rppal(registers::Watched::open(&gpio, claim.pin(), pull)?),
        None => input::Source::Cdev(line.watch(pull)?),
    };
    Input::new(source, debounce)
}

/// Drives a pin, starting at `level`.
pub fn open_output(claim: &Claim, level: Level) -> Result<Output, GpioError> {
    let line = cdev::Line::find_free(claim)?;
    Ok(match rppal_for(claim) {
        Some(gpio) => Output::Rppal(registers::Driven::open(&gpio, claim.pin(), level)?),
        None => Output::Cdev(line.drive(level)?),
    })
}

/// A driven pin, released on drop.
pub enum Output {
    Rppal(registers::Driven),
    Cdev(cdev::Driven),
}

impl Output {
    pub fn set(&mut self, level: Level) -> Result<(), GpioError> {
        match self {
            Self::Rppal(pin) => pin.set(level),
            Self::Cdev(pin) => pin.set(level)?,
        }
        Ok(())
    }
}
