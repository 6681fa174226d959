//! The contracts in the engine, and how they name one another with `KEPT`.

use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use smol_str::SmolStr;

use super::call::Slot;
use super::definition::Definition;
use crate::model::{ContractId, Invalid, text};

pub struct Entry {
    pub definition: Arc<Definition>,
    /// Its instance.
    pub own: Slot,
    /// The contracts that it names, in the order of the rule's `kept_names`.
    pub named: Vec<ContractId>,
    /// Higher than that of each contract that it names.
    pub rank: usize,
}

#[derive(Default)]
pub struct Contracts {
    by_id: HashMap<ContractId, Entry>,
    by_name: HashMap<SmolStr, ContractId>,
    named_by: HashMap<ContractId, BTreeSet<ContractId>>,
}

impl Contracts {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: ContractId) -> Option<&Entry> {
        self.by_id.get(&id)
    }

    pub fn get_mut(&mut self, id: ContractId) -> Option<&mut Entry> {
        self.by_id.get_mut(&id)
    }

    pub fn rank(&self, definition: &Definition) -> usize {
        let entry = (!self.named_by.is_empty()).then(|| self.get(definition.id)).flatten();
        entry.map_or(0, |own| own.rank)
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
    pub fn naming(&self, id: ContractId) -> impl Iterator<Item = &Entry> {
        self.named_by.get(&id).into_iter().flatten().filter_map(|other| self.get(*other))
    }

    /// It names no other until [`Contracts::link`].
    pub fn insert(&mut self, definition: Arc<Definition>, own: Slot) {
        self.by_name.insert(definition.spec.name.as_str().into(), definition.id);
        self.by_id.insert(definition.id, Entry { definition, own, named: Vec::new(), rank: 0 });
    }

    pub fn remove(&mut self, id: ContractId) -> Option<Entry> {
        let contract = self.by_id.remove(&id)?;
        self.by_name.remove(contract.definition.spec.name.as_str());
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
                        other.definition.spec.name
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
