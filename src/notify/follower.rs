//! The task that follows the log and the clock for the policy.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::NotifyError;
use super::shared::Shared;

/// In a flood, verdicts are read in batches this far apart. The first one waits for nothing.
const REST: Duration = Duration::from_millis(50);
const REST_AFTER_ERROR: Duration = Duration::from_secs(10);
/// What sends no message is not saved at once, since reading the log again gives the same state.
const MOST_UNSAVED: usize = 10_000;

pub async fn run(shared: Arc<Shared>) {
    let (pipeline, stopping) = (&shared.pipeline, shared.tasks.stopping());
    let (mut head, mut definitions) = (pipeline.head(), pipeline.definitions());
    let (mut preferences, mut statuses) = (pipeline.preferences(), pipeline.statuses());
    let mut review = true;
    // A pass is never cut short, as it may have taken records that it has yet to write.
    while !stopping.is_cancelled() {
        head.mark_unchanged();
        statuses.mark_unchanged();
        if let Err(error) = pass(&shared, review).await {
            tracing::error!("Notifications are held up: {error}");
            stopping.run_until_cancelled(sleep(REST_AFTER_ERROR)).await;
            continue;
        }
        stopping.run_until_cancelled(sleep(REST)).await;
        let due = shared.state.lock().due;
        review = tokio::select! {
            biased;
            () = stopping.cancelled() => false,
            Ok(()) = definitions.changed() => true,
            Ok(()) = preferences.changed() => true,
            Ok(()) = head.changed() => false,
            Ok(()) = statuses.changed() => false,
            () = shared.wake.notified() => false,
            () = pipeline.sleep_until(due.unwrap_or_default()), if due.is_some() => false,
        };
    }
    shared.checkpoint().await;
    for lamp in shared.state.lock().channels.values_mut().filter_map(|c| c.lamp.as_mut()) {
        lamp.release();
    }
}

async fn pass(shared: &Shared, review: bool) -> Result<(), NotifyError> {
    let _turn = shared.turn.lock().await;
    let before = shared.state.lock().unsaved_entries;
    shared.catch_up().await?;
    let (must_commit, unsaved, changed) = shared.with_state(|state, context| {
        state.settle(review, context);
        (state.must_commit(), state.unsaved_entries, state.policy.has_changed())
    });
    if must_commit {
        return Ok(shared.commit().await?);
    }
    if review || unsaved != before {
        shared.changes.send_replace(());
    }
    // Under changed contracts, the same verdicts could give another state.
    if unsaved >= MOST_UNSAVED || (review && (changed || unsaved > 0)) {
        shared.checkpoint().await;
    }
    Ok(())
}
