//! Deadline contracts' waits: how they begin, and how they end.

use super::{Hearing, Judge, Mode};
use crate::engine::agenda::{Call, Role};
use crate::engine::contracts::Running;
use crate::engine::rule::Occasion;
use crate::engine::saved::{Cause, Wait};
use crate::model::{History, Millis, Order, Position, Scan, Time, Trigger};

/// How many verdicts after a late trigger are searched for a wait that it fell in.
const VERDICTS_SEARCHED: usize = 32;

impl Judge {
    pub(super) fn begin_wait<H: History>(
        &mut self,
        contract: &mut Running,
        cause: &Cause,
        history: &H,
    ) -> Result<(), H::Error> {
        self.complete_waits(contract, history)?;
        let place = cause.position();
        let mut running = contract.state.waits.iter_mut();
        if let Some(wait) = running.find(|wait| wait.from <= place && place.time < wait.deadline) {
            wait.pass_over(cause.clone());
            return Ok(());
        }
        if self.fell_in_earlier_wait(contract, place, history)? {
            return Ok(());
        }
        let mut wait = Wait::new(contract, cause.clone(), place.next());
        let completion = self.completion(contract, &wait, history)?;
        let end = completion.unwrap_or(Position::start_of(wait.deadline));
        // Had a late trigger come on time, those that followed it would have come during its wait.
        for later in
            contract.state.waits.extract_if(.., |other| place < other.from && other.from <= end)
        {
            wait.pass_over(later.passed_over.unwrap_or(later.cause));
        }
        self.end_waits_by(contract, self.now, history)?;
        contract.add_wait(wait);
        self.complete_waits(contract, history)
    }

    /// Starts a heartbeat's wait at `from` without a trigger, so that one which never comes is caught.
    pub fn begin_heartbeat(&self, contract: &mut Running, from: Position) {
        let spec = &contract.definition.spec;
        let from = spec.start_time.map_or(from, |start| from.max(Position::start_of(start)));
        let wanted =
            self.mode == Mode::Live && spec.is_wanted(from.time) && contract.state.waits.is_empty();
        if let Some(track) = contract.plan.heartbeat.filter(|_| wanted) {
            let event_type = self.tracks[track].text.clone();
            let trigger = Trigger { id: 0, event_type, timestamp: from.time, value: None };
            contract.add_wait(Wait::new(contract, Cause { trigger, delayed: false }, from));
        }
    }

    /// The place after every event that has arrived on time.
    pub fn present(&self) -> Position {
        Position { time: self.now, id: self.last_event + 1 }
    }

    fn completion<H: History>(
        &mut self,
        contract: &Running,
        wait: &Wait,
        history: &H,
    ) -> Result<Option<Position>, H::Error> {
        let end = Position::start_of(contract.end_of(wait).min(self.now + Millis(1)));
        self.scales(history).completion(&contract.plan, &(wait.from..end))
    }

    /// Gives a verdict to each wait whose goal is complete.
    pub fn complete_waits<H: History>(
        &mut self,
        contract: &mut Running,
        history: &H,
    ) -> Result<(), H::Error> {
        let mut place = 0;
        while let Some(wait) = contract.state.waits.get(place) {
            match self.completion(contract, wait, history)? {
                Some(completion) => {
                    let wait = contract.state.waits.remove(place);
                    self.keep_wait(contract, wait, completion, history)?;
                }
                None => place += 1,
            }
        }
        Ok(())
    }

    /// Ends the waits that have run out by `instant`.
    pub(super) fn end_waits<H: History>(
        &mut self,
        contract: &mut Running,
        instant: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        let running = contract.state.waits.len();
        self.complete_waits(contract, history)?;
        // A beat that no call announced was imported, so it starts no wait by itself.
        let unannounced = contract.state.waits.len() < running && self.outage.is_none();
        if let Some(track) = contract.plan.heartbeat.filter(|_| unannounced) {
            let so_far = Position::FIRST..self.present();
            let scales = self.scales(history);
            if let Some(beat) =
                scales.tracks[track].latest(&so_far, 1, &scales.past)?.last().copied()
            {
                let ended =
                    contract.state.last_wait.as_ref().map_or(beat.position, |wait| wait.end);
                self.begin_heartbeat(contract, ended.max(beat.position).next());
            }
        }
        self.end_waits_by(contract, instant, history)
    }

    fn end_waits_by<H: History>(
        &mut self,
        contract: &mut Running,
        instant: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        while contract.state.waits.first().is_some_and(|wait| contract.end_of(wait) <= instant) {
            let wait = contract.state.waits.remove(0);
            if !contract.cancels(&wait) {
                self.expire(contract, wait, history)?;
            }
        }
        Ok(())
    }

