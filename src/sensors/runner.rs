//! The task of one sensor, which starts and stops it as its plan says.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::sensor::{Plan, Sensor};
use super::spec::{Kind, SensorSpec};
use super::{command, gpio, poll};

/// How long a command runs on without a contract, so that toggling one does not thrash it.
const LINGER: Duration = Duration::from_secs(3);

pub async fn run(sensor: Arc<Sensor>, stop: CancellationToken) {
    let mut plan = sensor.plan.subscribe();
    while let Some(Some(spec)) = stop.run_until_cancelled(wanted(&mut plan)).await {
        let linger = if spec.kind == Kind::Command { LINGER } else { Duration::ZERO };
        let this_run = stop.child_token();
        let end = async {
            stop.run_until_cancelled(unwanted(&mut plan, &spec, linger)).await;
            this_run.cancel();
        };
        let work = async {
            match spec.kind {
                Kind::Command => command::run(&sensor, &spec, &this_run).await,
                Kind::Poll => _ = this_run.run_until_cancelled(poll::run(&sensor, &spec)).await,
                Kind::Gpio => _ = this_run.run_until_cancelled(gpio::run(&sensor, &spec)).await,
                Kind::Mqtt => {}
            }
        };
        sensor.started();
        tokio::join!(work, end);
        sensor.stopped();
    }
}

async fn wanted(plan: &mut watch::Receiver<Plan>) -> Option<Arc<SensorSpec>> {
    let plan = plan.wait_for(|plan| plan.demand.runs && plan.spec.kind != Kind::Mqtt).await;
    Some(plan.ok()?.spec.clone())
}

/// Resolves when the sensor has been edited, or not needed for `linger`.
async fn unwanted(plan: &mut watch::Receiver<Plan>, spec: &Arc<SensorSpec>, linger: Duration) {
    let is_wanted = |plan: &Plan| plan.demand.runs && Arc::ptr_eq(&plan.spec, spec);
    loop {
        let _ = plan.wait_for(|plan| !is_wanted(plan)).await;
        if linger.is_zero() || tokio::time::timeout(linger, plan.wait_for(is_wanted)).await.is_err()
        {
            return;
        }
    }
}

/// The pauses between attempts, each twice the last.
pub struct Backoff(Duration);

impl Backoff {
    const FIRST: Duration = Duration::from_millis(250);
    const LONGEST: Duration = Duration::from_secs(60);

    pub fn new() -> Self {
        Self(Self::FIRST)
    }

    pub fn next(&mut self) -> Duration {
        let pause = self.0;
        self.0 = Self::LONGEST.min(pause * 2);
        pause
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_a_minute() {
        let mut backoff = Backoff::new();
        let pauses = [(); 10].map(|()| backoff.next().as_millis());
        assert_eq!(pauses, [250, 500, 1_000, 2_000, 4_000, 8_000, 16_000, 32_000, 60_000, 60_000]);
    }
}
