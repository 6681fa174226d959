//! The contracts in the engine, and how they name one another with `KEPT`.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::rule::Plan;
use super::saved::{Latest, SavedContract, State, Wait};
use super::schedule::{Checks, Schedule};
use crate::language::Rule;
use crate::model::{
    Contract, ContractId, ContractSpec, Invalid, Millis, Time, TimeZone, VerdictKind, text,
};

/// What changes only on an edit.
#[derive(Debug, Clone, PartialEq)]
pub struct Definition {
    pub id: ContractId,
    /// Its `next_run_date` is the schedule's anchor, and not the next due time.
    pub spec: ContractSpec,
    pub rule: Rule,
    pub kind: VerdictKind,
}

impl Definition {
    pub fn parse(id: ContractId, spec: ContractSpec) -> Result<Self, Invalid> {
        let (mut spec, rule) = crate::language::parse_contract(spec)?;
        let kind = match (&rule, spec.frequency) {
            (Rule::Expect { .. }, _) => VerdictKind::Deadline,
            (_, Some(_)) => VerdictKind::Open,
            (_, None) => VerdictKind::Triggered,
        };
        if kind == VerdictKind::Triggered && spec.warn_before.is_some() {
            let message = "`warn_before` needs a time to warn of, and this contract is judged whenever its trigger comes. Leave it out, or use a `frequency` or an EXPECT rule.";
            return Err(Invalid::field("warn_before", message));
        }
        spec.next_run_date = spec.next_run_date.filter(|_| kind == VerdictKind::Open);
        Ok(Self { id, spec, rule, kind })
    }

    /// Whether `time` is its anchor, its next due time or an earlier one, and so moves nothing.
    pub fn is_on_schedule(&self, time: Time, now: Time, zone: &TimeZone) -> bool {
        Schedule::of(&self.spec, zone).is_none_or(|schedule| {
            let latest = self.spec.next_run_date.unwrap_or(now).max(schedule.after(now));
            schedule.contains(time) && time <= latest
        })
    }
}

/// A contract at work.
pub struct Running {
    pub definition: Arc<Definition>,
    pub name: SmolStr,
    pub created_at: Time,
    pub plan: Plan,
    pub state: State,
    /// The contracts that it names, in the order of the rule's `kept_names`.
    pub named: Vec<ContractId>,
    /// Higher than that of each contract that it names.
    pub rank: usize,
    pub timer: Option<Time>,
    /// It is listed for the next changes.
    pub changed: bool,
    /// What its latest verdict was throughout some time in the past.
    pub recalled: Option<(Range<Time>, Option<Latest>)>,
}

impl Running {
    pub fn contract(&self) -> Contract {
        Contract {
            id: self.definition.id,
            spec: self.definition.spec.clone(),
            created_at: self.created_at,
            last_run_date: self.state.latest.map(|latest| latest.at),
        }
    }

    pub fn saved(&self) -> SavedContract {
        SavedContract { contract: self.contract(), state: self.state.clone() }
    }

    pub fn is_active(&self, time: Time) -> bool {
        self.definition.spec.is_active(time)
            && !self.state.pauses.iter().any(|pause| pause.contains(&time))
    }

    pub fn note_verdict(&mut self, at: Time, kept: bool) {
        let verdict = Some(Latest { at, kept });
        if self.state.latest.is_none_or(|latest| latest.at <= at) {
            self.state.latest = verdict;
        }
        if let Some((span, latest)) = self.recalled.as_mut().filter(|(span, _)| span.contains(&at))
        {
            (span.start, *latest) = (at, verdict);
        }
    }

    /// Does nothing unless this is an open contract.
    pub fn update_checks(
        &mut self,
        zone: &TimeZone,
        update: impl FnOnce(&mut Checks, Schedule<'_>),
    ) {
        if let Some(schedule) = Schedule::of(&self.definition.spec, zone) {
            update(&mut self.state.checks, schedule);
        }
    }

    pub fn wait_length(&self) -> Millis {
        self.plan.wait.as_ref().map_or(Millis(0), |(length, _)| *length)
    }

    pub fn add_wait(&mut self, wait: Wait) {
        let waits = &mut self.state.waits;
        waits.insert(waits.partition_point(|other| other.from < wait.from), wait);
    }

    /// Whether the contract's `end_time` comes before the wait can be violated.
    pub fn cancels(&self, wait: &Wait) -> bool {
        self.definition.spec.end_time.is_some_and(|end| end <= wait.deadline)
    }

    pub fn end_of(&self, wait: &Wait) -> Time {
        self.definition.spec.end_time.map_or(wait.deadline, |end| end.min(wait.deadline))
    }
}

#[derive(Default)]
pub struct Contracts {
    by_id: HashMap<ContractId, Box<Running>>,
    by_name: HashMap<SmolStr, ContractId>,
    named_by: HashMap<ContractId, BTreeSet<ContractId>>,
}

impl Contracts {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: ContractId) -> Option<&Running> {
        self.by_id.get(&id).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, id: ContractId) -> Option<&mut Running> {
        self.by_id.get_mut(&id).map(Box::as_mut)
    }

    pub fn id_of(&self, name: &str) -> Option<ContractId> {
        self.by_name.get(name).copied()
    }

