//! Gathers what the notes on a rule need to know of its schedule and of history.

use super::Definition;
use super::schedule::Schedule;
use crate::language::{self, Advice, Known};
use crate::model::{
    EventQuery, History, Millis, Order, Position, Scan, Selector, StoreResult, Time, TimeZone,
};

/// Enough hourly checks to fall on every hour of the week, and monthly ones on every weekday.
const CHECKS_TRIED: usize = 7 * 24;
/// A meter is told by this many of the latest values, if they rise three times and never fall.
const VALUES_TRIED: usize = 50;

impl Definition {
    /// What is sound in it, but probably not meant. `types` are those in `history`.
    pub fn notes(
        &self,
        types: &[&str],
        (now, zone): (Time, &TimeZone),
        history: &dyn History,
    ) -> StoreResult<Vec<Advice>> {
        let mut known = Known { types, ..Known::default() };
        if let Some(schedule) = Schedule::of(&self.spec, zone).filter(|_| self.rule.guard.is_some())
        {
            let due =
                std::iter::successors(Some(schedule.after(now)), |due| Some(schedule.after(*due)));
            known.checks.extend(due.take(CHECKS_TRIED).map(|due| (due - Millis(1)).local(zone)));
        }
        for selector in self.rule.totalled() {
            if only_rises(&selector, history)? {
                known.meters.push(selector);
            }
        }
        Ok(language::notes(&self.rule, &known))
    }
}

/// Of several devices, the one that reported last is taken for all.
fn only_rises(selector: &Selector, history: &dyn History) -> StoreResult<bool> {
    let query = EventQuery {
        any_of: Some(std::slice::from_ref(selector)),
        range: Position::FIRST..Position::LAST,
        order: Order::NewestFirst,
    };
    let (mut name, mut values, mut read) = (None, Vec::new(), 0);
    history.scan_events(&query, &mut |event| {
        if *name.get_or_insert_with(|| event.event_type.clone()) == event.event_type {
            values.extend(event.value);
        }
        read += 1;
        if values.len() < VALUES_TRIED && read < 100 * VALUES_TRIED {
            Scan::Continue(())
        } else {
            Scan::Break(())
        }
    })?;
    let rises = values.windows(2).filter(|pair| pair[0] > pair[1]).count();
    Ok(rises >= 3 && values.is_sorted_by(|later, earlier| later >= earlier))
}
