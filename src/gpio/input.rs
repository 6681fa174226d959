//! A watched pin, which sleeps until an edge comes.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::claim::Claim;
use super::debounce::Debounce;
use super::types::{Backend, Edge, GpioError, Level, Pull};
use super::{cdev, registers};

/// Time for a pull resistor to charge a long wire, and for rppal's thread to start listening.
const WARM_UP: Duration = Duration::from_millis(50);

enum Source {
    Rppal(registers::Watched),
    Cdev(cdev::Watched),
}

impl Source {
    fn level(&self) -> Result<Level, GpioError> {
        match self {
            Self::Rppal(pin) => Ok(pin.level()),
            Self::Cdev(pin) => pin.level(),
        }
    }

    async fn edge(&mut self) -> Result<Edge, GpioError> {
        match self {
            Self::Rppal(pin) => pin.edge().await,
            Self::Cdev(pin) => pin.edge().await,
        }
    }
}

/// A pin's settled levels. The pin is released on drop.
pub struct Input {
    source: Source,
    debounce: Debounce,
    period: Duration,
    /// When to read the pin, unless an edge comes first.
    quiet_at: Option<Instant>,
}

impl Input {
    /// Watches a pin, whose level counts once it has lasted for `period`.
    pub fn open(claim: &Claim, pull: Pull, period: Duration) -> Result<Self, GpioError> {
        let line = cdev::Line::find_free(claim)?;
        let source = match registers::for_claim(claim) {
            Some(gpio) => Source::Rppal(registers::Watched::open(&gpio, claim.pin(), pull)?),
            None => Source::Cdev(line.watch(pull)?),
        };
        let debounce = Debounce::new(period, source.level()?);
        Ok(Self { source, debounce, period, quiet_at: Some(Instant::now() + period.max(WARM_UP)) })
    }

    pub fn backend(&self) -> Backend {
        match self.source {
            Source::Rppal(_) => Backend::Rppal,
            Source::Cdev(_) => Backend::Gpiocdev,
        }
    }

    /// The level at the start, and after that each change. Safe to cancel.
    pub async fn next(&mut self) -> Result<Level, GpioError> {
        loop {
            let quiet = sleep_until(self.quiet_at.unwrap_or_else(Instant::now));
            let settled = tokio::select! {
                biased;
                edge = self.source.edge() => {
                    self.quiet_at = Some(Instant::now() + self.period);
                    self.debounce.edge(edge?)
                }
                () = quiet, if self.quiet_at.is_some() => {
                    let settled = self.debounce.quiet(self.source.level()?);
                    self.quiet_at =
                        (!self.debounce.is_settled()).then(|| Instant::now() + self.period);
                    settled
                }
            };
            if let Some(level) = settled {
                return Ok(level);
            }
        }
    }
}
