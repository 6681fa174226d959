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
mod devices;
mod editing;
mod footprint;
mod hold;
mod instance;
mod judge;
mod memory;
mod notes;
mod read_ahead;
mod recipes;
mod replay;
mod retention;
mod rule;
mod saved;
mod schedule;
#[cfg(test)]
mod tests;
mod views;

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};

use slab::Slab;

use self::call::{Role, Slot, Turn};
use self::contracts::Contracts;
pub use self::definition::Definition;
use self::instance::Instance;
use self::judge::{Judge, Mode};
use self::memory::TrackId;
pub use self::read_ahead::ReadAhead;
pub use self::recipes::{RECIPES, Recipe};
pub use self::replay::{Backtest, BacktestError, backtest, check};
pub use self::saved::{Changes, Progress, Start};
use self::saved::{SavedContract, SavedDevice};
pub use self::views::{ContractStatus, DeviceStatus, Outlook};
use crate::language::Body;
use crate::model::{
    Event, EventId, History, InstanceId, Invalid, Locality, Position, StoreResult, Time, VerdictId,
};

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
    /// The contracts whose devices are being looked for in history.
    searching: BTreeSet<Slot>,
    /// What the engine has to tell the owner, until the next changes.
    notices: Vec<Event>,
    /// The latest tracks that were read ahead, which are kept for the contracts that are to use them.
    read_ahead: VecDeque<TrackId>,
}

impl Engine {
    pub fn start(start: Start, now: Time) -> Self {
        let mut engine = Self::empty(Mode::Live, start.locality, now);
        engine.judge.last_event = start.last_event;
        engine.judge.last_verdict = start.last_verdict;
        engine.progress = start.progress;
        engine.judge.tracks.origin =
            engine.progress.origin.or(start.oldest.map(Position::start_of));
        engine.restore(start.contracts, start.devices);
        // The zone or the clock may have changed while Sentinel was off.
        engine.update_all(Judge::realign);
        engine.clock_stepped_back(now);
        engine
    }

    fn empty(mode: Mode, locality: Locality, now: Time) -> Self {
        Self {
            contracts: Contracts::default(),
            judge: Judge::new(mode, locality, now),
            instances: Slab::new(),
            agenda: BinaryHeap::new(),
            timers: BTreeSet::new(),
            changed: Vec::new(),
            progress: Progress::default(),
            progress_changed: false,
            releasing: false,
            searching: BTreeSet::new(),
            notices: Vec::new(),
            read_ahead: VecDeque::new(),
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
            self.take_in(&event, event.position().next());
            if self.is_holding() {
                self.hold_back(&event, from_device);
            } else {
                self.judge.wake_watchers(&event, from_device && event.timestamp < now, |_| true);
            }
            self.judge.output.events.push(event);
            self.work(history)?;
        }
        self.judge.output.events[first..].sort_unstable_by_key(|event| event.id);
        Ok(ids)
    }

    /// Numbers events that are never judged, but count in later verdicts. The states that they
    /// change are judged at [`Engine::end_import`].
    pub fn import(&mut self, events: Vec<Event>, now: Time) {
        self.judge.now = now;
        self.seal_backlog();
        let present = Position { time: now, id: self.judge.last_event + 1 + events.len() as u64 };
        let (known, mut changed) = (self.changed.len(), BTreeSet::new());
        for mut event in events {
            event.id = self.judge.next_event_id();
            self.take_in(&event, present);
            changed.extend(
                self.judge.watchers().filter(|(_, role)| *role == Role::Step).map(|(slot, _)| slot),
            );
            self.judge.output.events.push(event);
        }
        self.judge.new_origin = None;
        changed.extend(&self.changed[known..]);
        for slot in changed {
            let instance = &mut self.instances[slot];
            if instance.steps.next == present {
                // It has just joined, and the rest of the import may be about it too.
                instance.steps.next = Position::LAST;
            }
            // No later step goes back over what was imported.
            let settled = present.min(instance.steps.next);
            instance.state.settled = instance.state.settled.map(|before| before.max(settled));
            self.touch(slot);
        }
    }

