//! Wakes instances, and decides whose turn it is when several have work at one instant.

use std::cmp::Reverse;

use super::Engine;
use super::call::{Call, Role, Slot};
use super::instance::Instance;
use super::judge::{Judge, Mode};
use crate::model::{History, StoreResult};

impl Engine {
    /// Fires the timers of the earliest instant that has come, and says whether there was one.
    pub(super) fn fire_earliest(&mut self, history: &dyn History) -> StoreResult<bool> {
        let earliest = self.timers.first().map(|(time, _)| *time);
        let Some(instant) = earliest.filter(|time| *time <= self.judge.now) else {
            return Ok(false);
        };
        while let Some(&(_, slot)) = self.timers.first().filter(|(time, _)| *time == instant) {
            self.timers.pop_first();
            self.instances[slot].timer = None;
            self.judge.limit_catch_up(&mut self.instances[slot]);
            self.judge.calls.push(Call { role: Role::Timer(instant), slot, cause: None });
        }
        self.work(history)?;
        Ok(true)
    }

    /// Answers the judge's calls, and those that their violations bring about.
    pub(super) fn work(&mut self, history: &dyn History) -> StoreResult<()> {
        while !(self.judge.calls.is_empty() && self.agenda.is_empty()) {
            for call in self.judge.calls.drain(..) {
                let instance = &self.instances[call.slot];
                if call.role != Role::Goal
                    || !instance.state.waits.is_empty()
                    || instance.is_ongoing()
                {
                    let rank = self.contracts.get(instance.id.contract).map_or(0, |own| own.rank);
                    self.agenda.push(Reverse((rank, call.cause, instance.id.clone(), call)));
                }
            }
            let Some(Reverse((rank, .., call))) = self.agenda.pop() else { break };
            self.answer(call, rank > 0, history)?;
        }
        self.judge.causes.clear();
        Ok(())
    }

    fn answer(
        &mut self,
        Call { role, slot, cause }: Call,
        names_others: bool,
        history: &dyn History,
    ) -> StoreResult<()> {
        let cause = cause.and_then(|place| self.judge.causes.get(place)).cloned();
        if names_others {
            let Instance { id, state, .. } = &self.instances[slot];
            let time = cause.as_ref().map(|cause| cause.trigger.timestamp).or(state.checks.due());
            self.recall_named(id.contract, time.unwrap_or(self.judge.now), history)?;
        }
        let instance = &mut self.instances[slot];
        let outcome =
            |judge: &Judge, instance: &Instance| (judge.last_verdict, instance.state.ended);
        let (before, waits) = (outcome(&self.judge, instance), instance.state.waits.len());
        match (role, &cause) {
            (Role::Timer(instant), _) => self.judge.timer(instance, instant, history)?,
            (Role::Trigger, Some(cause)) => self.judge.trigger(instance, cause, history)?,
            (Role::Goal | Role::Trigger, _) => self.judge.complete_waits(instance, history)?,
        }
        let changed = match role {
            Role::Timer(_) => true,
            Role::Goal => false,
            Role::Trigger => waits + instance.state.waits.len() > 0,
        };
        if changed || before != outcome(&self.judge, instance) {
            self.touch(slot);
        }
        Ok(())
    }

    /// Notes that an instance has changed, and sets its timer accordingly.
    pub(super) fn touch(&mut self, slot: Slot) {
        let instance = &mut self.instances[slot];
        if !std::mem::replace(&mut instance.changed, true) {
            self.changed.push(slot);
        }
        // Each turn for better or worse is reported, even if the same commit undoes it.
        let status = instance.status();
        let flags = status.outcome();
        if std::mem::replace(&mut instance.reported, flags) != flags
            && self.judge.mode == Mode::Live
        {
            self.judge.output.statuses.push((instance.id.clone(), Some(status)));
        }
        self.set_timer(slot);
    }

    pub(super) fn set_timer(&mut self, slot: Slot) {
        let instance = &mut self.instances[slot];
        let wanted = self.judge.next_timer(instance);
        let set = std::mem::replace(&mut instance.timer, wanted);
        if set != wanted {
            set.map(|time| self.timers.remove(&(time, slot)));
            self.timers.extend(wanted.map(|time| (time, slot)));
        }
    }

    pub(super) fn slots(&self) -> Vec<Slot> {
        self.instances.iter().map(|(slot, _)| slot).collect()
    }

    pub(super) fn update_all(&mut self, update: fn(&Judge, &mut Instance)) {
        for slot in self.slots() {
            let before = self.instances[slot].state.clone();
            update(&self.judge, &mut self.instances[slot]);
            if self.instances[slot].state != before {
                self.touch(slot);
            }
        }
    }
}
