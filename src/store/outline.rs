//! Which spans of time hold an event or a verdict, answered mostly from summaries, for drawing.

use std::collections::{BTreeMap, BTreeSet};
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
        if (self.matches)(item) && self.filter.range.contains(&position) {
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

    /// The least and the greatest value of an event type in each slot that has any.
    pub fn outline_values(
        &self,
        event_type: &str,
        range: Range<Position>,
        slot_of: SlotOf<'_>,
    ) -> Result<BTreeMap<i64, (f64, f64)>> {
        let (view, chunks, selector) =
            (self.view(), &self.0.chunks, [Selector::values_of(event_type)]);
        let filter = Filter { range, any_of: Some(self.marks(&selector)) };
        let mut slots = BTreeMap::new();
        let mut widen = |slot, (low, high): (f64, f64)| {
            let own: &mut (f64, f64) = slots.entry(slot).or_insert((low, high));
            *own = (own.0.min(low), own.1.max(high));
        };
        let point = |event: &Event| {
            let is_wanted =
                event.event_type == event_type && filter.range.contains(&event.position());
            event
                .value
                .filter(|_| is_wanted)
                .map(|value| (slot_of(event.timestamp), (value, value)))
        };
        let whole = |summary: &Summary| {
            let slot = slot_of(summary.earliest().time);
            let is_sure = filter.is_sure_of(summary) && slot == slot_of(summary.latest().time);
            summary
                .values_of(Mark::Type(event_type).hash())
                .filter(|_| is_sure)
                .map(|values| (slot, values))
        };
        for group in view.events.groups.iter().filter(|group| filter.passes(group)) {
            for summary in chunks.summaries::<Event>(group.first, group.last)? {
                if let Some((slot, values)) = whole(&summary) {
                    widen(slot, values);
                } else if filter.passes(&summary) {
                    let (events, _) = chunks.read(summary.last)?;
                    events.iter().filter_map(point).for_each(|(slot, values)| widen(slot, values));
                }
            }
        }
        view.events.unsealed().filter_map(point).for_each(|(slot, values)| widen(slot, values));
        Ok(slots)
    }

    /// For each contract, the slots in which it was violated and those in which it was kept. A slot
    /// runs from one of its `bounds` to the next, and is numbered from 0.
    pub fn outline_verdicts(
        &self,
        contracts: &[(ContractId, &[Time])],
    ) -> Result<Vec<[BTreeSet<i64>; 2]>> {
        let slot_of =
            |bounds: &'_ [Time], time| bounds.partition_point(|bound| *bound <= time) as i64 - 1;
        let slots_of: Vec<_> =
            contracts.iter().map(|(_, bounds)| move |time| slot_of(bounds, time)).collect();
        let mut lanes = Vec::new();
        for (&(contract, bounds), slot_of) in contracts.iter().zip(&slots_of) {
            let [start, end] = [bounds.first(), bounds.last()]
                .map(|bound| Position::start_of(*bound.unwrap_or(&Time::MIN)));
            lanes.extend([false, true].map(|kept| {
                let any_of = Some(vec![(Mark::Verdict(Some(contract), kept).hash(), None)]);
                let matches = move |one: &Verdict| one.contract_id == contract && one.kept == kept;
                Lane::new(Filter { range: start..end, any_of }, slot_of, matches)
            }));
        }
        fill(&mut lanes, &self.view().verdicts, &self.0.chunks)?;
        let mut slots = lanes.into_iter().map(|lane| lane.slots);
        Ok(std::iter::from_fn(|| Some([slots.next()?, slots.next()?])).collect())
    }
}
