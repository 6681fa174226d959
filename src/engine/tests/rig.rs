//! An engine with a history and saved records, driven as the daemon drives it.

use std::cell::Cell;
use std::collections::BTreeMap;

use crate::engine::{Engine, Start};
use crate::model::{
    ContractId, ContractSpec, Event, EventQuery, History, InstanceId, Invalid, Locality, Location,
    Order, Position, Scan, StoreResult, Time, TimeZone, Verdict, VerdictQuery, Visitor,
};

#[derive(Default)]
pub struct Memory {
    pub events: BTreeMap<Position, Event>,
    pub verdicts: BTreeMap<Position, Verdict>,
    /// How many scans there have been, and items that they passed.
    pub effort: Cell<usize>,
}

impl Memory {
    fn scan<'a, T: 'a>(
        &self,
        mut items: impl DoubleEndedIterator<Item = &'a T>,
        order: Order,
        mut visit: impl FnMut(&T) -> Scan,
    ) -> StoreResult<()> {
        self.effort.update(|effort| effort + 1);
        let counting = |item| {
            self.effort.update(|effort| effort + 1);
            visit(item)
        };
        let _ = match order {
            Order::OldestFirst => items.try_for_each(counting),
            Order::NewestFirst => items.rev().try_for_each(counting),
        };
        Ok(())
    }
}

impl History for Memory {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        let events = self.events.range(query.range.clone()).map(|(_, event)| event);
        self.scan(events.filter(|event| query.matches(event)), query.order, visit)
    }

    fn scan_verdicts(&self, query: &VerdictQuery, visit: Visitor<'_, Verdict>) -> StoreResult<()> {
        let verdicts = self.verdicts.range(query.range.clone()).map(|(_, verdict)| verdict);
        self.scan(verdicts.filter(|verdict| query.matches(verdict)), query.order, visit)
    }
}

pub struct Rig {
    pub engine: Engine,
    pub history: Memory,
    pub zone: TimeZone,
    pub location: Option<Location>,
    pub now: Time,
    /// In the order of judging.
    pub verdicts: Vec<Verdict>,
    pub warnings: Vec<Event>,
    /// The most verdicts in one commit.
    pub largest_commit: usize,
    pub contract_writes: usize,
    records: BTreeMap<ContractId, String>,
    devices: BTreeMap<InstanceId, String>,
    progress: String,
    last_event: u64,
}

impl Rig {
    pub fn new(zone: TimeZone, now: Time) -> Self {
        let start = Start {
            locality: zone.clone().into(),
            devices: Vec::new(),
            oldest: None,
            contracts: Vec::new(),
            progress: Default::default(),
            last_event: 0,
            last_verdict: 0,
        };
        Self {
            engine: Engine::start(start, now),
            history: Memory::default(),
            zone,
            now,
            verdicts: Vec::new(),
            warnings: Vec::new(),
            largest_commit: 0,
            contract_writes: 0,
            records: BTreeMap::new(),
            devices: BTreeMap::new(),
            location: None,
            progress: "{}".to_owned(),
            last_event: 0,
        }
    }

    pub fn locality(&self) -> Locality {
        Locality { zone: self.zone.clone(), location: self.location }
    }

    pub fn import(&mut self, events: Vec<Event>) {
        self.engine.import(events, self.now);
        self.engine.end_import(self.now);
        self.settle();
    }

    /// What the writer does after each input.
    pub fn settle(&mut self) {
        self.engine.advance(self.now, &self.history).unwrap();
        while self.engine.is_searching(None) {
            self.commit();
            self.engine.search(self.now, &self.history).unwrap();
            self.engine.advance(self.now, &self.history).unwrap();
        }
    }

