//! Creating, changing and deleting contracts.

use std::sync::Arc;

use super::Engine;
use super::call::Slot;
use super::definition::Definition;
use super::instance::Instance;
use super::saved::{SavedContract, SavedDevice, State};
use super::schedule::Schedule;
use crate::language::{Body, Rule, rename_kept};
use crate::model::{
    ContractId, ContractSpec, Event, History, InstanceId, Invalid, Millis, Position, StoreResult,
    Time, limits,
};

/// How many of a contract's pauses are remembered.
const PAUSES_KEPT: usize = 8;

/// A change that has passed every check.
struct Edit {
    definition: Definition,
    named: Vec<ContractId>,
    /// The contracts whose rules follow a change of name.
    followers: Vec<Definition>,
}

impl Engine {
    /// Creates a contract, or replaces the one with this id. A refusal changes nothing.
    pub fn save_contract(
        &mut self,
        id: Option<ContractId>,
        spec: ContractSpec,
        now: Time,
        history: &dyn History,
    ) -> StoreResult<Result<ContractId, Invalid>> {
        let edit = match self.check_edit(id, spec) {
            Ok(edit) => edit,
            Err(refusal) => return Ok(Err(refusal)),
        };
        // What was due belongs to the contract as it was.
        self.advance(now, history)?;
        let id = edit.definition.id;
        self.apply(edit);
        self.search(now, history)?;
        self.advance(now, history)?;
        Ok(Ok(id))
    }

    pub fn delete_contract(&mut self, id: ContractId, now: Time) -> Result<(), Invalid> {
        self.judge.now = now;
        if let Some(other) = self.contracts.naming(id).next() {
            return Err(Invalid::new(format!(
                "\"{}\" names this contract with KEPT. Change or delete that one first.",
                other.definition.spec.name
            )));
        }
        let contract = self.contracts.remove(id).ok_or_else(|| no_such_contract(id))?;
        self.forget_devices(contract.own);
        self.uninstall(contract.own);
        self.judge.output.contracts.push((id, None));
        self.judge.output.definitions_changed = true;
        Ok(())
    }

    fn check_edit(&self, id: Option<ContractId>, spec: ContractSpec) -> Result<Edit, Invalid> {
        let old =
            id.map(|id| self.contracts.get(id).ok_or_else(|| no_such_contract(id))).transpose()?;
        let definition = Definition::parse(id.unwrap_or(self.progress.last_contract + 1), spec)?;
        self.check_room(&definition)?;
        definition.check_location(self.judge.calendar.location)?;
        let named = self.contracts.resolve(&definition)?;
        self.contracts.refuse_cycle(definition.id, &named)?;
        let renamed =
            old.map(|old| &old.definition.spec).filter(|old| old.name != definition.spec.name);
        let followers = renamed.into_iter().flat_map(|old| {
            self.contracts.naming(definition.id).map(|follower| {
                let Definition { id, spec, .. } = &*follower.definition;
                let conditions = rename_kept(&spec.conditions, &old.name, &definition.spec.name);
                Definition::parse(*id, ContractSpec { conditions, ..spec.clone() }).map_err(
                    |refusal| {
                        let place = format!("This name does not fit the rule of \"{}\"", spec.name);
                        Invalid::field("name", refusal.at(place).message)
                    },
                )
            })
        });
        let followers = followers.collect::<Result<_, _>>()?;
        Ok(Edit { definition, named, followers })
    }

    pub(super) fn check_room(&self, definition: &Definition) -> Result<(), Invalid> {
        let name = &definition.spec.name;
        if self.contracts.id_of(name).is_some_and(|other| other != definition.id) {
            let message =
                format!("There is already a contract named \"{name}\". Choose another name.");
            return Err(Invalid::field("name", message));
        }
        if self.contracts.len() >= limits::CONTRACTS && self.contracts.get(definition.id).is_none()
        {
            let most = limits::CONTRACTS;
            return Err(Invalid::new(format!(
                "There can be at most {most} contracts. Delete one first."
            )));
        }
        Ok(())
    }

