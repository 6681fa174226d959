//! A contract's kept and violated days, and its streak.

use askama::Template;
use jiff::ToSpan;
use jiff::civil::Date;

use super::periods::{Days, Periods};
use crate::engine::{ContractStatus, Definition};
use crate::model::Position;
use crate::store::{Store, StoreError};
use crate::web::history;
use crate::web::pages::kit::{Clock, Icon, State, counted};

const WEEKS: usize = 5;
/// A streak is counted this far back.
const LONGEST_STREAK: usize = 366;

#[derive(Template)]
#[template(path = "parts/calendar.html")]
pub struct Calendar {
    days: Vec<Day>,
    today: Date,
    /// In the contract's own periods.
    streak: String,
}

impl askama::filters::HtmlSafe for Calendar {}

struct Day {
    date: Date,
    /// How the day went, and a link to the verdicts that show it.
    outcome: Option<(State, String)>,
}

impl Calendar {
    pub fn read(
        store: &Store,
        of: &ContractStatus,
        definition: &Definition,
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        let today = Days::of(definition, clock).date(clock.now, clock);
        let past = 7 * (WEEKS - 1) + today.weekday().to_monday_one_offset() as usize;
        let mut both =
            [Periods::days(of, definition, past, clock), Periods::own(of, definition, past, clock)];
        Periods::read(&mut both, store)?;
        if both[1].count(false) == 0 {
            both[1] = Periods::own(of, definition, LONGEST_STREAK, clock);
            Periods::read(&mut both[1..], store)?;
        }
        let [days, own] = both;
        let day = |place: usize| {
            let outcome = days.outcomes.get(place).copied().flatten().map(|kept| {
                let (show, cursor) = (
                    if kept { "all" } else { "" },
                    history::cursor(Position::start_of(days.bounds[place + 1])),
                );
                (
                    State::of_verdict(kept),
                    format!("/violations?contract={}&show={show}&cursor={cursor}", of.contract.id),
                )
            });
            Day { date: today.saturating_add((place as i64 + 1 - past as i64).days()), outcome }
        };
        let or_more = if own.streak() + 1 >= LONGEST_STREAK { " or more" } else { "" };
        Ok(Self {
            days: (0..7 * WEEKS).map(day).collect(),
            today,
            streak: counted(own.streak(), own.unit) + or_more,
        })
    }

    fn count(&self, kept: bool) -> usize {
        let outcomes = self.days.iter().filter_map(|day| day.outcome.as_ref());
        outcomes.filter(|(state, _)| *state == State::of_verdict(kept)).count()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{
        Contract, ContractSpec, ContractState, Frequency, Time, Verdict, find_zone,
    };
    use crate::store::{self, Commit};

    /// On Wednesday 2 April 2025, three days after the clocks went forward.
    fn calendar(
        rule: &str,
        checks: Option<(Frequency, &str)>,
        verdicts: &[(&str, bool)],
    ) -> Calendar {
        let zone = find_zone("Europe/Berlin").unwrap();
        let time = |text| Time::parse(text, &zone).unwrap();
        let verdicts = verdicts.iter().zip(1..).map(|(&(at, kept), id)| Verdict {
            id,
            contract_id: 1,
            at: time(at),
            kept,
            ..Verdict::default()
        });
        let folder = tempfile::tempdir().unwrap();
        let mut disk = store::open(folder.path()).unwrap();
        disk.commit(&Commit { verdicts: verdicts.collect(), ..Commit::default() }).unwrap();
        let clock = Clock { now: time("2025-04-02 12:00"), zone: zone.clone() };
        let (frequency, next_run_date) =
            checks.map(|(frequency, due)| (frequency, time(due))).unzip();
        let spec = ContractSpec { frequency, next_run_date, ..ContractSpec::new("A", rule) };
        let definition = Definition::parse(1, spec.clone()).unwrap();
        let contract =
            Contract { id: 1, spec, created_at: time("2025-03-27 12:00"), last_run_date: None };
        let status = ContractStatus {
            contract,
            kind: definition.kind,
            state: ContractState::Kept,
            status: Default::default(),
        };
        Calendar::read(disk.store(), &status, &definition, &clock).unwrap()
    }

    fn judged_days(calendar: &Calendar) -> Vec<String> {
        let days = calendar.days.iter();
        days.filter_map(|day| Some(format!("{} {}", day.date, day.outcome.as_ref()?.0.word)))
            .collect()
    }

    #[test]
    fn one_violation_spoils_its_day_and_ends_the_streak() {
        let verdicts = [
            ("2025-03-28 10:00", true),
            ("2025-03-29 08:00", false),
            ("2025-03-29 23:59", true),
            ("2025-03-31 00:00", true),
            ("2025-04-02 09:00", true),
        ];
        let calendar = calendar("a AFTER b", None, &verdicts);
        let days = ["2025-03-28 Kept", "2025-03-29 Violated", "2025-03-31 Kept", "2025-04-02 Kept"];
        assert_eq!(judged_days(&calendar), days);
        assert_eq!(
            (calendar.streak.as_str(), calendar.count(true), calendar.count(false)),
            ("2 days", 3, 1)
        );
    }

    #[test]
    fn a_standing_contracts_quiet_day_is_like_the_one_before() {
        let calendar = calendar(
            "NEVER door:open",
            None,
            &[("2025-03-28 10:00", false), ("2025-03-30 10:00", true)],
        );
        assert_eq!(
            (calendar.streak.as_str(), calendar.count(true), calendar.count(false)),
            ("3 days", 4, 3)
        );
    }

    #[test]
    fn a_check_at_midnight_is_about_the_day_before_and_a_streak_outruns_the_page() {
        let verdicts = [
            ("2024-12-01", true),
            ("2025-01-01", false),
            ("2025-03-03", true),
            ("2025-03-31", true),
        ];
        let calendar = calendar("a", Some((Frequency::Daily, "2025-01-01")), &verdicts);
        assert_eq!(judged_days(&calendar), ["2025-03-30 Kept"]);
        assert_eq!(
            (calendar.days[0].date.to_string().as_str(), calendar.streak.as_str()),
            ("2025-03-03", "2 days")
        );
    }

    #[test]
    fn a_day_that_ends_at_night_is_the_day_before_and_one_that_ends_in_the_morning_is_not() {
        for (due, day) in
            [("2025-04-01 03:00", "2025-03-31 Kept"), ("2025-04-01 09:00", "2025-04-01 Kept")]
        {
            assert_eq!(
                judged_days(&calendar("pills", Some((Frequency::Daily, due)), &[(due, true)])),
                [day]
            );
        }
    }

    #[test]
    fn a_streak_counts_in_the_contracts_own_periods() {
        let mondays = [("2025-03-10", false), ("2025-03-17", true), ("2025-03-31", true)];
        assert_eq!(
            calendar("run", Some((Frequency::Weekly, "2025-03-10")), &mondays).streak,
            "2 weeks"
        );
        let hours = [("2025-04-02 09:00", false), ("2025-04-02 10:00", true)];
        assert_eq!(
            calendar("run", Some((Frequency::Hourly, "2025-03-10")), &hours).streak,
            "1 hour"
        );
    }
}
