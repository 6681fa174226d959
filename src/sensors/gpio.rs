//! A sensor on a GPIO pin.

use std::convert::Infallible;

use super::sensor::{RETRY, Sensor};
use super::spec::Pin;
use crate::gpio::{GpioError, Input};

/// Returns only when trying again is of no use.
pub async fn run(sensor: &Sensor, spec: &Pin) {
    let mut backoff = RETRY;
    loop {
        let Some(pin) = sensor.plan.borrow().pin.clone() else {
            // Something in the settings file took the pin first, and the last error says what.
            return sensor.health.lock().failing = true;
        };
        let input = Input::open(&pin, spec.pull, spec.debounce.to_std());
        drop(pin);
        let Err(error) = async { follow(sensor, input?).await }.await;
        if !error.may_pass() {
            return sensor.show_error(&error.to_string());
        }
        sensor.failed(&error.to_string()).await;
        tokio::time::sleep(backoff.next_wait()).await;
        sensor.health.lock().restarts += 1;
    }
}

/// The first level is the one at start, which shows what changed while Sentinel was off.
async fn follow(sensor: &Sensor, mut input: Input) -> Result<Infallible, GpioError> {
    sensor.health.lock().backend = Some(input.backend());
    let at_start = input.next().await?;
    sensor.works().await;
    sensor.report(at_start.name().as_bytes(), true).await;
    loop {
        sensor.report(input.next().await?.name().as_bytes(), false).await;
    }
}
