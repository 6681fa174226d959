//! Shows systemd and an outside monitor that the pipeline still works.

use std::time::Duration;

use sd_notify::NotifyState;

use crate::pipeline::{Intake, Pipeline};
use crate::tasks::Tasks;
use crate::tls::{self, Trust};

const HEARTBEAT_EVERY: Duration = Duration::from_secs(60);
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(20);

pub fn start(pipeline: &Pipeline, tasks: &Tasks) {
    tell_systemd(NotifyState::Ready);
    if let Some(patience) = sd_notify::watchdog_enabled() {
        tasks.spawn_until_stopped("watchdog", feed_watchdog(pipeline.clone(), patience / 3));
    }
    tasks.spawn_until_stopped("heartbeat", beat(pipeline.clone()));
}

/// Keeps systemd from giving up on a start, or a restart in place, that is waiting for something.
pub fn still_starting() {
    tell_systemd(NotifyState::ExtendTimeoutUsec(30_000_000));
    tell_systemd(NotifyState::Watchdog);
}

pub fn tell_systemd(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("Cannot reach systemd: {error}");
    }
}

async fn feed_watchdog(pipeline: Pipeline, every: Duration) {
    while pipeline.marker().await.is_ok() {
        tell_systemd(NotifyState::Watchdog);
        tokio::time::sleep(every).await;
    }
}

async fn beat(pipeline: Pipeline) {
    let (mut preferences, mut definitions) = (pipeline.preferences(), pipeline.definitions());
    let mut failing = false;
    loop {
        let url = preferences.borrow_and_update().heartbeat_url.clone();
        let Some(url) = url else {
            let _ = preferences.changed().await;
            continue;
        };
        let now = pipeline.now();
        let is_active =
            definitions.borrow_and_update().iter().any(|contract| contract.spec.is_active(now));
        let next = tokio::time::sleep(HEARTBEAT_EVERY);
        if is_active
            && *pipeline.intake().borrow() == Intake::Open
            && pipeline.marker().await.is_ok()
        {
            let outcome = ping(&url).await;
            match &outcome {
                Err(cause) if !failing => {
                    tracing::warn!("The heartbeat was not delivered: {cause}")
                }
                Ok(()) if failing => tracing::info!("The heartbeat is delivered again"),
                _ => {}
            }
            failing = outcome.is_err();
        }
        tokio::select! {
            () = next => {}
            _ = preferences.changed() => {}
            _ = definitions.changed(), if !is_active => {}
        }
    }
}

async fn ping(url: &str) -> Result<(), String> {
    let builder = tls::http_client(Trust::for_url(url)).map_err(|invalid| invalid.message)?;
    let client = builder.timeout(HEARTBEAT_TIMEOUT).build().map_err(tls::root_cause)?;
    match client.get(url).send().await.map_err(tls::root_cause)?.status() {
        status if status.is_success() => Ok(()),
        status => Err(format!("the server answered {status}")),
    }
}
