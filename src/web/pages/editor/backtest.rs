//! The editor's backtest.

use smol_str::SmolStr;

use crate::engine::Backtest;
use crate::language::Rule;
use crate::model::{ContractSpec, History, Millis, Position, Verdict, device_of};
use crate::store::Store;
use crate::web::pages::charts::{Subject, Timeline};
use crate::web::pages::kit::{Form, Visit};
use crate::web::{ApiError, backtest};

pub const USUAL_DAYS: u8 = 30;
const MOST_LISTED: usize = 30;

pub struct BacktestView {
    pub days: u8,
    pub outcome: Backtest,
    /// With `FOR EACH`, the one that is drawn.
    pub device: Option<SmolStr>,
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
        let is_open = spec.frequency.is_some();
        let outcome = backtest::run(&visit.app, spec, Some(since), None).await?;
        let (rule, clock) = (rule.clone(), visit.clock.clone());
        let draw = move |store: &Store| {
            let worst = outcome.verdicts.iter().max_by_key(|verdict| (!verdict.kept, verdict.at));
            let device = match worst {
                Some(verdict) => verdict.device.clone(),
                None if rule.scope.is_none() => None,
                None => store
                    .last_event(&rule.joining_selectors(), Position::LAST)?
                    .and_then(|last| device_of(&last.event_type).map(Into::into)),
            };
            let own = outcome.verdicts.iter().rev().filter(|verdict| verdict.device == device);
            let timeline = Timeline::read(
                store,
                Subject::of_rule(&rule, is_open, device.as_deref()),
                since..now,
                &clock,
            )?;
            let timeline = timeline.with_verdicts(own, false, rule.guard.is_none());
            Ok(Self { days, outcome, device, timeline })
        };
        visit.app.read(draw).await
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
