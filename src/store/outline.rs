//! Which stretches of time hold an event, answered mostly from summaries, for drawing.

use std::collections::BTreeSet;
use std::ops::Range;

use super::summary::{Sieve, Summary};
use super::{Result, Store};
use crate::model::{Event, EventQuery, Order, Position, Selector, Time};

struct Outline<'a> {
    sieve: Sieve,
    slot_of: &'a dyn Fn(Time) -> i64,
    slots: BTreeSet<i64>,
}

impl Outline<'_> {
    /// Takes what each summary proves, and gives those that may hold more.
    fn sift(&mut self, summaries: impl IntoIterator<Item = Summary>) -> Vec<Summary> {
        let mut doubtful = Vec::new();
        for summary in summaries {
            let (first, last) = self.span(&summary);
            if first == last && self.sieve.is_sure_of(&summary) {
                self.slots.insert(first);
            } else if self.sieve.passes(&summary) {
                doubtful.push(summary);
            }
        }
        doubtful
    }

    fn span(&self, summary: &Summary) -> (i64, i64) {
        let range = &self.sieve.range;
        let (earliest, latest) =
            (summary.earliest().max(range.start), summary.latest().min(range.end));
        ((self.slot_of)(earliest.time), (self.slot_of)(latest.time))
    }

    fn could_add(&self, summary: &Summary) -> bool {
        let (first, last) = self.span(summary);
        (first..=last).any(|slot| !self.slots.contains(&slot))
    }
}

impl Store {
    /// The slots in which an event matches. `slot_of` must never fall as time rises.
    pub fn outline(
        &self,
        selector: &Selector,
        range: Range<Position>,
        slot_of: &dyn Fn(Time) -> i64,
    ) -> Result<BTreeSet<i64>> {
        let (view, chunks) = (self.view(), &self.0.chunks);
        let any_of = std::slice::from_ref(selector);
        let query =
            EventQuery { any_of: Some(any_of), range: range.clone(), order: Order::OldestFirst };
        let slot = |event: &Event| query.matches(event).then(|| slot_of(event.timestamp));
        let mut outline = Outline {
            sieve: Sieve { range, any_of: Some(self.marks(any_of)) },
            slot_of,
            slots: view.events.unsealed().filter_map(slot).collect(),
        };
        for group in outline.sift(view.events.groups.iter().map(|group| Summary::clone(group))) {
            if !outline.could_add(&group) {
                continue;
            }
            for chunk in outline.sift(chunks.summaries::<Event>(group.first, group.last)?) {
                if outline.could_add(&chunk) {
                    outline.slots.extend(chunks.read(chunk.last)?.0.iter().filter_map(slot));
                }
            }
        }
        Ok(outline.slots)
    }
}
