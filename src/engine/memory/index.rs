//! Finds the patterns that an event matches without looking at the others.

use std::hash::Hash;

use foldhash::HashMap;
use smol_str::SmolStr;

use super::TrackId;
use crate::model::{ContractId, Event, Pattern, Side, device_of, stem_and_word};

type Lists<K, T = TrackId> = HashMap<K, Vec<T>>;

#[derive(Default)]
pub struct PatternIndex {
    types: Lists<SmolStr>,
    prefixes: Lists<SmolStr>,
    /// Every length that a prefix has had.
    prefix_lengths: Vec<usize>,
    tags: Lists<SmolStr>,
    violations: Lists<ContractId>,
    /// By stem.
    sides: Lists<SmolStr, (Side, TrackId)>,
    /// As many as there are different names with `it:`, however many devices there are.
    any_device: Vec<(Pattern, TrackId)>,
}

impl PatternIndex {
    pub fn insert(&mut self, pattern: &Pattern, id: TrackId) {
        let list = match pattern {
            Pattern::Side(stem, side) => {
                return self.sides.entry(stem.clone()).or_default().push((*side, id));
            }
            Pattern::AnyDevice(own) => return self.any_device.push(((**own).clone(), id)),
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
            Pattern::Side(stem, side) => unlist(&mut self.sides, stem, (*side, id)),
            Pattern::AnyDevice(_) => self.any_device.retain(|(_, listed)| *listed != id),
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
        let has_states = !(self.sides.is_empty() && self.any_device.is_empty());
        let Some((stem, word)) = has_states.then(|| stem_and_word(event_type)).flatten() else {
            return;
        };
        let sides = self.sides.get(stem).into_iter().flatten();
        sides.filter(|(side, _)| side.has(word)).for_each(|(_, id)| visit(*id));
        let named = self.any_device.iter().filter(|(own, _)| own.matches_word(word));
        named.filter(|_| device_of(event_type).is_some()).for_each(|(_, id)| visit(*id));
    }
}

fn unlist<K: Hash + Eq, T: PartialEq>(lists: &mut Lists<K, T>, key: &K, id: T) {
    if let Some(list) = lists.get_mut(key) {
        list.retain(|listed| *listed != id);
        if list.is_empty() {
            lists.remove(key);
        }
    }
}
