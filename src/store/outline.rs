//! Which spans of time hold an event or a verdict, answered mostly from summaries, for drawing.

use std::collections::BTreeSet;
use std::ops::Range;

use super::error::Result;
use super::log::{Chunks, Item, Log};
use super::reader::Store;
use super::summary::{Filter, Mark, Summary};
use crate::model::{ContractId, Event, Position, Selector, Time, Verdict};

/// Numbers the spans. It must never fall as time rises.
type SlotOf<'a> = &'a dyn Fn(Time) -> i64;

struct Lane<'a, T> {
    filter: Filter,
    matches: Box<dyn Fn(&T) -> bool + 'a>,
    slot_of: SlotOf<'a>,
    slots: BTreeSet<i64>,
}

impl<'a, T: Item> Lane<'a, T> {
    fn new(filter: Filter, slot_of: SlotOf<'a>, matches: impl Fn(&T) -> bool + 'a) -> Self {
        Self { filter, matches: Box::new(matches), slot_of, slots: BTreeSet::new() }
    }

    fn take_item(&mut self, item: &T) {
        let position = item.position();
        if self.filter.range.contains(&position) && (self.matches)(item) {
            self.slots.insert((self.slot_of)(position.time));
        }
    }

    fn take_what_is_sure(&mut self, summary: &Summary) {
        if self.filter.is_sure_of(summary)
            && let (first, last) = self.span(summary)
            && first == last
        {
            self.slots.insert(first);
        }
    }

    fn could_gain_from(&self, summary: &Summary) -> bool {
        self.filter.passes(summary) && {
            let (first, last) = self.span(summary);
            (first..=last).any(|slot| !self.slots.contains(&slot))
        }
    }

    fn span(&self, summary: &Summary) -> (i64, i64) {
        let range = &self.filter.range;
        let (earliest, latest) =
            (summary.earliest().max(range.start), summary.latest().min(range.end));
        ((self.slot_of)(earliest.time), (self.slot_of)(latest.time))
    }
}

/// Fills all lanes in one pass, and opens only what could add a slot to one of them.
fn fill<T: Item>(lanes: &mut [Lane<'_, T>], log: &Log<T>, chunks: &Chunks) -> Result<()> {
    for lane in &mut *lanes {
        log.unsealed().for_each(|item| lane.take_item(item));
        log.groups.iter().for_each(|group| lane.take_what_is_sure(group));
    }
    // A chunk on the edge of a group is settled by its neighbours in the next, so it waits for them.
    let mut undecided = Vec::new();
    for group in log.groups.iter() {
        if lanes.iter().any(|lane| lane.could_gain_from(group)) {
            let summaries = chunks.summaries::<T>(group.first, group.last)?;
            for lane in &mut *lanes {
                summaries.iter().for_each(|summary| lane.take_what_is_sure(summary));
            }
            read_needed(lanes, std::mem::replace(&mut undecided, summaries), chunks)?;
        }
    }
    read_needed(lanes, undecided, chunks)
}

fn read_needed<T: Item>(
    lanes: &mut [Lane<'_, T>],
    summaries: Vec<Summary>,
    chunks: &Chunks,
) -> Result<()> {
    for summary in summaries {
        if lanes.iter().any(|lane| lane.could_gain_from(&summary)) {
            for item in chunks.read(summary.last)?.0 {
                lanes.iter_mut().for_each(|lane| lane.take_item(&item));
            }
        }
    }
    Ok(())
}

impl Store {
    /// For each selector, the slots in which an event matches it.
    pub fn outline_events(
        &self,
        selectors: &[Selector],
        range: Range<Position>,
        slot_of: SlotOf<'_>,
    ) -> Result<Vec<BTreeSet<i64>>> {
        let lanes = selectors.iter().map(|selector| {
            let any_of = Some(self.marks(std::slice::from_ref(selector)));
            let filter = Filter { range: range.clone(), any_of };
            Lane::new(filter, slot_of, |event: &Event| selector.matches(event))
        });
        let view = self.view();
        let mut lanes: Vec<_> = lanes.collect();
        fill(&mut lanes, &view.events, &self.0.chunks)?;
        Ok(lanes.into_iter().map(|lane| lane.slots).collect())
    }

    /// The slots in which a contract was violated, and those in which it was kept.
    pub fn outline_verdicts(
        &self,
        contract: ContractId,
        range: Range<Position>,
        slot_of: SlotOf<'_>,
    ) -> Result<[BTreeSet<i64>; 2]> {
        let mut lanes = [false, true].map(|kept| {
            let any_of = Some(vec![(Mark::Verdict(Some(contract), kept).hash(), None)]);
            let matches = move |one: &Verdict| one.contract_id == contract && one.kept == kept;
            Lane::new(Filter { range: range.clone(), any_of }, slot_of, matches)
        });
        fill(&mut lanes, &self.view().verdicts, &self.0.chunks)?;
        Ok(lanes.map(|lane| lane.slots))
    }
}