    /// Judges each standing contract and guard once, on all that has been imported.
    pub fn end_import(&mut self, now: Time) {
        self.judge.now = now;
        self.slots().into_iter().for_each(|slot| self.step_again(slot, self.judge.present()));
    }

    /// Goes on as if `event`, which is gone from history, had never come. Verdicts already given stand.
    pub fn take_back(&mut self, event: &Event, now: Time) {
        self.judge.now = now;
        let mut tracks = Vec::new();
        self.judge.tracks.find(event, &mut tracks);
        for track in tracks {
            self.judge.tracks[track].forget();
            for (slot, _) in self.judge.tracks[track].watchers.clone() {
                // A heartbeat's wait goes on, or nothing would notice the silence.
                let instance = &mut self.instances[slot];
                if instance.plan.heartbeat.is_none() {
                    instance.state.waits.retain(|wait| wait.cause.trigger.id != event.id);
                }
                self.step_again(slot, self.judge.present());
                self.touch(slot);
            }
        }
    }

    /// Ends the trouble from a forbidden event, as nothing else can: of one instance and its
    /// devices or of all, and up to the verdict `through` or all so far.
    pub fn acknowledge(&mut self, id: Option<&InstanceId>, through: Option<VerdictId>, now: Time) {
        self.judge.now = now;
        for slot in self.slots() {
            let instance = &mut self.instances[slot];
            if instance.is_ongoing()
                && matches!(instance.definition.rule.body, Body::NeverEvent(_))
                && id.is_none_or(|id| id.includes(&instance.id))
                && through.is_none_or(|through| {
                    instance.state.latest.and_then(|latest| latest.verdict) <= Some(through)
                })
            {
                instance.end_trouble(None);
                self.touch(slot);
            }
        }
    }

    /// Brings back the waits and due times that a wrong clock left far ahead.
    pub fn clock_stepped_back(&mut self, now: Time) {
        self.judge.now = now;
        self.update_all(Judge::step_back);
    }

    /// Refuses to do without a location that a contract needs.
    pub fn set_locality(&mut self, locality: Locality, now: Time) -> Result<(), Invalid> {
        let calendar = &self.judge.calendar;
        if (&locality.zone, locality.location) == (&calendar.zone, calendar.location) {
            return Ok(());
        }
        let loses_location = calendar.location.is_some() && locality.location.is_none();
        if let Some(user) =
            self.definitions().iter().find(|one| loses_location && one.rule.uses_sun())
        {
            let message = format!(
                "\"{}\" needs the location for sunrise and sunset. Change or delete that contract first.",
                user.spec.name
            );
            return Err(Invalid::field("location", message));
        }
        self.judge.now = now;
        self.judge.calendar = rule::Calendar::new(locality);
        self.judge.tracks.revision += 1;
        self.update_all(Judge::realign);
        self.slots().into_iter().for_each(|slot| self.step_again(slot, self.judge.present()));
        Ok(())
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
        if !self.notices.is_empty() {
            let notices = std::mem::take(&mut self.notices);
            self.import(notices, self.judge.now);
        }
        let mut changes = std::mem::take(&mut self.judge.output);
        for slot in std::mem::take(&mut self.changed) {
            self.instances[slot].changed = false;
            let instance = &self.instances[slot];
            changes.statuses.push((instance.id.clone(), Some(self.status_of(slot))));
            let state = instance.state.clone();
            match instance.parent {
                Some(_) => changes.devices.push((instance.id.clone(), Some(SavedDevice(state)))),
                None => changes.contracts.push((
                    instance.id.contract,
                    Some(SavedContract { contract: instance.contract(), state }),
                )),
            }
        }
        if self.progress.origin != self.judge.tracks.origin {
            (self.progress.origin, self.progress_changed) = (self.judge.tracks.origin, true);
        }
        changes.progress =
            std::mem::take(&mut self.progress_changed).then(|| self.progress.clone());
        changes
    }
}
