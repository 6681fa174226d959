//! Finds the patterns that an event matches without looking at the others.

use std::hash::Hash;

use foldhash::HashMap;
use smol_str::SmolStr;

use super::TrackId;
use crate::model::{ContractId, Event, Pattern};

type Lists<K> = HashMap<K, Vec<TrackId>>;

#[derive(Default)]
pub struct PatternIndex {
    types: Lists<SmolStr>,
    prefixes: Lists<SmolStr>,
    /// Every length that a prefix has had.
    prefix_lengths: Vec<usize>,
    tags: Lists<SmolStr>,
    violations: Lists<ContractId>,
}

impl PatternIndex {
    pub fn insert(&mut self, pattern: &Pattern, id: TrackId) {
        let list = match pattern {
            Pattern::Type(name) => self.types.entry(name.clone()).or_default(),
            Pattern::Tag(tag) => self.tags.entry(tag.clone()).or_default(),
            Pattern::ViolationOf(contract) => self.violations.entry(*contract).or_default(),
            Pattern::Prefix(prefix) => {
                if !self.prefix_lengths.contains(&prefix.len()) {
                    self.prefix_lengths.push(prefix.len());
                }
                self.prefixes.entry(prefix.clone()).or_default()
            }
        };
        list.push(id);
    }

    pub fn remove(&mut self, pattern: &Pattern, id: TrackId) {
        match pattern {
            Pattern::Type(name) => unlist(&mut self.types, name, id),
            Pattern::Prefix(prefix) => unlist(&mut self.prefixes, prefix, id),
            Pattern::Tag(tag) => unlist(&mut self.tags, tag, id),
            Pattern::ViolationOf(contract) => unlist(&mut self.violations, contract, id),
        }
    }

    /// Visits each match once.
    pub fn find(&self, event: &Event, mut visit: impl FnMut(TrackId)) {
        let mut visit_all = |list: Option<&Vec<TrackId>>| {
            list.into_iter().flatten().for_each(|id| visit(*id));
        };
        let event_type = event.event_type.as_str();
        visit_all(self.types.get(event_type));
        for prefix in self.prefix_lengths.iter().filter_map(|length| event_type.get(..*length)) {
            visit_all(self.prefixes.get(prefix));
        }
        for (place, tag) in event.tags.iter().enumerate() {
            visit_all(self.tags.get(tag).filter(|_| !event.tags[..place].contains(tag)));
        }
        if let Some(violation) = &event.violation {
            visit_all(self.violations.get(&violation.contract_id));
        }
    }
}

fn unlist<K: Hash + Eq>(lists: &mut Lists<K>, key: &K, id: TrackId) {
    if let Some(list) = lists.get_mut(key) {
        list.retain(|listed| *listed != id);
        if list.is_empty() {
            lists.remove(key);
        }
    }
}
