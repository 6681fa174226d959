//! Reckons beforehand how much memory the verdicts of a batch need, as they are committed together.

use smol_str::SmolStr;

use super::Engine;
use super::call::Role;
use crate::language::Rule;
use crate::model::{ContractSpec, Event};

/// Of a violation with its event and without its words, as the benchmark `load` measures it.
const VIOLATION_BYTES: usize = 1_050;
const EVIDENCE_BYTES: usize = 330;

/// What one violation of this contract takes.
pub(super) fn of_a_verdict(spec: &ContractSpec, rule: &Rule) -> usize {
    let message = spec.violation_message.as_deref().unwrap_or_default();
    let reason = spec.conditions.len();
    let filled = message.len() + message.matches('{').count() * (reason + spec.name.len() + 64);
    // The verdict and its event each have the words, and the database needs as much again to write them.
    VIOLATION_BYTES
        + EVIDENCE_BYTES * rule.terms().len()
        + 5 * reason
        + 4 * filled
        + spec.name.len()
}

impl Engine {
    /// In bytes, if each contract that these events set off is violated.
    pub fn footprint(&self, events: &[Event]) -> usize {
        let (tracks, mut matched) = (&self.judge.tracks, Vec::new());
        let mut verdicts_of = |event: &Event| {
            tracks.find(event, &mut matched);
            let watchers = matched.iter().flat_map(|track| &tracks[*track].watchers);
            watchers.filter(|(_, role)| matches!(role, Role::Trigger | Role::Step)).fold(
                (0, 0),
                |(count, bytes): (usize, usize), (slot, _)| {
                    (count + 1, bytes + self.instances[*slot].definition.verdict_bytes)
                },
            )
        };
        let (mut count, mut bytes) = (0_usize, 0_usize);
        for (more, more_bytes) in events.iter().map(&mut verdicts_of) {
            (count, bytes) = (count.saturating_add(more), bytes.saturating_add(more_bytes));
        }
        if count == 0 {
            return 0;
        }
        let violation = Event {
            tags: Event::VIOLATION_TAGS.map(SmolStr::new_static).into(),
            ..Event::new(SmolStr::new_static(Event::VIOLATION), self.judge.now)
        };
        bytes.saturating_add(count.saturating_mul(verdicts_of(&violation).1))
    }
}
