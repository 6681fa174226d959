//! `FOR EACH`: how devices join a contract and leave it, and which of them is the worst.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;

use super::Engine;
use super::call::{Role, Slot};
use super::instance::Instance;
use super::judge::Mode;
use super::saved::State;
use crate::model::{
    ContractId, Event, EventQuery, History, Order, Position, Scan, Status, StoreResult, Time,
    device_of, limits,
};

/// One slice of a search of history reads this many events at most. It ends at the first new device,
/// as judging that reads history too.
const SEARCH_SLICE: usize = if cfg!(test) { 6 } else { 16_384 };

/// Violated, ongoing, not in the state of the others like it, and judged: worse is greater.
type Severity = [bool; 4];

#[derive(Default)]
pub struct Devices {
    by_name: HashMap<SmolStr, Slot>,
    severities: HashMap<Slot, Severity>,
    by_severity: BTreeSet<(Severity, Slot)>,
}

impl Devices {
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.by_severity.iter().map(|(_, slot)| *slot)
    }

    pub fn get(&self, name: &str) -> Option<Slot> {
        self.by_name.get(name).copied()
    }

    fn worst(&self) -> Option<Slot> {
        self.by_severity.last().map(|(_, slot)| *slot)
    }
}

impl Engine {
    /// The instance that speaks for this one: its worst device, or else itself.
    pub(super) fn worst(&self, slot: Slot) -> Slot {
        self.instances[slot].devices.as_ref().and_then(|devices| devices.worst()).unwrap_or(slot)
    }

    pub(super) fn status_of(&self, slot: Slot) -> Status {
        self.instances[self.worst(slot)].status()
    }

    /// The instance, and then its devices.
    pub(super) fn with_devices(&self, slot: Slot) -> Vec<Slot> {
        let devices = self.instances[slot].devices.iter().flat_map(|devices| devices.slots());
        std::iter::once(slot).chain(devices).collect()
    }

    /// Says whether the device speaks for its contract, or did until now.
    pub(super) fn rank_device(&mut self, parent: Slot, slot: Slot, status: &Status) -> bool {
        let Some(devices) = &mut self.instances[parent].devices else { return false };
        let violated = status.kept == Some(false);
        let severity = [
            violated,
            status.ongoing(),
            violated != status.waiting_since.is_some(),
            status.latest.is_some(),
        ];
        let (was_worst, before) =
            (devices.worst() == Some(slot), devices.severities.insert(slot, severity));
        if before != Some(severity) {
            before.map(|before| devices.by_severity.remove(&(before, slot)));
            devices.by_severity.insert((severity, slot));
        }
        was_worst || devices.worst() == Some(slot)
    }

    /// Makes `event` the current one and remembers it. If it is a new device's, that joins at `step`.
    pub(super) fn take_in(&mut self, event: &Event, step: Position) {
        self.judge.match_event(event);
        let mut parents = self.judge.watchers().filter(|(_, role)| *role == Role::Join).peekable();
        if parents.peek().is_some()
            && let Some(device) = device_of(&event.event_type)
        {
            let joined: Vec<Slot> =
                parents.map(|(slot, _)| slot).filter(|slot| self.is_new(*slot, device)).collect();
            if !joined.is_empty() {
                joined.into_iter().for_each(|parent| self.join(parent, device, step));
                self.judge.match_event(event);
            }
        } else {
            drop(parents);
        }
        self.judge.remember(event);
    }

    fn is_new(&self, parent: Slot, device: &str) -> bool {
        let Instance { devices, state, .. } = &self.instances[parent];
        !state.overflowed && devices.as_ref().is_some_and(|devices| devices.get(device).is_none())
    }

    fn join(&mut self, parent: Slot, device: &str, step: Position) {
        let own = &self.instances[parent];
        if !self.is_new(parent, device) {
            return;
        }
        if own.devices.as_ref().is_some_and(|devices| devices.by_name.len() >= limits::DEVICES) {
            return self.overflow(parent, device);
        }
        let state = State {
            first_event: own.state.first_event.max(step.id.saturating_sub(1)),
            checks: own.state.checks.clone(),
            paused_since: own.state.paused_since,
            pauses: own.state.pauses.clone(),
            ..State::default()
        };
        let slot = self.install_device(parent, device.into(), state);
        let instance = &mut self.instances[slot];
        if instance.state.checks.due().is_some_and(|due| due <= step.time) {
            // Those checks have been held back, and are from before its time.
            instance.update_checks(&self.judge.calendar.zone, |checks, schedule| {
                checks.run_after(schedule, step.time)
            });
        }
        instance.begin_at(step);
        self.touch(slot);
    }