    fn apply(&mut self, Edit { mut definition, named, followers }: Edit) {
        let id = definition.id;
        let old = self.contracts.get(id).map(|old| Arc::clone(&old.definition));
        let anchored = self.settle_anchor(&mut definition.spec, id);
        if old.is_none() {
            (self.progress.last_contract, self.progress_changed) = (id, true);
        }
        let joining = definition.rule.joining_selectors();
        let same_devices = old.as_ref().is_some_and(|old| old.rule.joining_selectors() == joining);
        if let Some(own) = self.contracts.get(id).map(|old| old.own).filter(|_| !same_devices) {
            self.forget_devices(own);
        }
        let slot = self.replace(definition, named);
        if !same_devices && !joining.is_empty() {
            self.begin_search(slot, Position::LAST);
        }
        for follower in followers {
            let named = self.contracts.get(follower.id).map(|contract| contract.named.clone());
            let slot = self.replace(follower, named.unwrap_or_default());
            self.touch(slot);
        }
        for slot in self.with_devices(slot) {
            self.restart(slot, old.as_deref(), anchored);
        }
        // Pausing it, or moving its times, changes what `KEPT` says of it.
        self.reconsider_naming(slot, None);
        self.judge.output.definitions_changed = true;
    }

    /// Has an instance go on under the definition that it has just been given.
    fn restart(&mut self, slot: Slot, old: Option<&Definition>, anchored: bool) {
        let (now, present) = (self.judge.now, self.judge.present());
        let instance = &mut self.instances[slot];
        let is_new_rule = carry_over(instance, old, now);
        if is_new_rule || old.is_none_or(|old| !old.spec.enabled || is_put_off(&old.spec, now)) {
            instance.begin_at(present);
        }
        instance.step_again(present);
        let ContractSpec { enabled, frequency, .. } = instance.definition.spec;
        let was_running =
            old.is_some_and(|old| old.spec.enabled && old.spec.frequency == frequency);
        instance.update_checks(&self.judge.calendar.zone, |checks, schedule| {
            match (anchored, was_running) {
                _ if !enabled => {}
                // An anchor that is already past gives one check, for the latest due time.
                (true, _) => checks.run_after(schedule, schedule.up_to(now) - Millis(1)),
                (false, true) => checks.carry_on(schedule, now),
                (false, false) => checks.run_after(schedule, now),
            }
        });
        self.judge.begin_heartbeat(instance, present);
        self.touch(slot);
    }

    /// Turns a saved `next_run_date` into the anchor, and says whether that is a new one.
    fn settle_anchor(&self, spec: &mut ContractSpec, id: ContractId) -> bool {
        let old = self.own_instance(id).filter(|_| spec.frequency.is_some());
        let anchor = old.and_then(|old| old.definition.spec.next_run_date);
        let is_new = spec.next_run_date.is_some_and(|given| {
            let shown = |old: &Instance| {
                Schedule::of(&old.definition.spec, &self.judge.calendar.zone)
                    .is_some_and(|schedule| old.state.checks.has_shown(schedule, given))
            };
            Some(given) != anchor && !old.is_some_and(shown)
        });
        if !is_new {
            spec.next_run_date = anchor;
        }
        is_new
    }

    /// Puts `definition` in the place of the one with its id, whose state it takes over.
    fn replace(&mut self, definition: Definition, named: Vec<ContractId>) -> Slot {
        let (id, definition) = (definition.id, Arc::new(definition));
        let slot = match self.contracts.remove(id) {
            Some(old) => {
                for slot in self.with_devices(old.own) {
                    self.instances[slot].redefine(Arc::clone(&definition), &mut self.judge.tracks);
                }
                self.contracts.insert(definition, old.own);
                old.own
            }
            None => {
                let state = State { first_event: self.judge.last_event + 1, ..State::default() };
                self.install(definition, self.judge.now, state)
            }
        };
        self.contracts.link(id, named);
        slot
    }

    pub(super) fn install(
        &mut self,
        definition: Arc<Definition>,
        created_at: Time,
        state: State,
    ) -> Slot {
        let slot = self.instances.vacant_key();
        self.contracts.insert(Arc::clone(&definition), slot);
        self.instances.insert(Instance::new(
            slot,
            None,
            definition,
            created_at,
            state,
            &mut self.judge.tracks,
        ))
    }

