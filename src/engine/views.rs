//! What the engine can tell about its contracts without judging them.

use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;

use super::call::Slot;
use super::instance::Instance;
use super::memory::TrackId;
use super::rule::{self, Named, Occasion, Reach};
use super::{Definition, Engine};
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

/// How a contract would be judged on what is known now.
#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Outlook {
    pub would_hold: bool,
    /// As in "1 of 2 × exercise so far".
    pub summary: String,
    pub evidence: Vec<Evidence>,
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
        let (mut contract, status) = (instance.contract(), instance.status());
        contract.spec.next_run_date = instance.state.checks.due();
        let state = status.state(&contract.spec, now);
        Some(ContractStatus { contract, kind: instance.definition.kind, state, status })
    }

    pub fn statuses(&self) -> impl Iterator<Item = (InstanceId, Status)> {
        self.instances.iter().map(|(_, instance)| (instance.id.clone(), instance.status()))
    }

    /// For a trigger that came now, or for the next check or deadline. A contract that is not
    /// active, or is waiting for nothing, has none.
    pub fn outlook(
        &mut self,
        id: ContractId,
        now: Time,
        history: &dyn History,
    ) -> StoreResult<Option<Outlook>> {
        self.recall_named(id, now, history)?;
        let Some(slot) = self.contracts.get(id).map(|contract| contract.own) else {
            return Ok(None);
        };
        let (instance, judge) = (&self.instances[slot], &mut self.judge);
        let present = Position { time: now, id: judge.last_event + 1 };
        let is_triggered =
            instance.definition.kind == VerdictKind::Triggered && instance.is_active(now);
        let triggered = is_triggered.then_some((Occasion::Trigger, Position::FIRST..present));
        let Some((occasion, range)) = judge.upcoming(instance).or(triggered) else {
            return Ok(None);
        };
        let would_hold = judge.evaluate(instance, occasion, range.clone(), history)?;
        let evidence = judge.evidence(instance, occasion, range, now);
        let summary =
            rule::so_far(&instance.plan, &judge.findings, &evidence, &judge.tracks, would_hold);
        Ok(Some(Outlook { would_hold, summary, evidence }))
    }

    /// What pruning must spare: each selector's matches from a position on. During a hold there is
    /// no telling, and nothing may be pruned.
    pub fn needs(
        &mut self,
        now: Time,
        history: &dyn History,
    ) -> StoreResult<Option<Vec<(Selector, Position)>>> {
        if self.is_holding() {
            return Ok(None);
        }
        let mut needed: HashMap<TrackId, Position> = HashMap::default();
        for slot in self.slots() {
            self.needs_of(slot, now, history, &mut |track, from| {
                needed.entry(track).and_modify(|known| *known = from.min(*known)).or_insert(from);
            })?;
        }
        let selector = |track| self.judge.tracks[track].selector.clone();
        Ok(Some(needed.into_iter().map(|(track, from)| (selector(track), from)).collect()))
    }

    fn needs_of(
        &mut self,
        slot: Slot,
        now: Time,
        history: &dyn History,
        need: &mut impl FnMut(TrackId, Position),
    ) -> StoreResult<()> {
        let instance = &self.instances[slot];
        let (state, evaluator) = (&instance.state, self.judge.evaluator(history));
        let now = state.checks.due().map_or(now, |due| due.min(now));
        let end = Position::start_of(now);
        let back = |length: Millis| Position::start_of(now - length);
        for (place, counting) in instance.plan.countings() {
            let start = match (&counting.reach, instance.definition.kind) {
                (_, VerdictKind::Deadline) => {
                    // A counter may still span an earlier wait, whose events are about to go.
                    evaluator.tracks[counting.track].drop_counters(slot);
                    let missed = state.last_wait.as_ref().filter(|_| instance.is_ongoing());
                    let starts = missed.map(|wait| wait.start).into_iter();
                    need(
                        counting.track,
                        starts
                            .chain(state.waits.first().map(|wait| wait.from))
                            .fold(end, Position::min),
                    );
                    continue;
                }
                (Reach::Within(length, _), _) => back(*length),
                (Reach::Today, _) => back(Millis::DAY.times(2)),
                (Reach::Unstated, VerdictKind::Open) => back(super::schedule::LONGEST_PERIOD),
                (Reach::Unstated, _) => Position::FIRST,
                (Reach::Since(marker), _) => {
                    let (all, depth) = (Position::FIRST..end, 1 + state.credits.len());
                    let latest = evaluator.tracks[*marker].latest(&all, depth, &evaluator.past)?;
                    let first = latest.first().map(|found| found.position);
                    need(*marker, first.unwrap_or(end));
                    first.filter(|_| state.credits.is_empty()).unwrap_or(Position::FIRST)
                }
            };
            let limit = counting.limit().saturating_add(state.credits.len());
            let track = &mut evaluator.tracks[counting.track];
            need(
                counting.track,
                track.start_of_latest((slot, place), &(start..end), limit, &evaluator.past)?,
            );
        }
        Ok(())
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
        let instance = self.contracts.get(id).map(|contract| &mut self.instances[contract.own]);
        let Some(instance) = instance.filter(|instance| instance.is_active(time)) else {
            return Ok(Named::Inactive);
        };
        if instance.state.latest.is_none_or(|latest| latest.at <= time) {
            return Ok(Named::Active(instance.state.latest));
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