    fn overflow(&mut self, parent: Slot, device: &str) {
        let own = &mut self.instances[parent];
        own.state.overflowed = true;
        let words = format!(
            "\"{}\" has {} devices, which is the most, so {device} and later ones are not watched. Narrow its FOR EACH, or forget devices that are gone.",
            own.name,
            limits::DEVICES
        );
        self.notices.push(Event::notice("contract:too_many_devices", words, self.judge.now));
        self.touch(parent);
    }

    pub(super) fn install_device(&mut self, parent: Slot, device: SmolStr, state: State) -> Slot {
        let (slot, own) = (self.instances.vacant_key(), &mut self.instances[parent]);
        own.devices.get_or_insert_default().by_name.insert(device.clone(), slot);
        let (definition, created_at) = (Arc::clone(&own.definition), own.created_at);
        let instance = Instance::new(
            slot,
            Some(device),
            definition,
            created_at,
            state,
            &mut self.judge.tracks,
        );
        self.rank_device(parent, slot, &instance.status());
        self.instances.insert(Instance { parent: Some(parent), ..instance })
    }

    /// Says whether the contract had this device. It joins again with its next event.
    pub fn forget_device(&mut self, id: ContractId, device: &str, now: Time) -> bool {
        self.judge.now = now;
        let Some(parent) = self.contracts.get(id).map(|contract| contract.own) else {
            return false;
        };
        let own = &mut self.instances[parent];
        let Some(devices) = &mut own.devices else { return false };
        let Some(slot) = devices.by_name.remove(device) else { return false };
        devices
            .severities
            .remove(&slot)
            .map(|severity| devices.by_severity.remove(&(severity, slot)));
        own.state.overflowed = false;
        self.uninstall(slot);
        self.touch(parent);
        true
    }

    pub(super) fn forget_devices(&mut self, parent: Slot) {
        self.with_devices(parent).into_iter().skip(1).for_each(|slot| self.uninstall(slot));
        let own = &mut self.instances[parent];
        (own.devices, own.state.unsearched, own.state.overflowed) = (None, None, false);
        self.searching.remove(&parent);
    }

    /// Has the devices in history before `end` join, by [`Engine::search`].
    pub(super) fn begin_search(&mut self, parent: Slot, end: Position) {
        self.instances[parent].state.unsearched = Some(end);
        self.searching.insert(parent);
    }

    /// Whether stored history is still being searched for this contract's devices, or for any's.
    pub fn is_searching(&self, id: Option<ContractId>) -> bool {
        self.searching
            .iter()
            .any(|slot| id.is_none_or(|id| id == self.instances[*slot].id.contract))
    }

    /// Searches one slice of history, the latest first, so that live events need not wait long.
    pub fn search(&mut self, now: Time, history: &dyn History) -> StoreResult<()> {
        let Some(&parent) = self.searching.first() else { return Ok(()) };
        self.judge.now = now;
        let own = &self.instances[parent];
        let (joining, end) = (
            own.definition.rule.joining_selectors(),
            own.state.unsearched.unwrap_or(Position::FIRST),
        );
        // Left to itself, the store could go through any number of events before it found a match.
        let any_of = (self.judge.mode != Mode::Live).then_some(&joining[..]);
        let (mut read, mut found, mut rest) = (0, None, None);
        let query = EventQuery { any_of, range: Position::FIRST..end, order: Order::NewestFirst };
        self.judge.past(history).scan_events(&query, &mut |event| {
            if joining.iter().any(|selector| selector.matches(event))
                && let Some(device) = device_of(&event.event_type)
                && self.is_new(parent, device)
            {
                found = Some(SmolStr::from(device));
            }
            read += 1;
            rest = (read == SEARCH_SLICE || found.is_some()).then(|| event.position());
            if rest.is_some() { Scan::Break(()) } else { Scan::Continue(()) }
        })?;
        let step = self.judge.present();
        found.iter().for_each(|device| self.join(parent, device, step));
        let state = &mut self.instances[parent].state;
        state.unsearched = rest.filter(|_| !state.overflowed);
        if state.unsearched.is_none() {
            self.searching.remove(&parent);
            self.touch(parent);
        }
        Ok(())
    }
}
