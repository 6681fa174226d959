//! What the engine can tell about its contracts without judging them.

use std::sync::Arc;

use foldhash::HashMap;
use serde::Serialize;

use super::memory::TrackId;
use super::rule::{self, Named, Occasion, Reach};
use super::saved::Latest;
use super::{Definition, Engine};
use crate::model::{
    Contract, ContractId, Evidence, History, Millis, Order, Position, Scan, Selector, Time,
    VerdictKind,
};

#[derive(Debug, Clone, PartialEq)]
pub struct Standing {
    /// With its `last_run_date` and `next_run_date`.
    pub contract: Contract,
    pub kind: VerdictKind,
    /// The latest verdict.
    pub kept: Option<bool>,
    pub judged_at: Option<Time>,
    /// The next check, or the end of the wait.
    pub due: Option<Time>,
    pub waiting_since: Option<Time>,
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

    pub fn standing(&self, id: ContractId) -> Option<Standing> {
        let running = self.contracts.get(id)?;
        let (state, mut contract) = (&running.state, running.contract());
        contract.spec.next_run_date = state.checks.due();
        let wait = state.waits.last();
        Some(Standing {
            contract,
            kind: running.definition.kind,
            kept: state.latest.map(|latest| latest.kept),
            judged_at: state.latest.map(|latest| latest.at),
            due: state.checks.due().or(wait.map(|wait| running.end_of(wait))),
            waiting_since: wait.map(|wait| wait.cause.trigger.timestamp),
        })
    }

    /// For a trigger that came now, or for the next check or deadline. A contract that is not
    /// active, or is waiting for nothing, has none.
    pub fn outlook<H: History>(
        &mut self,
        id: ContractId,
        now: Time,
        history: &H,
    ) -> Result<Option<Outlook>, H::Error> {
        self.recall_named(id, now, history)?;
        let Some(contract) = self.contracts.get(id) else { return Ok(None) };
        let judge = &mut self.judge;
        let present = Position { time: now, id: judge.last_event + 1 };
        let is_triggered =
            contract.definition.kind == VerdictKind::Triggered && contract.is_active(now);
        let triggered = is_triggered.then_some((Occasion::Trigger, Position::FIRST..present));
        let Some((occasion, range)) = judge.upcoming(contract).or(triggered) else {
            return Ok(None);
        };
        let would_hold = judge.weigh(contract, occasion, range.clone(), history)?;
        let evidence = judge.evidence(contract, occasion, range, now);
        let summary =
            rule::so_far(&contract.plan, &judge.findings, &evidence, &judge.tracks, would_hold);
        Ok(Some(Outlook { would_hold, summary, evidence }))
    }

    /// What pruning must spare: each selector's matches from a position on. During a hold there is
    /// no telling, and nothing may be pruned.
    pub fn needs<H: History>(
        &mut self,
        now: Time,
        history: &H,
    ) -> Result<Option<Vec<(Selector, Position)>>, H::Error> {
        if self.is_holding() {
            return Ok(None);
        }
        let mut needed: HashMap<TrackId, Position> = HashMap::default();
        for id in self.contracts.ids() {
            self.needs_of(id, now, history, &mut |track, from| {
                needed.entry(track).and_modify(|known| *known = from.min(*known)).or_insert(from);
            })?;
        }
        let tracks = &self.judge.tracks;
        Ok(Some(
            needed
                .into_iter()
                .map(|(track, from)| (tracks[track].selector.clone(), from))
                .collect(),
        ))
    }

    fn needs_of<H: History>(
        &mut self,
        id: ContractId,
        now: Time,
        history: &H,
        need: &mut impl FnMut(TrackId, Position),
    ) -> Result<(), H::Error> {
        let Some(contract) = self.contracts.get(id) else { return Ok(()) };
        let (state, scales) = (&contract.state, self.judge.scales(history));
        let now = state.checks.due().map_or(now, |due| due.min(now));
        let end = Position::start_of(now);
        let back = |length: Millis| Position::start_of(now - length);
        for (place, counting) in contract.plan.countings() {
            let start = match (&counting.reach, contract.definition.kind) {
                (_, VerdictKind::Deadline) => {
                    need(
                        counting.track,
                        state.waits.first().map_or(end, |wait| wait.from.min(end)),
                    );
                    continue;
                }
                (Reach::Within(length, _), _) => back(*length),
                (Reach::Today, _) => back(Millis::DAY.times(2)),
                (Reach::Unstated, VerdictKind::Open) => back(super::schedule::LONGEST_PERIOD),
                (Reach::Unstated, _) => Position::FIRST,
                (Reach::Since(marker), _) => {
                    let (all, depth) = (Position::FIRST..end, 1 + state.credits.len());
                    let latest = scales.tracks[*marker].latest(&all, depth, &scales.past)?;
                    let first = latest.first().map(|mark| mark.position);
                    need(*marker, first.unwrap_or(end));
                    first.filter(|_| state.credits.is_empty()).unwrap_or(Position::FIRST)
                }
            };
            let limit = counting.limit().saturating_add(state.credits.len());
            let track = &mut scales.tracks[counting.track];
            need(
                counting.track,
                track.start_of_latest((id, place), &(start..end), limit, &scales.past)?,
            );
        }
        Ok(())
    }

    /// Tells the judge how the contracts that `id` names stood at `time`.
    pub(super) fn recall_named<H: History>(
        &mut self,
        id: ContractId,
        time: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        self.judge.named.clear();
        let mut place = 0;
        while let Some(&named) =
            self.contracts.get(id).and_then(|contract| contract.named.get(place))
        {
            let standing = self.recall(named, time, history)?;
            self.judge.named.push(standing);
            place += 1;
        }
        Ok(())
    }

    fn recall<H: History>(
        &mut self,
        id: ContractId,
        time: Time,
        history: &H,
    ) -> Result<Named, H::Error> {
        let Some(contract) = self.contracts.get_mut(id).filter(|contract| contract.is_active(time))
        else {
            return Ok(Named::Inactive);
        };
        if contract.state.latest.is_none_or(|latest| latest.at <= time) {
            return Ok(Named::Active(contract.state.latest));
        }
        if let Some((_, latest)) =
            contract.recalled.as_ref().filter(|(span, _)| span.contains(&time))
        {
            return Ok(Named::Active(*latest));
        }
        let nearest = |range, order| {
            let mut found = None;
            self.judge.past(history).rulings(id, range, order, |ruling| {
                found = Some(Latest { at: ruling.position.time, kept: ruling.kept });
                Scan::Break(())
            })?;
            Ok(found)
        };
        let cut = Position::start_of(time + Millis(1));
        let latest = nearest(Position::FIRST..cut, Order::NewestFirst)?;
        let next = nearest(cut..Position::LAST, Order::OldestFirst)?;
        let span =
            latest.map_or(Time::MIN, |latest| latest.at)..next.map_or(cut.time, |next| next.at);
        contract.recalled = Some((span, latest));
        Ok(Named::Active(latest))
    }
}
