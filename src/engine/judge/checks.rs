//! Open contracts' checks, and the warnings before a check or a deadline.

use std::ops::Range;

use super::{Judge, Mode, PendingVerdict};
use crate::engine::instance::Instance;
use crate::engine::rule::{self, Occasion};
use crate::engine::saved::{State, Wait};
use crate::engine::schedule::Schedule;
use crate::model::{Event, History, Millis, Position, StoreResult, Time};

impl Judge {
    fn schedule<'a>(&'a self, instance: &'a Instance) -> Option<Schedule<'a>> {
        Schedule::of(&instance.definition.spec, &self.calendar.zone)
    }

    /// What the contract's next check or deadline will look at.
    pub fn upcoming<'a>(&self, instance: &'a Instance) -> Option<(Occasion<'a>, Range<Position>)> {
        if let Some(Wait { cause, from, deadline, .. }) = instance.state.waits.last() {
            return Some((Occasion::Wait(cause), *from..Position::start_of(*deadline)));
        }
        self.next_check(instance)
    }

    fn next_check(&self, instance: &Instance) -> Option<(Occasion<'static>, Range<Position>)> {
        let due = instance.state.checks.due()?;
        let period =
            Position::start_of(self.schedule(instance)?.before(due))..Position::start_of(due);
        Some((Occasion::Check(instance.definition.spec.frequency?), period))
    }

    pub(super) fn check(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<()> {
        let due = self.next_check(instance).filter(|(_, period)| period.end.time <= instant);
        let Some((occasion, range)) = due else { return Ok(()) };
        let pending = PendingVerdict { at: range.end.time, occasion, range, cause: None };
        if instance.devices.is_none()
            && self.watches(instance, Position::end_of(pending.at - Millis(1)), history)?
        {
            let kept = self.evaluate_with_delayed(instance, &pending, history)?;
            self.give_verdict(instance, pending, kept, history)?;
        }
        instance.update_checks(&self.calendar.zone, |checks, schedule| checks.pass(schedule));
        Ok(())
    }

    pub fn limit_catch_up(&self, instance: &mut Instance) {
        if self.mode == Mode::Live {
            let zone = &self.calendar.zone;
            instance
                .update_checks(zone, |checks, schedule| checks.limit_catch_up(schedule, self.now));
        }
    }

    pub fn realign(&self, instance: &mut Instance) {
        let created_at = instance.created_at;
        instance.update_checks(&self.calendar.zone, |checks, schedule| {
            checks.realign(schedule, created_at)
        });
    }

    pub fn step_back(&self, instance: &mut Instance) {
        let now = self.now;
        instance
            .update_checks(&self.calendar.zone, |checks, schedule| checks.step_back(schedule, now));
        self.rewind_waits(instance);
        self.rewind_steps(instance);
        let State { latest, since, all_clear, .. } = &mut instance.state;
        let (latest, all_clear) = (latest.as_mut(), all_clear.as_mut());
        let times =
            [latest.map(|one| &mut one.at), all_clear.map(|one| &mut one.at), since.as_mut()];
        times.into_iter().flatten().for_each(|time| *time = now.min(*time));
        instance.state.pauses.iter_mut().for_each(|pause| pause.end = pause.end.min(now));
        instance.recalled = None;
    }

    /// When to consider a warning for the next check or deadline, unless that has been done.
    pub(super) fn warning_time(&self, instance: &Instance) -> Option<Time> {
        let lead = instance
            .definition
            .spec
            .warn_before
            .filter(|_| self.mode == Mode::Live && instance.devices.is_none())?;
        let (_, Range { start, end }) = self.upcoming(instance)?;
        let cancelled = instance.state.waits.last().is_some_and(|wait| instance.cancels(wait));
        (instance.state.warned != Some(end.time) && !cancelled)
            .then(|| start.time.max(end.time - lead))
    }

    pub(super) fn warn(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<()> {
        let is_time = self.warning_time(instance).is_some_and(|time| time <= instant);
        let Some((occasion, range)) = self.upcoming(instance).filter(|_| is_time) else {
            return Ok(());
        };
        let due = range.end.time;
        let last_step = if let Occasion::Wait(_) = occasion {
            range.end
        } else {
            Position::end_of(due - Millis(1))
        };
        if self.now < due
            && self.watches(instance, last_step, history)?
            && !self.evaluate(instance, occasion, range.clone(), history)?
        {
            let left = self.time_left(due);
            let words = match rule::lacking(&instance.plan, &self.findings, &self.tracks) {
                Some(lacking) => format!("{left} left, and {lacking}."),
                None => {
                    format!(
                        "{left} left. {}",
                        self.explain(instance, occasion, range, self.now, history)?.because
                    )
                }
            };
            self.append(Event::warning(&instance.id, words, self.now));
        }
        instance.state.warned = Some(due);
        Ok(())
    }

    /// A timer fires a moment late, and that should not make "2 h" read "1 h 59 min".
    pub(super) fn time_left(&self, due: Time) -> String {
        Millis((due - self.now).0 + Millis::SECOND.0 - 1).roughly()
    }
}
