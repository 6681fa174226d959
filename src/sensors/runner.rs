//! The task of one sensor, which starts and stops it as its plan says.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::sensor::{Plan, Sensor};
use super::spec::{SensorSpec, Source};
use super::{command, gpio, poll};

/// How long a command runs on without a contract, so that toggling one does not thrash it.
const LINGER: Duration = Duration::from_secs(3);

pub async fn run(sensor: Arc<Sensor>, stop: CancellationToken) {
    let mut plan = sensor.plan.subscribe();
    while let Some(Some(spec)) = stop.run_until_cancelled(wanted(&mut plan)).await {
        let ended = stop.child_token();
        let end = async {
            stop.run_until_cancelled(unwanted(&mut plan, &spec)).await;
            ended.cancel();
        };
        let work = async {
            match &spec.source {
                Source::Command { command, .. } => command::run(&sensor, command, &ended).await,
                Source::Poll(poll) => _ = ended.run_until_cancelled(poll::run(&sensor, poll)).await,
                Source::Gpio(pin) => _ = ended.run_until_cancelled(gpio::run(&sensor, pin)).await,
                Source::Mqtt { .. } | Source::Hook => {}
            }
        };
        sensor.started();
        tokio::join!(work, end);
        sensor.stopped();
    }
}

async fn wanted(plan: &mut watch::Receiver<Plan>) -> Option<Arc<SensorSpec>> {
    let plan = plan.wait_for(|plan| plan.demand.runs && plan.spec.source.topic().is_none()).await;
    Some(plan.ok()?.spec.clone())
}

/// Resolves when the sensor has been edited, or not needed for a while.
async fn unwanted(plan: &mut watch::Receiver<Plan>, spec: &Arc<SensorSpec>) {
    let is_wanted = |plan: &Plan| plan.demand.runs && Arc::ptr_eq(&plan.spec, spec);
    loop {
        let _ = plan.wait_for(|plan| !is_wanted(plan)).await;
        let lingers = matches!(spec.source, Source::Command { .. });
        if !lingers || tokio::time::timeout(LINGER, plan.wait_for(is_wanted)).await.is_err() {
            return;
        }
    }
}
