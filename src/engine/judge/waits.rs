//! Deadline contracts' waits: how they begin, and how they end.

use super::{Judge, Mode, PendingVerdict};
use crate::engine::call::{Call, Role};
use crate::engine::instance::Instance;
use crate::engine::rule::Occasion;
use crate::engine::saved::{Cause, Wait};
use crate::model::{AllClear, History, Millis, Position, StoreResult, Time, Trigger};

/// A device's stored queue may leave this many waits in their grace. Then the oldest is judged.
const MOST_WAITS: usize = 64;

impl Judge {
    pub(super) fn begin_wait(
        &mut self,
        instance: &mut Instance,
        cause: &Cause,
        history: &dyn History,
    ) -> StoreResult<()> {
        self.complete_waits(instance, history)?;
        let place = cause.position();
        if !self.watches(instance, place.next(), history)? {
            return Ok(());
        }
        let mut running = instance.state.waits.iter_mut();
        if let Some(wait) = running.find(|wait| (wait.from..wait.end()).contains(&place)) {
            wait.pass_over(cause.clone());
            return Ok(());
        }
        let mut wait = Wait::new(instance, cause.clone(), place.next());
        let lapse = self.lapse_since(instance, &wait, history)?;
        wait.cut = lapse.filter(|lapse| *lapse <= wait.end());
        let end = self
            .reach_of(instance, &wait, history)?
            .min(lapse.map_or(Position::LAST, |lapse| Position::start_of(lapse.time)));
        if self.repeats_judged_wait(instance, &wait, end, history)? {
            return Ok(());
        }
        // Had a late trigger come on time, those that followed it would have come during its wait.
        for later in
            instance.state.waits.extract_if(.., |other| place < other.from && other.from <= end)
        {
            wait.pass_over(later.passed_over.unwrap_or(later.cause));
        }
        if instance.state.waits.len() >= MOST_WAITS {
            instance.state.waits[0].cause.arrived = None;
        }
        self.end_waits_by(instance, self.now, history)?;
        instance.add_wait(wait);
        self.complete_waits(instance, history)
    }

    /// Where the guard went off after a late trigger, in the steps that have been taken since.
    fn lapse_since(
        &mut self,
        instance: &Instance,
        wait: &Wait,
        history: &dyn History,
    ) -> StoreResult<Option<Position>> {
        let Some((_, guard)) = &instance.plan.guard else { return Ok(None) };
        Ok(self
            .evaluator(history)
            .first_lapse(guard, wait.from, instance.steps.taken)?
            .map(event_of))
    }

