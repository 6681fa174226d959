//! Wakes instances, and decides whose turn it is when several have work at one instant.

use std::cmp::Reverse;

use super::Engine;
use super::call::{Call, Role, Slot};
use super::instance::Instance;
use super::judge::{Judge, Mode};
use crate::model::{History, Latest, Position, StoreResult, Time, VerdictKind};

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
            let is_alone = self.judge.calls.len() == 1 && self.agenda.is_empty();
            while let Some(call) = self.judge.calls.pop() {
                let instance = &self.instances[call.slot];
                if call.role != Role::Goal
                    || !instance.state.waits.is_empty()
                    || instance.is_ongoing()
                {
                    let rank = self.contracts.rank(&instance.definition);
                    if is_alone {
                        self.answer(call, rank > 0, history)?;
                        break;
                    }
                    self.agenda.push(Reverse((rank, call.cause, instance.id.clone(), call)));
                }
            }
            if let Some(Reverse((rank, .., call))) = self.agenda.pop() {
                self.answer(call, rank > 0, history)?;
            }
        }
        self.judge.causes.clear();
        if let Some(origin) = self.judge.new_origin.take() {
            self.slots().into_iter().for_each(|slot| self.step_again(slot, origin.next()));
        }
        Ok(())
    }

    fn answer(
        &mut self,
        Call { role, slot, cause }: Call,
        names_others: bool,
        history: &dyn History,
    ) -> StoreResult<()> {
        let cause = cause.and_then(|place| self.judge.causes.get(place)).cloned();
        let time = match role {
            Role::Timer(instant) => instant,
            _ => cause.as_ref().map_or(self.judge.now, |cause| cause.trigger.timestamp),
        };
        let outcome =
            |engine: &Self| (engine.judge.last_verdict, engine.instances[slot].state.ended);
        let (before, held) = (outcome(self), self.is_holding() && cause.is_some());
        let mut changed = false;
        if let (Role::Step, Some(cause)) = (role, &cause) {
            self.recall_for(slot, names_others.then_some(time), history)?;
            changed = self.judge.follow(&mut self.instances[slot], cause, held, history)?;
        }
        // At each step the guard is settled first.
        while let steps = self.instances[slot].steps
            && !held
            && steps.next.time <= time
            && steps.put_off_to <= self.judge.now
        {
            self.recall_for(slot, names_others.then_some(steps.next.time), history)?;
            changed |= self.judge.step(&mut self.instances[slot], history)?;
        }
        let about = self.instances[slot].state.checks.due().unwrap_or(time);
        self.recall_for(slot, names_others.then_some(about), history)?;
        let instance = &mut self.instances[slot];
        let waits = instance.state.waits.len();
        match (role, &cause) {
            (Role::Timer(instant), _) => changed |= self.judge.timer(instance, instant, history)?,
            (Role::Trigger, Some(cause)) => {
                self.judge.trigger(instance, cause, history)?;
                changed |= waits + instance.state.waits.len() > 0;
            }
            (Role::Goal | Role::Trigger, _) => self.judge.complete_waits(instance, history)?,
            (Role::Step | Role::Join, _) => {}
        }
        if changed || before != outcome(self) {
            self.touch(slot);
        } else if role != Role::Goal {
            self.set_timer(slot);
        }
        Ok(())
    }

    fn recall_for(
        &mut self,
        slot: Slot,
        time: Option<Time>,
        history: &dyn History,
    ) -> StoreResult<()> {
        time.map_or(Ok(()), |time| {
            self.recall_named(self.instances[slot].id.contract, time, history)
        })
    }

    pub(super) fn step_again(&mut self, slot: Slot, step: Position) {
        self.instances[slot].step_again(step);
        self.set_timer(slot);
    }

    /// Notes that an instance has changed, and sets its timer accordingly.
    pub(super) fn touch(&mut self, slot: Slot) {
        let status = self.status_of(slot);
        let instance = &mut self.instances[slot];
        if !std::mem::replace(&mut instance.changed, true) {
            self.changed.push(slot);
        }
        // Each turn for better or worse is reported, even if the same commit undoes it.
        let before = std::mem::replace(&mut instance.reported, status.outcome());
        if before != status.outcome() && self.judge.mode == Mode::Live {
            self.judge.output.statuses.push((instance.id.clone(), Some(status)));
        }
        if let Some(parent) = instance.parent {
            if self.rank_device(parent, slot, &status) {
                self.touch(parent);
            }
        } else if before.0 != status.kept {
            self.reconsider_naming(
                slot,
                status.latest.filter(|latest| Some(latest.kept) == status.kept),
            );
        }
        self.set_timer(slot);
    }

    /// A standing rule's `KEPT` changes with the contract that it names.
    pub(super) fn reconsider_naming(&mut self, slot: Slot, verdict: Option<Latest>) {
        let naming = self.contracts.naming(self.instances[slot].id.contract);
        let standing = naming.filter(|other| other.definition.kind == VerdictKind::Standing);
        let slots: Vec<Slot> = standing.flat_map(|other| self.with_devices(other.own)).collect();
        let time = verdict.map_or(self.judge.now, |verdict| verdict.at);
        for slot in slots {
            let step = Position { time, id: self.judge.last_event + 1 };
            self.step_again(slot, step.max(self.instances[slot].steps.taken));
        }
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
            self.set_timer(slot);
        }
    }
}
