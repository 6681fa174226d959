//! After a move, only a page that gives the new address runs: no store, broker, sensor or timer.

use std::time::Duration;

use sd_notify::NotifyState;
use tokio::net::TcpListener;

use super::liveness::tell_systemd;
use crate::switchover::Retirement;
use crate::tasks::Tasks;
use crate::web;

pub async fn serve(listener: TcpListener, retirement: Retirement, stop: impl Future<Output = ()>) {
    let tasks = Tasks::default();
    web::serve_retired(listener, retirement, &tasks);
    tell_systemd(NotifyState::Ready);
    if let Some(patience) = sd_notify::watchdog_enabled() {
        tasks.spawn_until_stopped("watchdog", async move {
            loop {
                tell_systemd(NotifyState::Watchdog);
                tokio::time::sleep(patience / 3).await;
            }
        });
    }
    stop.await;
    tell_systemd(NotifyState::Stopping);
    tasks.stop(Duration::from_secs(1)).await;
}