    fn keep_wait<H: History>(
        &mut self,
        contract: &mut Running,
        wait: Wait,
        completion: Position,
        history: &H,
    ) -> Result<(), H::Error> {
        let hearing = wait.hearing(completion.time, completion.next());
        // The goal was reached by events where they are stored, whatever they were credited to.
        let credits = std::mem::take(&mut contract.state.credits);
        self.weigh(contract, hearing.occasion, hearing.range.clone(), history)?;
        contract.state.credits = credits;
        self.pronounce(contract, hearing, true, history)?;
        self.close(contract, wait, completion);
        Ok(())
    }

    fn expire<H: History>(
        &mut self,
        contract: &mut Running,
        wait: Wait,
        history: &H,
    ) -> Result<(), H::Error> {
        let end = Position::start_of(wait.deadline);
        let mut hearing = wait.hearing(wait.deadline, end);
        let kept = self.weigh_with_delayed(contract, &hearing, history)?;
        if kept {
            let credits = contract
                .state
                .credits
                .iter()
                .filter(|credit| credit.counted + Millis(1) == wait.deadline);
            hearing.at = credits.map(|credit| credit.stored.time).max().unwrap_or(wait.deadline);
        }
        self.pronounce(contract, hearing, kept, history)?;
        self.close(contract, wait, end);
        Ok(())
    }

    fn close(&mut self, contract: &mut Running, wait: Wait, end: Position) {
        if contract.state.last_wait.as_ref().is_none_or(|last| last.end <= end) {
            contract.state.last_wait = Some(wait.from..end);
        }
        if let Some(next) = wait.passed_over.filter(|next| end <= next.position()) {
            self.causes.push(next);
            let cause = Some(self.causes.len() - 1);
            self.calls.push(Call { cause, contract: contract.definition.id, role: Role::Trigger });
        }
    }

    /// Whether a wait that has had its verdict was still running at `place`, by all that is known now.
    fn fell_in_earlier_wait<H: History>(
        &mut self,
        contract: &Running,
        place: Position,
        history: &H,
    ) -> Result<bool, H::Error> {
        let Some(last) = contract.state.last_wait.as_ref().filter(|last| place < last.end) else {
            return Ok(false);
        };
        let was_running = |judge: &mut Self, from: Position| {
            let until = from..place.next();
            Ok(from <= place && judge.scales(history).completion(&contract.plan, &until)?.is_none())
        };
        if was_running(self, last.start)? {
            return Ok(true);
        }
        for from in self.waits_around(contract, place.time, history)? {
            if was_running(self, from)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Where the waits began that had their verdict from `time` on, and were not overdue by then.
    fn waits_around<H: History>(
        &self,
        contract: &Running,
        time: Time,
        history: &H,
    ) -> Result<Vec<Position>, H::Error> {
        let length = contract.wait_length();
        let range = Position::start_of(time)..Position::start_of(time + length + Millis(1));
        let (mut starts, mut searched) = (Vec::new(), 0);
        self.past(history).rulings(
            contract.definition.id,
            range,
            Order::OldestFirst,
            |ruling| {
                let trigger = ruling.trigger.filter(|trigger| time < trigger.time + length);
                starts.extend(trigger.map(Position::next));
                searched += 1;
                if searched < VERDICTS_SEARCHED { Scan::Continue(()) } else { Scan::Break(()) }
            },
        )?;
        Ok(starts)
    }

    /// After a step back, a wait that began in what is now the future starts again from now.
    pub(super) fn rewind_waits(&self, contract: &mut Running) {
        let (length, start) = (contract.wait_length(), contract.definition.spec.start_time);
        let state = &mut contract.state;
        state.last_wait.take_if(|last| self.now < last.end.time);
        for wait in state.waits.iter_mut().filter(|wait| self.now < wait.from.time) {
            if start.is_none_or(|start| start <= self.now) {
                (wait.from, wait.deadline) = (self.present(), self.now + length);
                (wait.cause.trigger.timestamp, wait.passed_over) = (self.now, None);
            }
        }
    }
}

impl Wait {
    fn new(contract: &Running, cause: Cause, from: Position) -> Self {
        // A time beyond the calendar could be stored, but not read back.
        let deadline = (from.time + contract.wait_length()).min(Time::MAX - Millis(1));
        Self { cause, from, deadline, passed_over: None }
    }

    fn pass_over(&mut self, cause: Cause) {
        let is_latest =
            self.passed_over.as_ref().is_none_or(|other| other.position() < cause.position());
        if is_latest && cause.is_event() {
            self.passed_over = Some(cause);
        }
    }

    fn hearing(&self, at: Time, end: Position) -> Hearing<'_> {
        Hearing {
            at,
            occasion: Occasion::Wait(&self.cause),
            range: self.from..end,
            cause: Some(&self.cause),
        }
    }
}