    pub fn commit(&mut self) {
        let changes = self.engine.take_changes();
        self.largest_commit = self.largest_commit.max(changes.verdicts.len());
        for event in changes.events {
            self.last_event += 1;
            assert_eq!(event.id, self.last_event);
            self.warnings.extend(event.warned_contract().map(|_| event.clone()));
            self.history.events.insert(event.position(), event);
        }
        for verdict in changes.verdicts {
            assert_eq!(verdict.id, self.verdicts.len() as u64 + 1);
            let stored =
                verdict.event_id.map(|id| &self.history.events[&Position { time: verdict.at, id }]);
            assert_eq!(stored, verdict.violation_event().as_ref());
            self.history.verdicts.insert(verdict.position(), verdict.clone());
            self.verdicts.push(verdict);
        }
        for (id, saved) in changes.contracts {
            self.contract_writes += 1;
            match saved {
                Some(saved) => self.records.insert(id, serde_json::to_string(&saved).unwrap()),
                None => self.records.remove(&id),
            };
        }
        for (id, saved) in changes.devices {
            self.contract_writes += 1;
            match saved {
                Some(saved) => self.devices.insert(id, serde_json::to_string(&saved).unwrap()),
                None => self.devices.remove(&id),
            };
        }
        if let Some(progress) = changes.progress {
            self.progress = serde_json::to_string(&progress).unwrap();
        }
    }

    /// Starts again from what is stored, holding as after an outage until `back`.
    pub fn start_again(&mut self, back: Time) {
        self.commit();
        let start = Start {
            locality: self.locality(),
            devices: self
                .devices
                .iter()
                .map(|(id, json)| (id.clone(), serde_json::from_str(json).unwrap()))
                .collect(),
            oldest: self.history.events.keys().next().map(|first| first.time),
            contracts: self
                .records
                .values()
                .map(|json| serde_json::from_str(json).unwrap())
                .collect(),
            progress: serde_json::from_str(&self.progress).unwrap(),
            last_event: self.last_event,
            last_verdict: self.verdicts.len() as u64,
        };
        self.engine = Engine::start(start, back);
        self.engine.hold(std::mem::replace(&mut self.now, back), back);
    }

    /// A restart that takes no time, and leaves a hold in place.
    pub fn restart(&mut self) {
        let was_holding = self.engine.is_holding();
        self.start_again(self.now);
        if !was_holding {
            self.release();
        }
    }

    pub fn release_step(&mut self) {
        self.engine.release(self.now, &self.history).unwrap();
        self.commit();
    }

    pub fn release(&mut self) {
        while self.engine.is_holding() {
            self.release_step();
        }
    }

    /// Wakes at each due time on the way, as the timer does.
    pub fn run_to(&mut self, time: Time) {
        assert!(self.now <= time, "the clock cannot run backwards");
        while let Some(due) = self.engine.next_due().filter(|due| *due <= time) {
            self.now = self.now.max(due);
            self.engine.advance(self.now, &self.history).unwrap();
            self.commit();
        }
        self.now = time;
    }

    /// Sends events together, and leaves them uncommitted.
    pub fn offer(&mut self, events: impl IntoIterator<Item = Event>) {
        self.offer_from(events.into_iter().collect(), false);
    }

    pub fn offer_from(&mut self, events: Vec<Event>, device: bool) {
        self.engine.events(events, (self.now, device), &self.history).unwrap();
        self.engine.advance(self.now, &self.history).unwrap();
    }

    pub fn send(&mut self, events: impl IntoIterator<Item = Event>) {
        self.offer(events);
        self.commit();
    }

    pub fn save(
        &mut self,
        id: Option<ContractId>,
        spec: ContractSpec,
    ) -> Result<ContractId, Invalid> {
        let saved = self.engine.save_contract(id, spec, self.now, &self.history).unwrap();
        self.settle();
        self.commit();
        saved
    }

    /// Deletes every verdict, and every event that the engine does not ask to be spared.
    pub fn prune(&mut self) {
        self.commit();
        let Ok(Some(needs)) = self.engine.needs(self.now, &self.history) else { return };
        self.history.verdicts.clear();
        self.history.events.retain(|place, event| {
            needs.iter().any(|(selector, from)| from <= place && selector.matches(event))
        });
    }
}