    pub(super) fn uninstall(&mut self, slot: Slot) {
        let instance = self.instances.remove(slot);
        instance.timer.map(|time| self.timers.remove(&(time, slot)));
        self.changed.retain(|changed| *changed != slot);
        instance.plan.withdraw(&mut self.judge.tracks);
        instance.plan.release(&mut self.judge.tracks);
        self.judge.output.devices.extend(instance.parent.map(|_| (instance.id.clone(), None)));
        self.judge.output.statuses.push((instance.id, None));
    }

    pub(super) fn restore(
        &mut self,
        saved: Vec<SavedContract>,
        devices: Vec<(InstanceId, SavedDevice)>,
    ) {
        let mut faults = Vec::new();
        for SavedContract { contract, mut state } in saved {
            self.progress.last_contract = self.progress.last_contract.max(contract.id);
            // Format 1 did not note that a pause ends the trouble.
            state.ended |= !contract.spec.enabled;
            match Definition::parse(contract.id, contract.spec) {
                Ok(definition) => {
                    faults.extend(
                        definition
                            .check_location(self.judge.calendar.location)
                            .err()
                            .map(|fault| (contract.id, fault)),
                    );
                    let is_searching = state.unsearched.is_some();
                    let slot = self.install(Arc::new(definition), contract.created_at, state);
                    self.searching.extend(is_searching.then_some(slot));
                }
                Err(fault) => faults.push((contract.id, fault)),
            }
        }
        for (InstanceId { contract, device }, SavedDevice(state)) in devices {
            if let Some((contract, device)) = self.contracts.get(contract).zip(device) {
                self.install_device(contract.own, device, state);
            }
        }
        for slot in self.slots() {
            let settled = self.instances[slot].state.settled;
            self.step_again(slot, settled.unwrap_or(Position::LAST));
        }
        faults.extend(self.contracts.link_all());
        for (id, fault) in faults {
            let words = format!("Contract {id} cannot be judged as it is stored. {fault}");
            self.notices.push(Event::notice("contract:unreadable", words, self.judge.now));
        }
    }
}

/// Drops the state that an edit makes meaningless, notes a pause or its end, and says whether
/// the rule is a new one.
fn carry_over(instance: &mut Instance, old: Option<&Definition>, now: Time) -> bool {
    let new = Arc::clone(&instance.definition);
    let is_new_rule =
        old.is_some_and(|old| !same_rule(&old.rule, &new.rule) || old.kind != new.kind);
    if is_new_rule || !new.spec.enabled || is_put_off(&new.spec, now) {
        instance.end_trouble(None);
    }
    let state = &mut instance.state;
    if is_new_rule {
        (state.last_wait, state.warned) = (None, None);
        state.waits.clear();
        state.credits.clear();
    }
    // A wait goes with a trigger that is no longer in range, and a heartbeat's with its start.
    let start_moved = old.is_some_and(|old| old.spec.start_time != new.spec.start_time);
    state.waits.retain(|wait| {
        let is_ahead = !wait.cause.is_event() && now < wait.from.time;
        new.spec.is_active(wait.from.time) && !(start_moved && is_ahead)
    });
    if !new.spec.enabled || new.spec.frequency.is_none() {
        state.checks.stop();
    }
    if !new.spec.enabled {
        state.paused_since.get_or_insert(now);
    } else if let Some(since) = state.paused_since.take() {
        state.pauses.drain(..state.pauses.len().saturating_sub(PAUSES_KEPT - 1));
        state.pauses.push(since..now);
    }
    is_new_rule
}

/// A later start is a pause that ends by itself.
fn is_put_off(spec: &ContractSpec, now: Time) -> bool {
    spec.start_time.is_some_and(|start| now < start)
}

/// `WITHIN 1h` and `WITHIN 60m` are the same wait.
fn same_rule(old: &Rule, new: &Rule) -> bool {
    match (&old.body, &new.body) {
        (
            Body::Expect { trigger, goal, within },
            Body::Expect { trigger: next, goal: aim, within: wait },
        ) => {
            (&old.scope, &old.guard, trigger, goal, within.length)
                == (&new.scope, &new.guard, next, aim, wait.length)
        }
        _ => old == new,
    }
}

fn no_such_contract(id: ContractId) -> Invalid {
    Invalid::new(format!("There is no contract {id}."))
}
