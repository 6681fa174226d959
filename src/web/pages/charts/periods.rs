//! How a contract fared in each of its latest periods, for strips, calendars and streaks.

use std::collections::BTreeSet;

use jiff::ToSpan;
use jiff::civil::Date;

use crate::engine::{ContractStatus, Definition};
use crate::model::{ContractId, ContractState, Frequency, Millis, Time, VerdictKind};
use crate::store::{Store, StoreError};
use crate::web::pages::kit::Clock;

/// A check before this hour is about the day before.
const NIGHT_ENDS: i8 = 6;

/// A contract's days, which end at its check if that is at night.
#[derive(Clone, Copy)]
pub struct Days {
    /// The time of day of a daily or rarer check.
    pub due: Option<jiff::civil::Time>,
    is_open: bool,
}

impl Days {
    pub fn of(definition: &Definition, clock: &Clock) -> Self {
        let spec = &definition.spec;
        let due = spec.next_run_date.filter(|_| spec.frequency != Some(Frequency::Hourly));
        Self {
            due: due.map(|due| due.local(&clock.zone).time()),
            is_open: spec.frequency.is_some(),
        }
    }

    pub fn start(self, date: Date, clock: &Clock) -> Time {
        let end_of_night = self.due.filter(|due| due.hour() < NIGHT_ENDS).unwrap_or_default();
        Time::from_local(date.to_datetime(end_of_night), &clock.zone)
    }

    pub fn date(self, time: Time, clock: &Clock) -> Date {
        let date = clock.date(time);
        if time < self.start(date, clock) { date.saturating_sub(1.day()) } else { date }
    }

    /// A check is about the period that it ends.
    fn lag(self) -> Millis {
        Millis(self.is_open.into())
    }
}

pub struct Periods {
    contract: ContractId,
    /// As in "every day".
    pub unit: &'static str,
    /// Where each one's verdicts begin, oldest first, and where the last one's end.
    pub bounds: Vec<Time>,
    /// Whether each was kept. One violation spoils it.
    pub outcomes: Vec<Option<bool>>,
    quiet: Option<Quiet>,
}

/// A standing contract gives verdicts only when it turns, so a quiet day is like the one before.
struct Quiet {
    began: Time,
    ongoing_since: Option<Time>,
    is_guarded: bool,
}

impl Periods {
    /// The latest `count` days, up to today.
    pub fn days(of: &ContractStatus, definition: &Definition, count: usize, clock: &Clock) -> Self {
        let days = Days::of(definition, clock);
        let today = days.date(clock.now, clock);
        let start = |day: i64| days.start(today.saturating_add(day.days()), clock) + days.lag();
        let is_watching = matches!(of.state, ContractState::Kept | ContractState::Violated);
        let quiet = (of.kind == VerdictKind::Standing && is_watching).then(|| Quiet {
            began: of.contract.created_at,
            ongoing_since: of.status.since,
            is_guarded: definition.rule.guard.is_some(),
        });
        let bounds = (1 - count as i64..=1).map(start).collect();
        Self { contract: of.contract.id, unit: "day", bounds, outcomes: Vec::new(), quiet }
    }

    /// The hours, weeks or months of a contract that is checked so, and else days.
    pub fn own(of: &ContractStatus, definition: &Definition, count: usize, clock: &Clock) -> Self {
        let frequency =
            definition.spec.frequency.filter(|frequency| *frequency != Frequency::Daily);
        match frequency.zip(definition.due_times(count, clock.now, &clock.zone)) {
            None => Self::days(of, definition, count, clock),
            Some((frequency, times)) => Self {
                contract: of.contract.id,
                unit: frequency.period(),
                bounds: times.into_iter().map(|due| due + Millis(1)).collect(),
                outcomes: Vec::new(),
                quiet: None,
            },
        }
    }

    /// Fills in the outcomes of all, in one pass through the verdicts.
    pub fn read(all: &mut [Self], store: &Store) -> Result<(), StoreError> {
        let wanted: Vec<_> = all.iter().map(|one| (one.contract, &one.bounds[..])).collect();
        let outlines = store.outline_verdicts(&wanted)?;
        all.iter_mut()
            .zip(outlines)
            .for_each(|(one, [violated, kept])| one.settle(&violated, &kept));
        Ok(())
    }

    fn settle(&mut self, violated: &BTreeSet<i64>, kept: &BTreeSet<i64>) {
        let mut goes_on = false;
        let outcome = |(slot, end): (i64, &Time)| {
            let (was_violated, was_kept) = (violated.contains(&slot), kept.contains(&slot));
            let Some(quiet) = self.quiet.as_ref().filter(|quiet| quiet.began < *end) else {
                return (was_violated || was_kept).then_some(!was_violated);
            };
            let is_spoilt =
                was_violated || goes_on || quiet.ongoing_since.is_some_and(|since| since < *end);
            // A guard may have ended the trouble with no verdict.
            goes_on = is_spoilt && !was_kept && !quiet.is_guarded;
            Some(!is_spoilt)
        };
        self.outcomes = (0..).zip(&self.bounds[1..]).map(outcome).collect();
    }

    /// Kept periods since the last violated one. One with no verdict neither counts nor breaks it.
    pub fn streak(&self) -> usize {
        self.outcomes.iter().rev().flatten().take_while(|kept| **kept).count()
    }

    pub fn count(&self, kept: bool) -> usize {
        self.outcomes.iter().filter(|outcome| **outcome == Some(kept)).count()
    }
}
