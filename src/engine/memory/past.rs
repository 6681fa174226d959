//! Committed history, with the engine's own output laid over it.

use std::ops::Range;

use crate::engine::saved::Changes;
use crate::model::{
    Event, EventQuery, History, Order, Position, Scan, Selector, StoreResult, Verdict,
    VerdictQuery, Visitor,
};

/// All that a term needs to know of an event that it counts.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Match {
    pub position: Position,
    /// Not a number when it has none, which is smaller than an `Option`.
    pub value: f64,
    pub delayed: bool,
}

impl From<&Event> for Match {
    fn from(event: &Event) -> Self {
        Self {
            position: event.position(),
            value: event.value.unwrap_or(f64::NAN),
            delayed: event.has_tag(Event::DELAYED_TAG),
        }
    }
}

pub struct Past<'a> {
    pub committed: &'a dyn History,
    pub fresh: &'a Changes,
}

impl History for Past<'_> {
    fn scan_events(&self, query: &EventQuery<'_>, visit: Visitor<'_, Event>) -> StoreResult<()> {
        if query.range.is_empty() {
            return Ok(());
        }
        let fresh = self.fresh.events.iter().filter(|event| query.matches(event));
        let fresh = sorted(fresh, Event::position, query.order);
        let committed = |visit: Visitor<'_, Event>| self.committed.scan_events(query, visit);
        merge(committed, fresh, Event::position, query.order, visit)
    }

    fn scan_verdicts(&self, query: &VerdictQuery, visit: Visitor<'_, Verdict>) -> StoreResult<()> {
        let fresh = self.fresh.verdicts.iter().filter(|verdict| query.matches(verdict));
        let fresh = sorted(fresh, Verdict::position, query.order);
        let committed = |visit: Visitor<'_, Verdict>| self.committed.scan_verdicts(query, visit);
        merge(committed, fresh, Verdict::position, query.order, visit)
    }
}

impl Past<'_> {
    pub fn matches(
        &self,
        selector: &Selector,
        range: Range<Position>,
        order: Order,
        mut visit: impl FnMut(Match) -> Scan,
    ) -> StoreResult<()> {
        let query = EventQuery { any_of: Some(std::slice::from_ref(selector)), range, order };
        self.scan_events(&query, &mut |event| visit(event.into()))
    }

    pub fn first_match(
        &self,
        selector: &Selector,
        range: Range<Position>,
        order: Order,
    ) -> StoreResult<Option<Match>> {
        let mut first = None;
        self.matches(selector, range, order, |found| {
            first = Some(found);
            Scan::Break(())
        })?;
        Ok(first)
    }
}

fn sorted<'a, T>(
    items: impl Iterator<Item = &'a T>,
    position: fn(&T) -> Position,
    order: Order,
) -> std::vec::IntoIter<&'a T> {
    let mut items: Vec<&T> = items.collect();
    items.sort_by_key(|item| position(item));
    if order == Order::NewestFirst {
        items.reverse();
    }
    items.into_iter()
}

/// Visits the items of a scan and of a list, which are both in `order`, as one sequence.
pub fn merge<'a, T: 'a, E>(
    scan: impl FnOnce(Visitor<'_, T>) -> Result<(), E>,
    list: impl Iterator<Item = &'a T>,
    position: fn(&T) -> Position,
    order: Order,
    visit: Visitor<'_, T>,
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
