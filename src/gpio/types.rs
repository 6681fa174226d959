//! What both ways of reaching a pin speak of.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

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

    pub(super) fn failed(cause: impl fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }
}

/// A raw change of level, stamped by the kernel with the time since boot.
#[derive(Debug, Clone, Copy)]
pub struct Edge {
    pub level: Level,
    pub at: Duration,
}
