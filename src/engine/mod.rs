//! Judges contracts. It does no I/O and reads no clock: events and the time go in, and verdicts
//! and the next wake-up come out. The daemon, `check` and backtests share it.
//!
//! `memory` knows which events matter and when they happened, `rule` evaluates a rule against that and
//! explains it, `judge` gives one instance its verdicts, and [`Engine`] decides whose turn it is.
//! Buffer sizes are tiny under test, so that short scenarios cross them.

mod agenda;
mod call;
mod contracts;
mod definition;
mod editing;
mod hold;
mod instance;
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

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use slab::Slab;

use self::call::{Slot, Turn};
use self::contracts::Contracts;
pub use self::definition::Definition;
use self::instance::Instance;
use self::judge::{Judge, Mode};
pub use self::recipes::{RECIPES, Recipe};
pub use self::replay::{Backtest, BacktestError, backtest, check};
use self::saved::SavedContract;
pub use self::saved::{Changes, Progress, Start};
pub use self::views::{ContractStatus, Outlook};
use crate::model::{Event, EventId, History, StoreResult, Time, TimeZone};

/// Every contract, and what is known of the events that they watch.
///
/// A method's `history` is what has been committed, over which the engine lays the changes that
/// have not been taken yet. After an error from `history`, start a new engine from the store.
pub struct Engine {
    contracts: Contracts,
    instances: Slab<Instance>,
    judge: Judge,
    agenda: BinaryHeap<Reverse<Turn>>,
    /// At most one for each instance.
    timers: BTreeSet<(Time, Slot)>,
    /// The instances to write out with the next changes.
    changed: Vec<Slot>,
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
        engine.update_all(Judge::realign);
        engine.clock_stepped_back(now);
        engine
    }

    fn empty(mode: Mode, zone: TimeZone, now: Time) -> Self {
        Self {
            contracts: Contracts::default(),
            judge: Judge::new(mode, zone, now),
            instances: Slab::new(),
            agenda: BinaryHeap::new(),
            timers: BTreeSet::new(),
            changed: Vec::new(),
            progress: Progress::default(),
            progress_changed: false,
            releasing: false,
        }
    }

    /// Fires what is due up to and including `now`.
    pub fn advance(&mut self, now: Time, history: &dyn History) -> StoreResult<()> {
        self.judge.now = now;
        if self.releasing {
            return self.release(now, history);
        }
        while !self.is_holding() && self.fire_earliest(history)? {}
        Ok(())
    }

    /// Numbers live events in the order given, judges them in the order of history, and gives
    /// their ids. A late trigger `from_device` is given a grace.
    ///
    /// Any other late trigger's wait may be overdue at once. It is left to the next
    /// [`Engine::advance`], so that the events which came with the trigger can still complete it.
    pub fn events(
        &mut self,
        mut events: Vec<Event>,
        (now, from_device): (Time, bool),
        history: &dyn History,
    ) -> StoreResult<Vec<EventId>> {
        self.judge.now = now;
        let (first, mut ids) = (self.judge.output.events.len(), Vec::with_capacity(events.len()));
        let in_order = events.is_sorted_by_key(|event| event.timestamp);
        let mut number = |judge: &mut Judge, event: &mut Event| {
            event.id = judge.next_event_id();
            ids.push(event.id);
        };
        if !in_order {
            events.iter_mut().for_each(|event| number(&mut self.judge, event));
            events.sort_unstable_by_key(Event::position);
        }
        for mut event in events {
            if in_order {
                // So that a violation is stored directly after its cause.
                number(&mut self.judge, &mut event);
            }
            self.judge.remember(&event);
            if self.is_holding() {
                self.hold_back(&event, from_device);
            } else {
                self.judge.wake_watchers(&event, from_device && event.timestamp < now);
            }
            self.judge.output.events.push(event);
            self.work(history)?;
        }
        self.judge.output.events[first..].sort_unstable_by_key(|event| event.id);
        Ok(ids)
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
        self.judge.calendar = rule::Calendar::new(zone);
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
        let mut changes = std::mem::take(&mut self.judge.output);
        for slot in self.changed.drain(..) {
            let instance = &mut self.instances[slot];
            instance.changed = false;
            changes.statuses.push((instance.id.clone(), Some(instance.status())));
            let saved =
                SavedContract { contract: instance.contract(), state: instance.state.clone() };
            changes.contracts.push((instance.id.contract, Some(saved)));
        }
        changes.progress =
            std::mem::take(&mut self.progress_changed).then(|| self.progress.clone());
        changes
    }
}
