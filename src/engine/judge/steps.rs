//! Standing rules and guards, which are followed from one step that can change them to the next.

use super::{Judge, Mode, PendingVerdict};
use crate::engine::instance::{Instance, LONGEST_GRACE};
use crate::engine::rule::{Occasion, Test};
use crate::engine::saved::Cause;
use crate::model::{Event, EventQuery, History, Order, Position, Scan, StoreResult, Time};

/// A device's stored queue may leave this many beginnings in their grace. Then the oldest is judged.
const MOST_GRACES: usize = 64;

/// How an instance is at one step.
struct Sight {
    watching: bool,
    /// It is watching, and what a standing rule forbids is so.
    violated: bool,
    next: Position,
}

impl Judge {
    /// Changes nothing, but for the `findings` of a standing rule that is watching.
    fn look(
        &mut self,
        instance: &Instance,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<Sight> {
        let (spec, plan) = (&instance.definition.spec, &instance.plan);
        if !instance.is_active(step.time) {
            let start = spec.start_time.filter(|start| spec.enabled && step.time < *start);
            return Ok(Sight {
                watching: false,
                violated: false,
                next: start.map_or(Position::LAST, Position::start_of),
            });
        }
        let mut evaluator = self.evaluator(history);
        let mut sight = Sight {
            watching: true,
            violated: false,
            next: evaluator.next_event_step(&plan.stepping, step)?,
        };
        if let Some((_, guard)) = &plan.guard {
            let probe = evaluator.probe(guard, step)?;
            (sight.watching, sight.next) = (probe.holds, sight.next.min(probe.next));
        }
        if sight.watching && instance.is_standing() {
            sight.violated =
                !self.evaluate(instance, Occasion::Step, Position::FIRST..step, history)?;
            sight.next =
                self.findings.iter().map(|finding| finding.next).fold(sight.next, Position::min);
        }
        Ok(sight)
    }

    /// Whether the guard is on at `step`.
    pub(super) fn watches(
        &mut self,
        instance: &Instance,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let Some((_, guard)) = &instance.plan.guard else { return Ok(true) };
        Ok(self.evaluator(history).probe(guard, step)?.holds)
    }

    /// Takes the next step, unless it is in its grace, and says whether that changed the state.
    pub fn step(&mut self, instance: &mut Instance, history: &dyn History) -> StoreResult<bool> {
        let step = instance.steps.next;
        let Sight { watching, violated, next } = self.look(instance, step, history)?;
        let turns = watching && instance.is_standing() && violated != instance.is_ongoing();
        if turns && let Some(end) = self.end_of_grace(instance) {
            instance.steps.put_off_to = end;
            return Ok(false);
        }
        let steps = &mut instance.steps;
        (steps.taken, steps.next) = (step, next);
        steps.foreseen = if watching && !violated { next } else { Position::LAST };
        let guard_turns = watching == instance.state.unwatched;
        if !(turns || guard_turns || instance.state.settled.is_none()) {
            return Ok(false);
        }
        let before = instance.state.settled.replace(step);
        instance.state.unwatched = !watching;
        if turns {
            let cause = self.latest_cause(instance, step, history)?;
            let pending = PendingVerdict {
                at: step.time,
                occasion: Occasion::Step,
                range: Position::FIRST..step,
                cause: cause.as_ref(),
            };
            self.give_verdict(instance, pending, !violated, history)?;
        } else if !watching {
            self.cut_waits(instance, step, history)?;
            instance.end_trouble(None);
        } else if guard_turns && self.begins_unprompted(instance, before, step, history)? {
            self.begin_wait_unprompted(instance, step, history)?;
        }
        instance.state.graces.retain(|(_, arrived)| self.now < *arrived + LONGEST_GRACE);
        Ok(true)
    }

    /// Whether a wait may begin with no trigger at `step`, where the instance begins to watch.
    fn begins_unprompted(
        &mut self,
        instance: &Instance,
        settled: Option<Position>,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let (plan, start) = (&instance.plan, instance.definition.spec.start_time);
        // None does at the start of a log, and a heartbeat's from its `start_time` began on saving.
        if settled.is_none()
            || (plan.guard.is_none() && start.map(Position::start_of) == Some(step))
        {
            return Ok(false);
        }
        // A trigger that turns the guard on begins its own.
        let last = self.evaluator(history).last_event(plan.trigger.as_slice(), step)?;
        Ok(settled == Some(step) || last.map(Position::next) != Some(step))
    }

    /// Makes a step of an event, and says whether that changed the state. What was `held` back is
    /// caught up step by step, in whatever order it came.
    pub fn follow(
        &mut self,
        instance: &mut Instance,
        cause: &Cause,
        held: bool,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let (mut step, taken) = (cause.position().next(), instance.steps.taken);
        let graced = self.note_grace(instance, cause, history)?;
        if step < taken
            && !held
            && instance.is_standing()
            && self.evaluator(history).last_event(&instance.plan.stepping, taken)?
                > Some(cause.position())
        {
            step = self.last_turn(instance, step, history)?;
        }
        instance.step_again(step);
        Ok(graced)
    }

    /// An event that comes out of order changes only how things are now. This is the step from
    /// which on they have been so.
    fn last_turn(
        &mut self,
        instance: &Instance,
        from: Position,
        history: &dyn History,
    ) -> StoreResult<Position> {
        let (taken, ongoing) = (instance.steps.taken, instance.is_ongoing());
        let now = self.look(instance, taken, history)?;
        if !now.watching || now.violated == ongoing {
            return Ok(taken);
        }
        let (mut step, mut turn) =
            (instance.state.settled.map_or(from, |settled| settled.max(from)), None);
        while step < taken {
            let sight = self.look(instance, step, history)?;
            turn = turn.or(Some(step)).filter(|_| sight.watching && sight.violated != ongoing);
            step = sight.next;
        }
        Ok(turn.unwrap_or(taken))
    }

    /// A device that sent a `FOR`'s beginning late will send its end late too.
    fn note_grace(
        &mut self,
        instance: &mut Instance,
        cause: &Cause,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let Some(arrived) = cause.arrived.filter(|_| instance.is_standing()) else {
            return Ok(false);
        };
        let (place, mut evaluator) = (cause.position(), self.evaluator(history));
        for term in &instance.plan.terms {
            if let Test::For(series, length) = &term.test
                && let Some(signal) = &series.signal
                && place.time + *length < arrived + LONGEST_GRACE.min(*length)
                && evaluator.probe(signal, place.next())?.holds
                && !evaluator.probe(signal, place)?.holds
            {
                let graces = &mut instance.state.graces;
                graces.retain(|(_, earlier)| arrived < *earlier + LONGEST_GRACE);
                graces.drain(..graces.len().saturating_sub(MOST_GRACES - 1));
                graces.push((place.next(), arrived));
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Until when a `FOR` that the latest evaluation found complete may not be judged.
    fn end_of_grace(&self, instance: &Instance) -> Option<Time> {
        let ends = instance.plan.terms.iter().zip(&self.findings).filter_map(|(term, finding)| {
            let Test::For(_, length) = term.test else { return None };
            let (_, arrived) =
                instance.state.graces.iter().find(|(since, _)| Some(*since) == finding.since)?;
            (finding.holds != term.negated).then(|| *arrived + length.min(LONGEST_GRACE))
        });
        ends.max().filter(|end| self.now < *end)
    }

    /// The latest event that a standing rule has counted, which stands as its verdict's trigger.
    fn latest_cause(
        &mut self,
        instance: &Instance,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<Option<Cause>> {
        let Some(place) = self.evaluator(history).last_event(&instance.plan.stepping, step)? else {
            return Ok(None);
        };
        let mut cause = self.causes.iter().find(|cause| cause.position() == place).cloned();
        if cause.is_none() {
            let query =
                EventQuery { any_of: None, range: place..place.next(), order: Order::OldestFirst };
            self.past(history).scan_events(&query, &mut |event| {
                cause = Some(Cause::from(event));
                Scan::Break(())
            })?;
        }
        Ok(cause)
    }

    /// When to look whether a standing rule is about to be violated.
    pub(super) fn forecast_time(&self, instance: &Instance) -> Option<Time> {
        let lead = instance
            .definition
            .spec
            .warn_before
            .filter(|_| self.mode == Mode::Live && instance.is_standing())?;
        let step = Some(instance.steps.foreseen).filter(|step| *step != Position::LAST)?;
        // One warning lasts until the time that it warned of.
        Some((step.time - lead).max(instance.state.warned.unwrap_or(Time::MIN)))
    }

    /// Warns if the rule will be violated within `warn_before`, unless some event comes.
    pub(super) fn forecast(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<bool> {
        while self.forecast_time(instance).is_some_and(|time| time <= instant) {
            let step = instance.steps.foreseen;
            if step.time <= self.now {
                // It is too late to warn, and taking that step will look ahead again.
                instance.steps.foreseen = Position::LAST;
                break;
            }
            let Sight { violated, next, .. } = self.look(instance, step, history)?;
            instance.steps.foreseen = if violated { Position::LAST } else { next };
            if violated {
                let so_far = Position::FIRST..self.present();
                self.evaluate(instance, Occasion::Step, so_far.clone(), history)?;
                let because =
                    self.explain(instance, Occasion::Step, so_far, self.now, history)?.because;
                let words = format!("{} left. {because}", self.time_left(step.time));
                self.append(Event::warning(&instance.id, words, self.now));
                instance.state.warned = Some(step.time);
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// After a step back of the clock, what was settled in what is now the future is so from now.
    pub(super) fn rewind_steps(&self, instance: &mut Instance) {
        let state = &mut instance.state;
        if self.now < state.settled.unwrap_or(Position::FIRST).max(instance.steps.taken).time {
            state.settled = state.settled.min(Some(self.present()));
            (state.warned, instance.steps.taken) = (None, self.present());
            state.graces.clear();
            instance.step_again(self.present());
        }
    }
}
