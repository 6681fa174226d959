//! A contract's kept and violated days, and its streak.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use askama::Template;
use jiff::ToSpan;
use jiff::civil::Date;

use crate::model::{
    ContractId, History, Millis, Order, Position, Time, VerdictId, VerdictKind, VerdictQuery,
};
use crate::store::{Store, StoreError};
use crate::web::pages::kit::{Clock, Icon, State, counted};

const WEEKS: usize = 5;
/// A streak is counted this far back.
const LONGEST_STREAK: usize = 365;
/// After this many verdicts of one day it is quicker to skip to the day before.
const READ_BEFORE_SKIPPING: usize = 50;

#[derive(Template)]
#[template(path = "parts/calendar.html")]
pub struct Calendar {
    days: Vec<Day>,
    today: Date,
    /// Kept days since the last violated one. A day with no verdict neither counts nor breaks it.
    streak: usize,
}

impl askama::filters::HtmlSafe for Calendar {}

struct Day {
    date: Date,
    /// How the day went, and the verdict that shows it.
    outcome: Option<(State, VerdictId)>,
}

impl Calendar {
    pub fn read(store: &Store, contract: ContractId, clock: &Clock) -> Result<Self, StoreError> {
        let today = clock.today();
        let into_week = i64::from(today.weekday().to_monday_zero_offset());
        let first = today.saturating_sub((into_week + 7 * (WEEKS as i64 - 1)).days());
        let reader = DayReader { store, contract, clock };
        let violated = reader.latest_each_day(false, first, Time::MIN)?;
        let last_violated = violated.keys().next_back().copied();
        let earliest = today.saturating_sub((LONGEST_STREAK as i64).days());
        let kept_from = last_violated.map_or(earliest, |day| day.clamp(earliest, first));
        let kept = reader.latest_each_day(true, kept_from, clock.start_of(kept_from))?;
        let day = |date| {
            let outcome = |days: &BTreeMap<Date, VerdictId>, kept| {
                Some((State::of_verdict(kept), *days.get(&date)?))
            };
            Day { date, outcome: outcome(&violated, false).or(outcome(&kept, true)) }
        };
        Ok(Self {
            days: first.series(1.day()).take(WEEKS * 7).map(day).collect(),
            today,
            streak: kept.keys().filter(|day| Some(**day) > last_violated).count(),
        })
    }

    fn count(&self, kept: bool) -> usize {
        let outcomes = self.days.iter().filter_map(|day| day.outcome);
        outcomes.filter(|(state, _)| *state == State::of_verdict(kept)).count()
    }
}

struct DayReader<'a> {
    store: &'a Store,
    contract: ContractId,
    clock: &'a Clock,
}

impl DayReader<'_> {
    /// Each day's latest verdict, back to `since` but no further than one day before `first`.
    fn latest_each_day(
        &self,
        kept: bool,
        first: Date,
        since: Time,
    ) -> Result<BTreeMap<Date, VerdictId>, StoreError> {
        let mut days = BTreeMap::new();
        let mut end = Some(Position::LAST);
        while let Some(before) = end.take() {
            let query = VerdictQuery {
                contract: Some(self.contract),
                kept: Some(kept),
                range: Position::start_of(since)..before,
                order: Order::NewestFirst,
            };
            let mut repeats = 0;
            self.store.scan_verdicts(&query, &mut |verdict| {
                // A check at midnight is about the day that ends.
                let lag = Millis(i64::from(verdict.kind == VerdictKind::Open));
                let date = self.clock.date(verdict.at - lag);
                let latest = *days.entry(date).or_insert(verdict.id);
                repeats = if latest == verdict.id { 0 } else { repeats + 1 };
                if date < first {
                    return ControlFlow::Break(());
                }
                if repeats < READ_BEFORE_SKIPPING {
                    return ControlFlow::Continue(());
                }
                end = Some(Position::start_of(self.clock.start_of(date) + lag));
                ControlFlow::Break(())
            })?;
        }
        Ok(days)
    }
}
