//! What the engine can tell about its contracts without judging them.

use std::sync::Arc;

use serde::Serialize;
use smol_str::SmolStr;

use super::instance::Instance;
use super::rule::{self, Explanation, Named, Occasion};
use super::{Definition, Engine};
use crate::language::Body;
use crate::model::{
    Contract, ContractId, ContractState, Evidence, History, InstanceId, Latest, Millis, Order,
    Position, Selector, Status, StoreResult, Time, VerdictKind,
};

#[derive(Debug, Clone, PartialEq)]
pub struct ContractStatus {
    /// With its `last_run_date` and `next_run_date`.
    pub contract: Contract,
    pub kind: VerdictKind,
    pub state: ContractState,
    pub status: Status,
}

/// How one device of a contract with `FOR EACH` stands.
#[derive(Debug, Clone, PartialEq)]
pub struct DeviceStatus {
    pub device: SmolStr,
    pub state: ContractState,
    pub status: Status,
}

/// How a contract would be judged on what is known now.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Outlook {
    pub would_hold: bool,
    /// As in "1 of 2 × exercise so far".
    pub summary: String,
    pub evidence: Vec<Evidence>,
    /// The events of which just one more would make it hold.
    #[serde(skip)]
    pub one_short_of: Vec<Selector>,
}

impl Engine {
    /// In the order of their ids.
    pub fn definitions(&self) -> Vec<Arc<Definition>> {
        let contracts = self.contracts.ids().into_iter().filter_map(|id| self.contracts.get(id));
        contracts.map(|contract| Arc::clone(&contract.definition)).collect()
    }

    pub(super) fn own_instance(&self, id: ContractId) -> Option<&Instance> {
        Some(&self.instances[self.contracts.get(id)?.own])
    }

    pub fn contract(&self, id: ContractId, now: Time) -> Option<ContractStatus> {
        let instance = self.own_instance(id)?;
        let slot = instance.plan.slot;
        let (mut contract, status) = (instance.contract(), self.status_of(slot));
        let verdicts = self
            .with_devices(slot)
            .into_iter()
            .filter_map(|slot| self.instances[slot].state.latest);
        contract.last_run_date = verdicts.map(|latest| latest.at).max();
        contract.spec.next_run_date = instance.state.checks.due();
        let state = status.state(&contract.spec, now);
        Some(ContractStatus { contract, kind: instance.definition.kind, state, status })
    }

    /// In the order of their names.
    pub fn devices(&self, id: ContractId, now: Time) -> Option<Vec<DeviceStatus>> {
        let slots = self.with_devices(self.contracts.get(id)?.own).into_iter();
        let of = |instance: &Instance| {
            let status = instance.status();
            Some(DeviceStatus {
                device: instance.id.device.clone()?,
                state: status.state(&instance.definition.spec, now),
                status,
            })
        };
        let mut devices: Vec<_> = slots.filter_map(|slot| of(&self.instances[slot])).collect();
        devices.sort_by(|one, other| one.device.cmp(&other.device));
        Some(devices)
    }

    pub fn statuses(&self) -> impl Iterator<Item = (InstanceId, Status)> {
        self.instances.iter().map(|(slot, instance)| (instance.id.clone(), self.status_of(slot)))
    }

    /// For a trigger that came now, for the next check or deadline, or of a standing contract as
    /// it is; with `FOR EACH`, of the worst device. One that is not watching, or is waiting for
    /// nothing, has none.
    pub fn outlook(
        &mut self,
        id: ContractId,
        now: Time,
        history: &dyn History,
    ) -> StoreResult<Option<Outlook>> {
        self.judge.now = now;
        self.recall_named(id, now, history)?;
        let Some(slot) = self.contracts.get(id).map(|contract| self.worst(contract.own)) else {
            return Ok(None);
        };
        let (instance, judge) = (&self.instances[slot], &mut self.judge);
        let present = Position { time: now, id: judge.last_event + 1 };
        let at_once = match (&instance.definition.rule.body, instance.definition.kind) {
            _ if instance.devices.is_some() => return Ok(None),
            (Body::NeverEvent(_), _) | (_, VerdictKind::Open | VerdictKind::Deadline) => None,
            _ if !instance.is_active(now) || instance.state.unwatched => None,
            (_, VerdictKind::Standing) => Some(Occasion::Step),
            (_, VerdictKind::Triggered) => Some(Occasion::Trigger(None)),
        };
        let at_once = at_once.map(|occasion| (occasion, Position::FIRST..present));
        let Some((occasion, range)) = judge.upcoming(instance).or(at_once) else { return Ok(None) };
        let would_hold = judge.evaluate(instance, occasion, range.clone(), history)?;
        let Explanation { evidence, because } =
            judge.explain(instance, occasion, range, now, history)?;
        let summary = match occasion {
            Occasion::Step => because.trim_end_matches('.').to_owned(),
            _ => {
                rule::so_far(&instance.plan, &judge.findings, &evidence, &judge.tracks, would_hold)
            }
        };
        let one_short_of = rule::one_short_of(&instance.plan, &judge.findings, &judge.tracks);
        Ok(Some(Outlook { would_hold, summary, evidence, one_short_of }))
    }

    /// Tells the judge how the contracts that `id` names stood at `time`.
    pub(super) fn recall_named(
        &mut self,
        id: ContractId,
        time: Time,
        history: &dyn History,
    ) -> StoreResult<()> {
        self.judge.named.clear();
        let mut place = 0;
        while let Some(&named) =
            self.contracts.get(id).and_then(|contract| contract.named.get(place))
        {
            let recalled = self.recall(named, time, history)?;
            self.judge.named.push(recalled);
            place += 1;
        }
        Ok(())
    }

    fn recall(&mut self, id: ContractId, time: Time, history: &dyn History) -> StoreResult<Named> {
        let slot = self.contracts.get(id).map(|contract| self.worst(contract.own));
        let instance = slot.map(|slot| &mut self.instances[slot]);
        let Some(instance) = instance.filter(|instance| instance.is_active(time)) else {
            return Ok(Named::Inactive);
        };
        // Which device was the worst at an earlier time is not known.
        if instance.parent.is_some() || instance.state.latest.is_none_or(|latest| latest.at <= time)
        {
            let Status { kept, latest, .. } = instance.status();
            return Ok(Named::Active(
                latest.map(|latest| Latest { kept: kept.unwrap_or(latest.kept), ..latest }),
            ));
        }
        if let Some((_, latest)) =
            instance.recalled.as_ref().filter(|(span, _)| span.contains(&time))
        {
            return Ok(Named::Active(*latest));
        }
        let nearest = |range, order| {
            let first = self.judge.past(history).first_verdict(&instance.id.verdicts(range, order));
            first.map(|verdict| verdict.as_ref().map(Latest::from))
        };
        let cut = Position::start_of(time + Millis(1));
        let latest = nearest(Position::FIRST..cut, Order::NewestFirst)?;
        let next = nearest(cut..Position::LAST, Order::OldestFirst)?;
        let span =
            latest.map_or(Time::MIN, |latest| latest.at)..next.map_or(cut.time, |next| next.at);
        instance.recalled = Some((span, latest));
        Ok(Named::Active(latest))
    }
}
