//! Named tasks that stop together, within a deadline.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

type Named = (String, JoinHandle<()>);

#[derive(Debug, thiserror::Error)]
#[error("Sentinel stopped before this was done. Try again when it is back.")]
pub struct Interrupted;

/// The owner of one part's long-running tasks.
#[derive(Clone, Default)]
pub struct Tasks {
    running: Arc<Mutex<Vec<Named>>>,
    stopping: CancellationToken,
    crashed: CancellationToken,
}

impl Tasks {
    /// Another group, which stops on its own and whose crashes show in this one.
    pub fn group(&self) -> Self {
        Self { crashed: self.crashed.clone(), ..Self::default() }
    }

    /// Runs a task that watches [`Tasks::stopping`] and tidies up after itself.
    pub fn spawn(&self, name: impl Into<String>, task: impl Future<Output = ()> + Send + 'static) {
        let name = name.into();
        let (crashed, task_name) = (self.crashed.clone(), name.clone());
        #[expect(clippy::disallowed_methods, reason = "this is the owner")]
        let handle = tokio::spawn(async move {
            if std::panic::AssertUnwindSafe(task).catch_unwind().await.is_err() {
                tracing::error!("The task \"{task_name}\" crashed");
                crashed.cancel();
            }
        });
        let mut running = self.running.lock();
        running.retain(|(_, handle)| !handle.is_finished());
        running.push((name, handle));
    }

    /// Runs a task that may simply be dropped when the group stops.
    pub fn spawn_until_stopped(
        &self,
        name: impl Into<String>,
        task: impl Future<Output = ()> + Send + 'static,
    ) {
        self.spawn(name, self.stopping().run_until_cancelled_owned(task).map(drop));
    }

    /// Runs `work` to its end even if the caller leaves, as a client who hangs up does.
    pub async fn run_to_end<T: Send + 'static>(
        &self,
        name: &str,
        work: impl Future<Output = T> + Send + 'static,
    ) -> Result<T, Interrupted> {
        let (done, outcome) = oneshot::channel();
        self.spawn(name, work.map(|value| drop(done.send(value))));
        outcome.await.map_err(|_| Interrupted)
    }

    /// Cancelled when the group is asked to stop.
    pub fn stopping(&self) -> CancellationToken {
        self.stopping.clone()
    }

    /// Resolves when a task has panicked, after which the appliance must restart.
    pub async fn crashed(&self) {
        self.crashed.cancelled().await;
    }

    /// Asks every task to stop, and abandons, by name, those that outlast `within`.
    pub async fn stop(&self, within: Duration) {
        self.stopping.cancel();
        let deadline = tokio::time::Instant::now() + within;
        while let Some((name, mut handle)) = self.take_one() {
            if tokio::time::timeout_at(deadline, &mut handle).await.is_err() {
                tracing::warn!("The task \"{name}\" did not stop in time, and was abandoned");
                handle.abort();
            }
        }
    }

    fn take_one(&self) -> Option<Named> {
        self.running.lock().pop()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_straggler_is_abandoned_at_the_deadline() {
        let tasks = Tasks::default();
        tasks.spawn("stuck", std::future::pending());
        tasks.spawn_until_stopped("polite", std::future::pending());
        let begun = tokio::time::Instant::now();
        tasks.stop(Duration::from_secs(3)).await;
        assert_eq!(begun.elapsed(), Duration::from_secs(3));
    }

    #[tokio::test(start_paused = true)]
    async fn work_outlives_its_caller_and_a_stop_waits_for_it() {
        let (tasks, (done, mut outcome)) = (Tasks::default(), oneshot::channel());
        let work = tokio::time::sleep(Duration::from_secs(1)).map(|()| done.send(()));
        assert!(tasks.run_to_end("slow", work).now_or_never().is_none());
        tasks.stop(Duration::from_secs(3)).await;
        assert_eq!(outcome.try_recv(), Ok(()));
    }

    #[tokio::test(start_paused = true)]
    async fn a_crash_in_a_group_reaches_its_parent() {
        let tasks = Tasks::default();
        tasks.group().spawn("faulty", async { panic!("a fault") });
        assert!(tokio::time::timeout(Duration::from_secs(1), tasks.crashed()).await.is_ok());
    }
}
