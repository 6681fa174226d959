//! Open contracts' checks, and the warnings before a check or a deadline.

use std::ops::Range;

use super::{Hearing, Judge, Mode};
use crate::engine::contracts::Running;
use crate::engine::rule::{self, Occasion};
use crate::engine::saved::Wait;
use crate::engine::schedule::Schedule;
use crate::model::{Event, History, Millis, Position, Time};

impl Judge {
    fn schedule<'a>(&'a self, contract: &'a Running) -> Option<Schedule<'a>> {
        Schedule::of(&contract.definition.spec, &self.calendar.zone)
    }

    /// What the contract's next check or deadline will look at.
    pub fn upcoming<'a>(&self, contract: &'a Running) -> Option<(Occasion<'a>, Range<Position>)> {
        if let Some(Wait { cause, from, deadline, .. }) = contract.state.waits.last() {
            return Some((Occasion::Wait(cause), *from..Position::start_of(*deadline)));
        }
        self.next_check(contract)
    }

    fn next_check(&self, contract: &Running) -> Option<(Occasion<'static>, Range<Position>)> {
        let due = contract.state.checks.due()?;
        let period =
            Position::start_of(self.schedule(contract)?.before(due))..Position::start_of(due);
        Some((Occasion::Check(contract.definition.spec.frequency?), period))
    }

    pub(super) fn check<H: History>(
        &mut self,
        contract: &mut Running,
        instant: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        let due = self.next_check(contract).filter(|(_, period)| period.end.time <= instant);
        let Some((occasion, range)) = due else { return Ok(()) };
        let hearing = Hearing { at: range.end.time, occasion, range, cause: None };
        let kept = self.weigh_with_delayed(contract, &hearing, history)?;
        self.pronounce(contract, hearing, kept, history)?;
        contract.update_checks(&self.calendar.zone, |checks, schedule| checks.pass(schedule));
        Ok(())
    }

    pub fn limit_catch_up(&self, contract: &mut Running) {
        if self.mode == Mode::Live {
            let zone = &self.calendar.zone;
            contract
                .update_checks(zone, |checks, schedule| checks.limit_catch_up(schedule, self.now));
        }
    }

    pub fn realign(&self, contract: &mut Running) {
        let created_at = contract.created_at;
        contract.update_checks(&self.calendar.zone, |checks, schedule| {
            checks.realign(schedule, created_at)
        });
    }

    pub fn step_back(&self, contract: &mut Running) {
        let now = self.now;
        contract
            .update_checks(&self.calendar.zone, |checks, schedule| checks.step_back(schedule, now));
        self.rewind_waits(contract);
        if let Some(latest) = &mut contract.state.latest {
            latest.at = latest.at.min(now);
        }
        contract.state.pauses.iter_mut().for_each(|pause| pause.end = pause.end.min(now));
        contract.recalled = None;
    }

    /// When to consider a warning for the next check or deadline, unless that has been done.
    pub(super) fn warning_time(&self, contract: &Running) -> Option<Time> {
        let lead = contract.definition.spec.warn_before.filter(|_| self.mode == Mode::Live)?;
        let (_, Range { start, end }) = self.upcoming(contract)?;
        let cancelled = contract.state.waits.last().is_some_and(|wait| contract.cancels(wait));
        (contract.state.warned != Some(end.time) && !cancelled)
            .then(|| start.time.max(end.time - lead))
    }

    pub(super) fn warn<H: History>(
        &mut self,
        contract: &mut Running,
        instant: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        let is_time = self.warning_time(contract).is_some_and(|time| time <= instant);
        let Some((occasion, range)) = self.upcoming(contract).filter(|_| is_time) else {
            return Ok(());
        };
        let due = range.end.time;
        if self.now < due && !self.weigh(contract, occasion, range.clone(), history)? {
            // The timer fires a moment late, and that should not make "2 h" read "1 h 59 min".
            let left = Millis((due - self.now).0 + Millis::SECOND.0 - 1).roughly();
            let words = match rule::lacking(&contract.plan, &self.findings, &self.tracks) {
                Some(lacking) => format!("{left} left, and {lacking}."),
                None => {
                    let evidence = self.evidence(contract, occasion, range, self.now);
                    format!("{left} left. {}", rule::because(&contract.plan, &evidence, false))
                }
            };
            self.append(Event::warning(contract.definition.id, words, self.now));
        }
        contract.state.warned = Some(due);
        Ok(())
    }
}
