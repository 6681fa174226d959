//! A sensor on a GPIO pin.

use std::convert::Infallible;

use super::runner::Backoff;
use super::sensor::Sensor;
use super::spec::{DEFAULT_DEBOUNCE, SensorSpec};
use crate::gpio::{self, GpioError, Input};

/// Returns only when trying again is of no use.
pub async fn run(sensor: &Sensor, spec: &SensorSpec) {
    let mut backoff = Backoff::new();
    loop {
        let Some(pin) = sensor.plan.borrow().pin.clone() else {
            // Something in the settings file took the pin first, and the last error says what.
            return sensor.health.lock().failing = true;
        };
        let debounce = spec.debounce.unwrap_or(DEFAULT_DEBOUNCE).to_std();
        let input = gpio::open_input(&pin, spec.pull.unwrap_or_default(), debounce);
        drop(pin);
        let Err(error) = async { follow(sensor, input?).await }.await;
        if !error.may_pass() {
            return sensor.troubled(&error.to_string());
        }
        sensor.failed(&error.to_string()).await;
        tokio::time::sleep(backoff.next()).await;
        sensor.health.lock().restarts += 1;
    }
}

/// The first level is the one at start, which shows what changed while Sentinel was off.
async fn follow(sensor: &Sensor, mut input: Input) -> Result<Infallible, GpioError> {
    sensor.health.lock().backend = Some(input.backend());
    let at_start = input.next().await?;
    sensor.works().await;
    sensor.report_standing(at_start.name().as_bytes()).await;
    loop {
        sensor.report(input.next().await?.name().as_bytes()).await;
    }
}
