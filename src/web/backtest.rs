//! Runs backtests off the writer, a few at a time.

use std::time::Duration;

use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::{ApiError, App};
use crate::engine::{self, Backtest, BacktestError};
use crate::model::{ContractSpec, Invalid, Millis, Time};

const USUAL_RANGE: Millis = Millis::DAY.times(30);
const AT_ONCE: usize = 2;
const LONGEST_WAIT: Duration = Duration::from_secs(10);

static RUNNING: Semaphore = Semaphore::const_new(AT_ONCE);

/// Dropping the future, as when the client leaves, cancels the work.
pub async fn run(
    app: &App,
    spec: ContractSpec,
    since: Option<Time>,
    until: Option<Time>,
) -> Result<Backtest, ApiError> {
    // A range does not hold its end, and what has just arrived belongs in it.
    let present = app.pipeline.now() + Millis(1);
    let end = until.unwrap_or(present).min(present);
    let start = since.unwrap_or(end - USUAL_RANGE);
    if start >= end {
        return Err(
            Invalid::field("since", "`since` must be in the past, and before `until`.").into()
        );
    }
    let Ok(Ok(turn)) = tokio::time::timeout(LONGEST_WAIT, RUNNING.acquire()).await else {
        return Err(ApiError::busy(format!(
            "{AT_ONCE} long backtests are already running. Try again when one has ended."
        )));
    };
    let (token, pipeline) = (CancellationToken::new(), app.pipeline.clone());
    let _cancel_on_drop = token.clone().drop_guard();
    let thread = tokio::task::spawn_blocking(move || {
        let (_turn, cancelled) = (turn, || token.is_cancelled());
        let others = pipeline.definitions().borrow().clone();
        engine::backtest(
            spec,
            &others,
            start..end,
            pipeline.locality(),
            pipeline.store(),
            &cancelled,
        )
    });
    thread.await.map_err(ApiError::internal)?.map_err(|error| match error {
        BacktestError::Invalid(reason) => reason.into(),
        BacktestError::History(error) => error.into(),
        BacktestError::Cancelled => ApiError::busy("The backtest was cancelled. Run it again."),
    })
}