    /// The guard goes off at `step`, which ends the waits that are running.
    pub(super) fn cut_waits(
        &mut self,
        instance: &mut Instance,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<()> {
        for wait in &mut instance.state.waits {
            if (wait.from..=wait.end()).contains(&step) {
                wait.cut = Some(event_of(step));
            }
        }
        // So that a goal which was stored in time, but has not been called on, still counts.
        self.complete_waits(instance, history)?;
        self.end_waits_by(instance, step.time, history)
    }

    /// On beginning to watch: starts the wait of a heartbeat, or of a state that already holds.
    pub(super) fn begin_wait_unprompted(
        &mut self,
        instance: &mut Instance,
        step: Position,
        history: &dyn History,
    ) -> StoreResult<()> {
        let (plan, mut evaluator) = (&instance.plan, self.evaluator(history));
        let mut is_owed = plan.heartbeat.is_some();
        if let Some(state) = plan.trigger_state.as_ref().filter(|_| !is_owed)
            && evaluator.probe(state, step)?.holds
        {
            is_owed =
                evaluator.last_event(&plan.counted, step)? <= evaluator.last_flip(state, step)?;
        }
        if is_owed && instance.state.waits.iter().all(|wait| wait.end() < step) {
            self.add_unprompted(instance, step);
            self.complete_waits(instance, history)?;
        }
        Ok(())
    }

    /// Starts a heartbeat's wait at `from` without a trigger, so that one which never comes is caught.
    pub fn begin_heartbeat(&self, instance: &mut Instance, from: Position) {
        let spec = &instance.definition.spec;
        let from = spec.start_time.map_or(from, |start| from.max(Position::start_of(start)));
        let is_guarded_off = instance.plan.guard.is_some() && instance.state.unwatched;
        let wanted =
            self.mode == Mode::Live && spec.is_wanted(from.time) && instance.state.waits.is_empty();
        if wanted && !is_guarded_off && instance.plan.heartbeat.is_some() {
            self.add_unprompted(instance, from);
        }
    }

    fn add_unprompted(&self, instance: &mut Instance, from: Position) {
        let event_type =
            instance.plan.trigger.map(|track| self.tracks[track].text.clone()).unwrap_or_default();
        let trigger = Trigger { id: 0, event_type, timestamp: from.time, value: None };
        instance.add_wait(Wait::new(
            instance,
            Cause { trigger, delayed: false, arrived: None },
            from,
        ));
    }

    /// The place after every event that has arrived on time.
    pub fn present(&self) -> Position {
        Position { time: self.now, id: self.last_event + 1 }
    }

    pub(super) fn completion(
        &mut self,
        instance: &Instance,
        wait: &Wait,
        history: &dyn History,
    ) -> StoreResult<Option<Position>> {
        let ended = instance.definition.spec.end_time.unwrap_or(Time::MAX);
        let end = wait.end().min(Position::start_of(ended.min(self.now + Millis(1))));
        // While catching up, the guard is known to have stayed on only as far as it has been followed.
        let followed =
            instance.plan.guard.as_ref().map_or(Position::LAST, |_| event_of(instance.steps.next));
        self.evaluator(history).completion(&instance.plan, &(wait.from..end.min(followed)))
    }

    /// Gives a verdict to each wait whose goal is complete.
    pub fn complete_waits(
        &mut self,
        instance: &mut Instance,
        history: &dyn History,
    ) -> StoreResult<()> {
        let mut place = 0;
        while let Some(wait) = instance.state.waits.get(place) {
            match self.completion(instance, wait, history)? {
                Some(completion) => {
                    let wait = instance.state.waits.remove(place);
                    self.keep_wait(instance, wait, completion, history)?;
                }
                None => place += 1,
            }
        }
        self.see_late_goal(instance, history)
    }

    /// Ends the trouble when the goal of the violated wait has been met after all.
    fn see_late_goal(&mut self, instance: &mut Instance, history: &dyn History) -> StoreResult<()> {
        let Some(missed) = instance.state.last_wait.clone().filter(|_| instance.is_ongoing())
        else {
            return Ok(());
        };
        // A beat from before the deadline ends the silence only if it has begun the next wait.
        let revived = instance.state.waits.iter().any(|wait| missed.contains(&wait.from));
        let from =
            if instance.plan.heartbeat.is_some() && !revived { missed.end } else { missed.start };
        let since = from..self.present();
        if let Some(met) = self.evaluator(history).completion(&instance.plan, &since)? {
            let (at, took) = (met.time.max(missed.end.time), Some(met.time - missed.start.time));
            instance.end_trouble(Some(AllClear {
                at,
                verdict: None,
                took,
                after: self.last_verdict,
            }));
        }
        Ok(())
    }

    /// Ends the waits that have run out by `instant`.
    pub(super) fn end_waits(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<()> {
        let running = instance.state.waits.len();
        self.complete_waits(instance, history)?;
        // A beat that no call announced was imported, so it starts no wait by itself.
        let unannounced = instance.state.waits.len() < running && self.outage.is_none();
        if let Some(track) = instance.plan.heartbeat.filter(|_| unannounced) {
            let so_far = Position::FIRST..self.present();
            let evaluator = self.evaluator(history);
            if let Some(beat) =
                evaluator.tracks[track].latest(&so_far, 1, &evaluator.past)?.last().copied()
            {
                let ended =
                    instance.state.last_wait.as_ref().map_or(beat.position, |wait| wait.end);
                self.begin_heartbeat(instance, ended.max(beat.position).next());
            }
        }
        self.end_waits_by(instance, instant, history)
    }

    fn end_waits_by(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<()> {
        while let Some(place) =
            instance.state.waits.iter().position(|wait| instance.judged_at(wait) <= instant)
        {
            let wait = instance.state.waits.remove(place);
            if !instance.cancels(&wait) {
                self.expire(instance, wait, history)?;
            }
        }
        Ok(())
    }

    fn keep_wait(
        &mut self,
        instance: &mut Instance,
        wait: Wait,
        completion: Position,
        history: &dyn History,
    ) -> StoreResult<()> {
        let pending = wait.pending_verdict(completion.time, completion.next());
        // The goal was reached by events where they are stored, whatever they were credited to.
        let credits = std::mem::take(&mut instance.state.credits);
        self.evaluate(instance, pending.occasion, pending.range.clone(), history)?;
        instance.state.credits = credits;
        self.give_verdict(instance, pending, true, history)?;
        self.close(instance, wait, completion);
        Ok(())
    }

    fn expire(
        &mut self,
        instance: &mut Instance,
        wait: Wait,
        history: &dyn History,
    ) -> StoreResult<()> {
        let end = Position::start_of(wait.deadline);
        let mut pending = wait.pending_verdict(wait.deadline, end);
        let kept = self.evaluate_with_delayed(instance, &pending, history)?;
        if kept {
            let credits = instance
                .state
                .credits
                .iter()
                .filter(|credit| credit.counted + Millis(1) == wait.deadline);
            pending.at = credits.map(|credit| credit.stored.time).max().unwrap_or(wait.deadline);
        }
        self.give_verdict(instance, pending, kept, history)?;
        self.close(instance, wait, end);
        self.see_late_goal(instance, history)
    }

    fn close(&mut self, instance: &mut Instance, wait: Wait, end: Position) {
        if instance.state.last_wait.as_ref().is_none_or(|last| last.end <= end) {
            instance.state.last_wait = Some(wait.from..end);
        }
        instance.state.wait_judged_at = Some(self.now);
        if let Some(next) = wait.passed_over.filter(|next| end <= next.position()) {
            self.causes.push(next);
            let cause = Some(self.causes.len() - 1);
            self.calls.push(Call { role: Role::Trigger, slot: instance.plan.slot, cause });
        }
    }

    /// After a step back, a wait that began in what is now the future starts again from now.
    pub(super) fn rewind_waits(&self, instance: &mut Instance) {
        let (length, start) = (instance.wait_length(), instance.definition.spec.start_time);
        let state = &mut instance.state;
        if let Some(last) = state.last_wait.as_mut().filter(|last| self.now < last.end.time) {
            *last = self.present()..self.present();
        }
        for wait in state.waits.iter_mut().filter(|wait| self.now < wait.from.time) {
            if start.is_none_or(|start| start <= self.now) {
                (wait.from, wait.deadline) = (self.present(), self.now + length);
                (wait.cause.trigger.timestamp, wait.passed_over) = (self.now, None);
                (wait.cause.arrived, wait.cut) = (None, None);
            }
        }
    }
}

/// The place of the event that is `step`, or for the clock's step the start of its instant.
fn event_of(step: Position) -> Position {
    Position { id: step.id.saturating_sub(1), ..step }
}

impl Wait {
    fn new(instance: &Instance, cause: Cause, from: Position) -> Self {
        // A time beyond the calendar could be stored, but not read back.
        let deadline = (from.time + instance.wait_length()).min(Time::MAX - Millis(1));
        Self { cause, from, deadline, passed_over: None, cut: None }
    }

    /// The first place that cannot meet the goal.
    fn end(&self) -> Position {
        self.cut.unwrap_or(Position::start_of(self.deadline))
    }

    fn pass_over(&mut self, cause: Cause) {
        let is_latest =
            self.passed_over.as_ref().is_none_or(|other| other.position() < cause.position());
        if is_latest && cause.is_event() {
            self.passed_over = Some(cause);
        }
    }

    fn pending_verdict(&self, at: Time, end: Position) -> PendingVerdict<'_> {
        PendingVerdict {
            at,
            occasion: Occasion::Wait(&self.cause),
            range: self.from..end,
            cause: Some(&self.cause),
        }
    }
}
