//! A contract's kept and violated days, and its streak.

use askama::Template;
use jiff::ToSpan;
use jiff::civil::Date;

use crate::engine::ContractStatus;
use crate::model::{ContractState, Millis, Position, Time, VerdictKind};
use crate::store::{Store, StoreError};
use crate::web::history;
use crate::web::pages::kit::{Clock, Icon, State, counted};

const WEEKS: i64 = 5;
/// A streak is counted this far back.
const LONGEST_STREAK: usize = 365;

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
    /// How the day went, and a link to the verdicts that show it.
    outcome: Option<(State, String)>,
}

impl Calendar {
    pub fn read(
        store: &Store,
        of: &ContractStatus,
        is_guarded: bool,
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        let (contract, is_open) = (of.contract.id, of.kind == VerdictKind::Open);
        // Days are numbered from today, and a check at midnight is about the day that ends.
        let (today, lag) = (clock.today(), Millis(is_open.into()));
        let date = |day: i64| today.saturating_add(day.days());
        let start = |day| Position::start_of(clock.start_of(date(day)) + lag);
        let day_of = |time: Time| clock.days_from_today(clock.date(time - lag));
        let read = |from, to| store.outline_verdicts(contract, start(from)..start(to), &day_of);

        let first = -i64::from(today.weekday().to_monday_zero_offset()) - 7 * (WEEKS - 1);
        let [mut violated, mut kept] = read(first, 1)?;
        if violated.is_empty() {
            let [earlier_violated, earlier_kept] = read(-(LONGEST_STREAK as i64), first)?;
            violated = earlier_violated;
            kept.extend(earlier_kept);
        }
        if of.kind == VerdictKind::Standing
            && matches!(of.state, ContractState::Kept | ContractState::Violated)
        {
            // It gives verdicts only when it turns, so a quiet day is like the one before.
            let began = day_of(
                of.contract.spec.start_time.unwrap_or(Time::MIN).max(of.contract.created_at),
            );
            let (ongoing_from, mut goes_on) = (of.status.since.map_or(1, day_of), false);
            for day in began.max(-(LONGEST_STREAK as i64))..=0 {
                // A guard may have ended the trouble with no verdict.
                goes_on = (goes_on || violated.contains(&day)) && !is_guarded;
                let days = if goes_on || ongoing_from <= day { &mut violated } else { &mut kept };
                days.insert(day);
                goes_on &= !kept.contains(&day);
            }
        }
        let day = |day| {
            let is_kept = !violated.contains(&day);
            let outcome = (!is_kept || kept.contains(&day)).then(|| {
                let (show, cursor) =
                    (if is_kept { "all" } else { "" }, history::cursor(start(day + 1)));
                let link = format!("/violations?contract={contract}&show={show}&cursor={cursor}");
                (State::of_verdict(is_kept), link)
            });
            Day { date: date(day), outcome }
        };
        Ok(Self {
            days: (first..first + 7 * WEEKS).map(day).collect(),
            today,
            streak: kept.iter().filter(|day| Some(*day) > violated.last()).count(),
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
    use crate::model::{Contract, ContractSpec, Verdict, find_zone};
    use crate::store::{self, Commit};

    /// On Wednesday 2 April 2025, three days after the clocks went forward.
    fn calendar(kind: VerdictKind, verdicts: &[(&str, bool)]) -> Calendar {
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
        let contract = Contract {
            id: 1,
            spec: ContractSpec::default(),
            created_at: time("2025-03-27 12:00"),
            last_run_date: None,
        };
        let status = ContractStatus {
            contract,
            kind,
            state: ContractState::Kept,
            status: Default::default(),
        };
        Calendar::read(disk.store(), &status, false, &clock).unwrap()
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
        let calendar = calendar(VerdictKind::Triggered, &verdicts);
        let days = ["2025-03-28 Kept", "2025-03-29 Violated", "2025-03-31 Kept", "2025-04-02 Kept"];
        assert_eq!(judged_days(&calendar), days);
        assert_eq!((calendar.streak, calendar.count(true), calendar.count(false)), (2, 3, 1));
    }

    #[test]
    fn a_standing_contracts_quiet_day_is_like_the_one_before() {
        let calendar = calendar(
            VerdictKind::Standing,
            &[("2025-03-28 10:00", false), ("2025-03-30 10:00", true)],
        );
        assert_eq!((calendar.streak, calendar.count(true), calendar.count(false)), (3, 4, 3));
    }

    #[test]
    fn a_check_at_midnight_is_about_the_day_before_and_a_streak_outruns_the_page() {
        let verdicts = [
            ("2024-12-01", true),
            ("2025-01-01", false),
            ("2025-03-03", true),
            ("2025-03-31", true),
        ];
        let calendar = calendar(VerdictKind::Open, &verdicts);
        assert_eq!(judged_days(&calendar), ["2025-03-30 Kept"]);
        assert_eq!(
            (calendar.days[0].date.to_string().as_str(), calendar.streak),
            ("2025-03-03", 2)
        );
    }
}
