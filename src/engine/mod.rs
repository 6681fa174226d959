//! Judges contracts. It does no I/O and reads no clock: events and the time go in, and verdicts
//! and the next wake-up come out. The daemon, `check` and backtests share it.
//!
//! `memory` knows which events matter and when they happened, `rule` weighs a rule against that and
//! explains it, `judge` gives one contract its verdicts, and [`Engine`] decides whose turn it is.
//! Buffer sizes are tiny under test, so that short scenarios cross them.

mod agenda;
mod contracts;
mod editing;
mod hold;
mod judge;
mod memory;
mod recipes;
mod replay;
mod rule;
mod saved;
mod schedule;
#[cfg(test)]
mod tests;
mod views;

use std::collections::BTreeSet;

use self::agenda::Agenda;
use self::contracts::Contracts;
pub use self::contracts::Definition;
use self::judge::{Judge, Mode};
pub use self::recipes::{RECIPES, Recipe};
pub use self::replay::{Backtest, BacktestError, backtest, check};
pub use self::saved::{Changes, Progress, Start};
pub use self::views::{Outlook, Standing};
use crate::model::{ContractId, Event, EventId, History, Time, TimeZone};

/// Every contract, and what is known of the events that they watch.
///
/// A method's `history` is what has been committed, over which the engine lays the changes that
/// have not been taken yet. After an error from `history`, start a new engine from the store.
pub struct Engine {
    contracts: Contracts,
    judge: Judge,
    agenda: Agenda,
    /// At most one for each contract.
    timers: BTreeSet<(Time, ContractId)>,
    /// The contracts to write out with the next changes.
    changed: Vec<ContractId>,
    progress: Progress,
    progress_changed: bool,
    /// The hold is over, and what it held back is being judged.
    releasing: bool,
}

impl Engine {
    pub fn start(start: Start, now: Time) -> Self {
        let mut engine = Self::empty(Mode::Live, start.zone, now);
        engine.judge.last_event = start.last_event;
        engine.judge.last_verdict = start.last_verdict;
        engine.progress = start.progress;
        engine.restore(start.contracts);
        // The zone or the clock may have changed while Sentinel was off.
        engine.realign_schedules();
        engine.clock_stepped_back(now);
        engine
    }

    fn empty(mode: Mode, zone: TimeZone, now: Time) -> Self {
        Self {
            contracts: Contracts::default(),
            judge: Judge::new(mode, zone, now),
            agenda: Agenda::default(),
            timers: BTreeSet::new(),
            changed: Vec::new(),
            progress: Progress::default(),
            progress_changed: false,
            releasing: false,
        }
    }

    /// Fires what is due up to and including `now`.
    pub fn advance<H: History>(&mut self, now: Time, history: &H) -> Result<(), H::Error> {
        self.judge.now = now;
        if self.releasing {
            return self.release(now, history);
        }
        while !self.is_holding() && self.fire_earliest(history)? {}
        Ok(())
    }

    /// Numbers a live event and judges it.
    ///
    /// A late trigger's wait may be overdue at once. It is left to the next [`Engine::advance`], so
    /// that the events which came with the trigger can still complete it.
    pub fn event<H: History>(
        &mut self,
        mut event: Event,
        now: Time,
        history: &H,
    ) -> Result<EventId, H::Error> {
        self.judge.now = now;
        let id = self.judge.next_event_id();
        event.id = id;
        self.judge.remember(&event);
        if self.is_holding() {
            self.hold_back(&event);
        } else {
            self.judge.wake_watchers(&event);
        }
        self.judge.output.events.push(event);
        self.work(history)?;
        Ok(id)
    }

    /// Numbers events that are never judged, but count in later verdicts.
    pub fn import(&mut self, events: Vec<Event>) {
        self.seal_backlog();
        for mut event in events {
            event.id = self.judge.next_event_id();
            self.judge.remember(&event);
            self.judge.output.events.push(event);
        }
    }

    /// Brings back the waits and due times that a wrong clock left far ahead.
    pub fn clock_stepped_back(&mut self, now: Time) {
        self.judge.now = now;
        self.update_all(Judge::step_back);
    }

    pub fn set_zone(&mut self, zone: TimeZone, now: Time) {
        self.judge.now = now;
        self.judge.set_zone(zone);
        self.realign_schedules();
    }

    fn realign_schedules(&mut self) {
        self.update_all(Judge::realign);
    }

    /// When [`Engine::advance`] next has something to do.
    pub fn next_due(&self) -> Option<Time> {
        if self.is_holding() {
            return self.releasing.then_some(self.judge.now);
        }
        self.timers.first().map(|(time, _)| *time)
    }

    /// The last id given to an event.
    pub fn last_event(&self) -> EventId {
        self.judge.last_event
    }

    /// One commit's worth. It must be in `history` before the next call that is given `history`.
    pub fn take_changes(&mut self) -> Changes {
        let mut changes = self.judge.take_output();
        changes.contracts.extend(self.changed.drain(..).map(|id| {
            let saved = self.contracts.get_mut(id).map(|contract| {
                contract.changed = false;
                contract.saved()
            });
            (id, saved)
        }));
        changes.progress =
            std::mem::take(&mut self.progress_changed).then(|| self.progress.clone());
        changes
    }
}
