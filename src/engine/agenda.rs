//! Decides whose turn it is when several contracts have something to judge at one instant.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::Engine;
use super::contracts::Running;
use super::judge::Judge;
use crate::model::{ContractId, History, Time};

/// An event that ends one wait and starts the next does so in this order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Role {
    Timer(Time),
    Goal,
    Trigger,
}

/// Something for one contract to do. Timers come before events, and events in their order.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Call {
    /// A place in the judge's `causes`.
    pub cause: Option<usize>,
    pub contract: ContractId,
    pub role: Role,
}

/// Calls by their contracts' ranks, so that one which `KEPT` names goes first.
pub type Agenda = BinaryHeap<Reverse<(usize, Call)>>;

impl Engine {
    /// Fires the timers of the earliest instant that has come, and says whether there was one.
    pub(super) fn fire_earliest<H: History>(&mut self, history: &H) -> Result<bool, H::Error> {
        let earliest = self.timers.first().map(|(time, _)| *time);
        let Some(instant) = earliest.filter(|time| *time <= self.judge.now) else {
            return Ok(false);
        };
        while let Some(&(_, id)) = self.timers.first().filter(|(time, _)| *time == instant) {
            self.timers.pop_first();
            if let Some(contract) = self.contracts.get_mut(id) {
                contract.timer = None;
                self.judge.limit_catch_up(contract);
                self.judge.calls.push(Call {
                    cause: None,
                    contract: id,
                    role: Role::Timer(instant),
                });
            }
        }
        self.work(history)?;
        Ok(true)
    }

    /// Answers the judge's calls, and those that their violations bring about.
    pub(super) fn work<H: History>(&mut self, history: &H) -> Result<(), H::Error> {
        while !(self.judge.calls.is_empty() && self.agenda.is_empty()) {
            for call in self.judge.calls.drain(..) {
                let contract = self.contracts.get(call.contract);
                let concerned = contract
                    .filter(|contract| call.role != Role::Goal || !contract.state.waits.is_empty());
                self.agenda.extend(concerned.map(|contract| Reverse((contract.rank, call))));
            }
            let Some(Reverse((rank, call))) = self.agenda.pop() else { break };
            self.answer(call, rank > 0, history)?;
        }
        self.judge.causes.clear();
        Ok(())
    }

    fn answer<H: History>(
        &mut self,
        call: Call,
        names_others: bool,
        history: &H,
    ) -> Result<(), H::Error> {
        let cause = call.cause.and_then(|place| self.judge.causes.get(place)).cloned();
        if names_others {
            let due = || self.contracts.get(call.contract)?.state.checks.due();
            let time = cause.as_ref().map(|cause| cause.trigger.timestamp).or_else(due);
            self.recall_named(call.contract, time.unwrap_or(self.judge.now), history)?;
        }
        let Some(contract) = self.contracts.get_mut(call.contract) else { return Ok(()) };
        let (verdicts, waits) = (self.judge.last_verdict, contract.state.waits.len());
        match (call.role, &cause) {
            (Role::Timer(instant), _) => self.judge.timer(contract, instant, history)?,
            (Role::Trigger, Some(cause)) => self.judge.trigger(contract, cause, history)?,
            (Role::Goal | Role::Trigger, _) => self.judge.complete_waits(contract, history)?,
        }
        let idle = match call.role {
            Role::Timer(_) => false,
            Role::Goal => verdicts == self.judge.last_verdict,
            Role::Trigger => {
                verdicts == self.judge.last_verdict && waits + contract.state.waits.len() == 0
            }
        };
        if !idle {
            self.touch(call.contract);
        }
        Ok(())
    }

    /// Notes that a contract has changed, and sets its timer accordingly.
    pub(super) fn touch(&mut self, id: ContractId) {
        let Some(contract) = self.contracts.get_mut(id) else { return };
        if !std::mem::replace(&mut contract.changed, true) {
            self.changed.push(id);
        }
        self.set_timer(id);
    }

    pub(super) fn set_timer(&mut self, id: ContractId) {
        let Some(contract) = self.contracts.get_mut(id) else { return };
        let wanted = self.judge.next_timer(contract);
        let set = std::mem::replace(&mut contract.timer, wanted);
        if set != wanted {
            set.map(|time| self.timers.remove(&(time, id)));
            self.timers.extend(wanted.map(|time| (time, id)));
        }
    }

    pub(super) fn update_all(&mut self, update: fn(&Judge, &mut Running)) {
        for id in self.contracts.ids() {
            let Some(contract) = self.contracts.get_mut(id) else { continue };
            let before = contract.state.clone();
            update(&self.judge, contract);
            if contract.state != before {
                self.touch(id);
            }
        }
    }
}
