//! Committed history, with the engine's own output laid over it.

use std::cell::RefCell;
use std::ops::Range;

use super::survey::{Source, Subject, Surveys};
use crate::engine::Changes;
use crate::model::{
    ContractId, Event, EventQuery, History, Order, Position, Scan, Selector, Time, Verdict,
    VerdictQuery,
};

/// All that a term needs to know of an event that it counts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Mark {
    pub position: Position,
    pub delayed: bool,
}

impl From<&Event> for Mark {
    fn from(event: &Event) -> Self {
        Self { position: event.position(), delayed: event.has_tag(Event::DELAYED_TAG) }
    }
}

/// All that a late event needs to know of an earlier verdict.
#[derive(Debug, Clone, Copy)]
pub struct Ruling {
    pub position: Position,
    pub kept: bool,
    pub trigger: Option<Position>,
}

impl From<&Verdict> for Ruling {
    fn from(verdict: &Verdict) -> Self {
        let trigger = verdict.trigger.as_ref();
        Self {
            position: verdict.position(),
            kept: verdict.kept,
            trigger: trigger.map(|trigger| Position { time: trigger.timestamp, id: trigger.id }),
        }
    }
}

impl Subject for Selector {
    type Item = Mark;

    fn position(mark: &Mark) -> Position {
        mark.position
    }

    fn entries(fresh: &Changes) -> usize {
        fresh.events.len()
    }

    fn items(&self, fresh: &Changes, first: usize) -> impl Iterator<Item = Mark> {
        fresh.events[first..].iter().filter(|event| self.matches(event)).map(Mark::from)
    }
}

impl Subject for ContractId {
    type Item = Ruling;

    fn position(ruling: &Ruling) -> Position {
        ruling.position
    }

    fn entries(fresh: &Changes) -> usize {
        fresh.verdicts.len()
    }

    fn items(&self, fresh: &Changes, first: usize) -> impl Iterator<Item = Ruling> {
        let verdicts = fresh.verdicts[first..].iter();
        verdicts.filter(|verdict| verdict.contract_id == *self).map(Ruling::from)
    }
}

/// The parts of history that late events keep coming back to.
#[derive(Default)]
pub struct Surveyed {
    marks: RefCell<Surveys<Selector>>,
    rulings: RefCell<Surveys<ContractId>>,
}

impl Surveyed {
    /// Call it whenever `fresh` is handed over to be committed.
    pub fn settle(&mut self, fresh: &Changes, now: Time) {
        self.marks.get_mut().settle(fresh, now);
        self.rulings.get_mut().settle(fresh, now);
    }
}

pub struct Past<'a, H> {
    committed: &'a H,
    fresh: &'a Changes,
    /// Only where everything that joins history passes through `fresh`.
    surveyed: Option<&'a Surveyed>,
}

impl<'a, H> Past<'a, H> {
    pub fn new(committed: &'a H, fresh: &'a Changes, surveyed: Option<&'a Surveyed>) -> Self {
        Self { committed, fresh, surveyed }
    }
}

impl<H: History> Past<'_, H> {
    pub fn events(
        &self,
        query: &EventQuery<'_>,
        visit: &mut dyn FnMut(&Event) -> Scan,
    ) -> Result<(), H::Error> {
        if query.range.is_empty() {
            return Ok(());
        }
        let fresh = self.fresh.events.iter().filter(|event| query.matches(event));
        let fresh = sorted(fresh, Event::position, query.order);
        let committed =
            |visit: &mut dyn FnMut(&Event) -> Scan| self.committed.scan_events(query, visit);
        merge(committed, fresh, Event::position, query.order, visit)
    }

    pub fn marks(
        &self,
        selector: &Selector,
        range: Range<Position>,
        order: Order,
        mut visit: impl FnMut(Mark) -> Scan,
    ) -> Result<(), H::Error> {
        let source: Source<'_, Mark, H::Error> = &|range, order, visit| {
            let query = EventQuery { any_of: Some(std::slice::from_ref(selector)), range, order };
            self.events(&query, &mut |event| visit(event.into()))
        };
        let Some(Surveyed { marks, .. }) = self.surveyed else {
            return source(range, order, &mut visit);
        };
        marks.borrow_mut().scan(selector, (range, order), (source, self.fresh), &mut visit)
    }

    pub fn rulings(
        &self,
        contract: ContractId,
        range: Range<Position>,
        order: Order,
        mut visit: impl FnMut(Ruling) -> Scan,
    ) -> Result<(), H::Error> {
        let source: Source<'_, Ruling, H::Error> = &|range, order, visit| {
            let query =
                VerdictQuery { contract: Some(contract), device: None, kept: None, range, order };
            self.verdicts(&query, &mut |verdict| visit(verdict.into()))
        };
        let Some(Surveyed { rulings, .. }) = self.surveyed else {
            return source(range, order, &mut visit);
        };
        rulings.borrow_mut().scan(&contract, (range, order), (source, self.fresh), &mut visit)
    }

    fn verdicts(
        &self,
        query: &VerdictQuery,
        visit: &mut dyn FnMut(&Verdict) -> Scan,
    ) -> Result<(), H::Error> {
        let fresh = self.fresh.verdicts.iter().filter(|verdict| query.matches(verdict));
        let fresh = sorted(fresh, Verdict::position, query.order);
        let committed =
            |visit: &mut dyn FnMut(&Verdict) -> Scan| self.committed.scan_verdicts(query, visit);
        merge(committed, fresh, Verdict::position, query.order, visit)
    }
}

fn sorted<'a, T>(
    items: impl Iterator<Item = &'a T>,
    position: fn(&T) -> Position,
    order: Order,
) -> impl Iterator<Item = &'a T>
where
    T: 'a,
{
    let mut items: Vec<&T> = items.collect();
    items.sort_by_key(|item| position(item));
    if order == Order::NewestFirst {
        items.reverse();
    }
    items.into_iter()
}

/// Visits the items of a scan and of a list, which are both in `order`, as one sequence.
pub fn merge<'a, T: 'a, E>(
    scan: impl FnOnce(&mut dyn FnMut(&T) -> Scan) -> Result<(), E>,
    list: impl Iterator<Item = &'a T>,
    position: fn(&T) -> Position,
    order: Order,
    visit: &mut dyn FnMut(&T) -> Scan,
) -> Result<(), E> {
    let precedes = |a: &T, b: &T| (position(a) < position(b)) == (order == Order::OldestFirst);
    let mut list = list.peekable();
    let mut flow = Scan::Continue(());
    scan(&mut |scanned| {
        let mut earlier = std::iter::from_fn(|| list.next_if(|listed| precedes(listed, scanned)));
        flow = earlier.try_for_each(&mut *visit);
        if flow.is_continue() {
            flow = visit(scanned);
        }
        flow
    })?;
    if flow.is_continue() {
        let _ = list.try_for_each(visit);
    }
    Ok(())
}