    /// In order.
    pub fn ids(&self) -> Vec<ContractId> {
        let mut ids: Vec<_> = self.by_id.keys().copied().collect();
        ids.sort_unstable();
        ids
    }

    /// The contracts whose rules name this one.
    pub fn naming(&self, id: ContractId) -> impl Iterator<Item = &Running> {
        self.named_by.get(&id).into_iter().flatten().filter_map(|other| self.get(*other))
    }

    /// It names no other until [`Contracts::link`].
    pub fn insert(&mut self, contract: Running) {
        self.by_name.insert(contract.name.clone(), contract.definition.id);
        self.by_id.insert(contract.definition.id, Box::new(contract));
    }

    pub fn remove(&mut self, id: ContractId) -> Option<Running> {
        let contract = *self.by_id.remove(&id)?;
        self.by_name.remove(&contract.name);
        for named in &contract.named {
            let others = self.named_by.entry(*named).or_default();
            others.remove(&id);
            if others.is_empty() {
                self.named_by.remove(named);
            }
        }
        Some(contract)
    }

    /// The contracts that `definition` names.
    pub fn resolve(&self, definition: &Definition) -> Result<Vec<ContractId>, Invalid> {
        let resolve = |name: &str| match self.id_of(name) {
            _ if name == definition.spec.name => Ok(definition.id),
            Some(id) => Ok(id),
            None => Err(unknown_name(
                name,
                &definition.spec.conditions,
                self.by_name.keys().map(SmolStr::as_str),
            )),
        };
        definition.rule.kept_names().into_iter().map(resolve).collect()
    }

    /// Refuses to let `id` name contracts that depend on it.
    pub fn refuse_cycle(&self, id: ContractId, named: &[ContractId]) -> Result<(), Invalid> {
        let refusal = |message| Err(Invalid::field("conditions", message));
        if named.contains(&id) {
            return refusal(
                "A contract cannot name itself with KEPT. Remove that term.".to_owned(),
            );
        }
        let (mut seen, mut unvisited) = (HashSet::default(), vec![id]);
        while let Some(visited) = unvisited.pop() {
            for other in self.naming(visited).filter(|other| seen.insert(other.definition.id)) {
                if named.contains(&other.definition.id) {
                    return refusal(format!(
                        "KEPT \"{}\" would make a cycle, as that contract depends on this one. Remove the KEPT term from one of them.",
                        other.name
                    ));
                }
                unvisited.push(other.definition.id);
            }
        }
        Ok(())
    }

    pub fn link(&mut self, id: ContractId, named: Vec<ContractId>) {
        for other in &named {
            self.named_by.entry(*other).or_default().insert(id);
        }
        if let Some(contract) = self.get_mut(id) {
            contract.named = named;
        }
        self.rank_from(id);
    }

    /// Links contracts that were inserted in any order, and gives the faults of those that cannot be.
    pub fn link_all(&mut self) -> Vec<(ContractId, Invalid)> {
        let (mut faults, mut seen) = (Vec::new(), HashSet::default());
        // Each is linked after those that it names, so that none is ranked twice.
        let mut steps: Vec<_> = self.ids().into_iter().rev().map(|id| (id, None)).collect();
        while let Some((id, resolved)) = steps.pop() {
            let outcome = match (resolved, self.get(id)) {
                (None, Some(contract)) if seen.insert(id) => {
                    self.resolve(&contract.definition).map(|named| {
                        steps.push((id, Some(named.clone())));
                        steps.extend(named.into_iter().map(|other| (other, None)));
                    })
                }
                (Some(named), _) => self.refuse_cycle(id, &named).map(|()| self.link(id, named)),
                (None, _) => Ok(()),
            };
            faults.extend(outcome.err().map(|fault| (id, fault)));
        }
        faults
    }

    /// Ranks `id`, and again the contracts that depend on it.
    fn rank_from(&mut self, id: ContractId) {
        let mut unranked = BTreeSet::from([(0, id)]);
        while let Some((_, next)) = unranked.pop_first() {
            let named = self.get(next).into_iter().flat_map(|contract| &contract.named);
            let rank =
                named.filter_map(|other| Some(self.get(*other)?.rank + 1)).max().unwrap_or(0);
            let before =
                self.get_mut(next).map(|contract| std::mem::replace(&mut contract.rank, rank));
            if next == id || before != Some(rank) {
                unranked.extend(self.naming(next).map(|other| (other.rank, other.definition.id)));
            }
        }
    }
}

pub fn unknown_name<'a>(
    name: &str,
    conditions: &str,
    known: impl Iterator<Item = &'a str>,
) -> Invalid {
    let likely = text::closest(name, known);
    let cure = likely.map_or_else(
        || "Create that contract first, or correct the name.".to_owned(),
        |likely| format!("Did you mean \"{likely}\"?"),
    );
    let message = format!(
        "KEPT names \"{}\", but no contract has that name. {cure}",
        text::shorten(name, 200)
    );
    let fix = likely.map(|likely| crate::language::rename_kept(conditions, name, likely));
    Invalid { suggestions: fix.into_iter().collect(), ..Invalid::field("conditions", message) }
}
