//! The editor's backtest.

use crate::engine::Backtest;
use crate::language::Rule;
use crate::model::{ContractSpec, Millis, Verdict};
use crate::web::pages::charts::Timeline;
use crate::web::pages::kit::{Form, Visit};
use crate::web::{ApiError, backtest};

pub const USUAL_DAYS: u8 = 30;
const MOST_LISTED: usize = 30;

pub struct BacktestView {
    pub days: u8,
    pub outcome: Backtest,
    pub timeline: Timeline,
}

impl BacktestView {
    pub async fn run(
        visit: &Visit,
        spec: ContractSpec,
        rule: &Rule,
        form: &Form,
    ) -> Result<Self, ApiError> {
        let days = form.number("days")?.unwrap_or(USUAL_DAYS);
        let now = visit.clock.now;
        let since = now - Millis::DAY.times(days.into());
        let selectors = rule.named_selectors(spec.frequency.is_some());
        let outcome = backtest::run(&visit.app, spec, Some(since), None).await?;
        let mut timeline = Timeline::new(since..now, &visit.clock);
        outcome.verdicts.iter().rev().for_each(|verdict| timeline.add(verdict, false));
        let read = move |store: &_| timeline.read_lanes(store, &selectors).map(|()| timeline);
        Ok(Self { days, outcome, timeline: visit.app.read(read).await? })
    }

    pub fn judged(&self) -> u64 {
        self.outcome.kept + self.outcome.violated
    }

    /// Violations first, and the latest first among each.
    pub fn listed(&self) -> Vec<&Verdict> {
        let mut verdicts: Vec<&Verdict> = self.outcome.verdicts.iter().collect();
        verdicts.sort_by_key(|verdict| (verdict.kept, std::cmp::Reverse(verdict.at)));
        verdicts.truncate(MOST_LISTED);
        verdicts
    }
}
