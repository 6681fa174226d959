//! What is special about `check` and backtests.

use super::rig::Rig;
use crate::engine::{Backtest, BacktestError, backtest, check};
use crate::model::{ContractSpec, Event, Frequency, Invalid, Millis, Time, TimeZone};

/// "15 10:00" is that time on 15 January 2025.
fn at(written: &str) -> Time {
    Time::parse(&format!("2025-01-{written}"), &TimeZone::UTC).unwrap()
}

fn events(log: &[(&str, &str)]) -> Vec<Event> {
    let numbered = log.iter().zip(101..);
    numbered
        .map(|((time, event_type), id)| Event { id, ..Event::new(*event_type, at(time)) })
        .collect()
}

fn daily(name: &str, rule: &str) -> ContractSpec {
    ContractSpec { frequency: Some(Frequency::Daily), ..ContractSpec::new(name, rule) }
}

type Line = (Time, bool, Option<u64>);

fn checked(
    specs: &[ContractSpec],
    log: &[(&str, &str)],
    until: Option<&str>,
) -> Result<Vec<Line>, Invalid> {
    let mut lines = Vec::new();
    check(specs.to_vec(), events(log), TimeZone::UTC.into(), until.map(at), &mut |verdict| {
        lines.push((verdict.at, verdict.kept, verdict.trigger.as_ref().map(|trigger| trigger.id)));
    })?;
    Ok(lines)
}

#[test]
fn check_sorts_by_time_keeps_file_order_for_ties_and_gives_handles_back() {
    let specs = [
        ContractSpec::new("x", "game AFTER run"),
        ContractSpec::new("y", "contract:invalidation:1 AFTER game"),
    ];
    let log =
        [("15 12:00", "game"), ("15 12:00", "run"), ("15 12:00", "game"), ("15 09:00", "game")];
    let (early, noon) = (at("15 09:00"), at("15 12:00"));
    assert_eq!(
        checked(&specs, &log, None).unwrap(),
        [
            (early, false, Some(104)),
            (early, true, Some(0)),
            (noon, false, Some(101)),
            (noon, true, Some(0)),
            (noon, true, Some(103))
        ]
    );
}

#[test]
fn check_fires_timers_up_to_and_including_until() {
    let specs = [ContractSpec::new("x", "beat EXPECT beat WITHIN 1h")];
    let log = [("15 08:00", "other"), ("15 10:00", "beat")];
    assert_eq!(checked(&specs, &log, None).unwrap(), []);
    assert_eq!(checked(&specs, &log, Some("15 10:59:59.999")).unwrap(), []);
    assert_eq!(
        checked(&specs, &log, Some("15 11:00")).unwrap(),
        [(at("15 11:00"), false, Some(102))]
    );
}

#[test]
fn check_runs_an_open_contract_from_its_anchor_or_the_first_boundary() {
    let log = [("15 00:00", "run"), ("17 00:00", "other")];
    let plain = daily("x", "run");
    let anchored = ContractSpec { next_run_date: Some(at("14 06:00")), ..plain.clone() };
    assert_eq!(
        checked(&[plain], &log, None).unwrap(),
        [(at("16"), true, None), (at("17"), false, None)]
    );
    assert_eq!(
        checked(std::slice::from_ref(&anchored), &log, None).unwrap(),
        [
            (at("14 06:00"), false, None),
            (at("15 06:00"), true, None),
            (at("16 06:00"), false, None)
        ]
    );
    assert_eq!(
        checked(&[anchored], &[], Some("14 06:00")).unwrap(),
        [(at("14 06:00"), false, None)]
    );
}

#[test]
fn check_has_no_cap_on_periods() {
    let hourly =
        ContractSpec { frequency: Some(Frequency::Hourly), ..ContractSpec::new("x", "run") };
    assert_eq!(checked(&[hourly], &[("01", "run"), ("31", "run")], None).unwrap().len(), 720);
}

#[test]
fn check_lets_a_contract_name_a_later_one_and_says_which_one_it_refuses() {
    let (first, second) =
        (ContractSpec::new("x", "a AFTER KEPT \"y\""), ContractSpec::new("y", "a AFTER b"));
    let verdicts = checked(&[first.clone(), second.clone()], &[("15", "a")], None).unwrap();
    assert_eq!(verdicts, [(at("15"), false, Some(101)); 2]);
    for (specs, start) in [
        (vec![first.clone()], "Contract \"x\": KEPT names \"y\""),
        (vec![second.clone(), second], "Contract \"y\": There is already"),
        (
            vec![first, ContractSpec::new("y", "a AFTER KEPT \"x\"")],
            "Contract \"x\": KEPT \"y\" would make a cycle",
        ),
        (vec![ContractSpec::new("", "a AFTER b")], "Contract 1: `name` is required"),
    ] {
        let message = checked(&specs, &[], None).unwrap_err().message;
        assert!(message.starts_with(start), "{message}");
    }
}

fn stored(log: &[(&str, &str)]) -> Rig {
    let mut rig = Rig::new(TimeZone::UTC, at("31"));
    rig.import(events(log));
    rig.commit();
    rig
}

fn tried(rig: &Rig, spec: ContractSpec, since: &str, until: &str) -> Result<Backtest, String> {
    let (others, range) = (rig.engine.definitions(), at(since)..at(until));
    backtest(spec, &others, range, TimeZone::UTC.into(), &rig.history, &|| false)
        .map_err(|error| error.to_string())
}

fn outcomes(backtest: &Backtest) -> Vec<(Time, bool)> {
    backtest.verdicts.iter().map(|verdict| (verdict.at, verdict.kept)).collect()
}

#[test]
fn a_backtest_ignores_when_a_contract_is_active_and_projects_its_schedule_backwards() {
    let rig = stored(&[("01", "other"), ("15 02:00", "run")]);
    let spec = ContractSpec {
        enabled: false,
        start_time: Some(at("20")),
        end_time: Some(at("21")),
        next_run_date: Some(at("31 03:00")),
        ..daily("x", "run")
    };
    let result = tried(&rig, spec, "14 03:00", "16 03:00").unwrap();
    assert_eq!(outcomes(&result), [(at("15 03:00"), true), (at("16 03:00"), false)]);
    assert_eq!(
        (result.kept, result.violated, result.truncated, result.notes),
        (1, 1, false, vec![])
    );
}

#[test]
fn a_check_at_midnight_is_counted_on_the_day_that_it_ends() {
    let result = tried(&stored(&[("15 10:00", "run")]), daily("x", "run"), "15", "17").unwrap();
    let days: Vec<_> = result.days.iter().map(|day| (day.start, day.kept, day.violated)).collect();
    assert_eq!(days, [(at("15"), 1, 0), (at("16"), 0, 1)]);
}

#[test]
fn a_backtest_replays_the_contracts_that_it_names_from_before_its_range() {
    let mut rig = stored(&[
        ("10", "eat"),
        ("15 09:00", "game"),
        ("15 10:00", "run"),
        ("16 09:00", "game"),
        ("16 10:00", "wash"),
        ("16 11:00", "eat"),
        ("16 12:00", "game"),
    ]);
    rig.save(None, daily("Run", "run")).unwrap();
    rig.save(None, ContractSpec::new("Wash", "eat AFTER wash")).unwrap();
    let kept = |rule: &str| -> Vec<bool> {
        let result = tried(&rig, ContractSpec::new("x", rule), "15 08:00", "17").unwrap();
        result.verdicts.iter().map(|verdict| verdict.kept).collect()
    };
    assert_eq!(kept("game AFTER KEPT \"Run\""), [false, true, true]);
    assert_eq!(kept("game AFTER KEPT \"Wash\""), [false, false, true]);
}

#[test]
fn a_backtest_sees_a_wait_that_began_before_its_range() {
    let rig = stored(&[("15 09:58", "open"), ("15 10:01", "open")]);
    let result =
        tried(&rig, ContractSpec::new("x", "open EXPECT shut WITHIN 5m"), "15 10:00", "16")
            .unwrap();
    assert_eq!(outcomes(&result), [(at("15 10:03"), false)]);
}

#[test]
fn a_backtest_says_when_history_is_too_short() {
    let rig = stored(&[("15 10:00", "run")]);
    let notes = |rig: &Rig, since| {
        tried(rig, ContractSpec::new("x", "game AFTER run WITHIN 2h"), since, "20")
            .unwrap()
            .notes
            .concat()
    };
    assert!(
        notes(&rig, "15 09:59").contains("10:00 on 15 Jan 2025, so it is shorter than the range")
    );
    assert!(notes(&rig, "15 11:59").contains("shorter than a window"));
    assert_eq!(notes(&rig, "15 12:00"), "");
    assert!(notes(&stored(&[]), "15").starts_with("No events"));
    for (window, start) in [("TODAY", "15"), ("THIS WEEK", "13"), ("THIS MONTH", "01")] {
        let is_short = |oldest| {
            let spec = ContractSpec::new("x", format!("game AFTER run {window}"));
            let rig = stored(&[(&format!("{start} {oldest}"), "run")]);
            !tried(&rig, spec, "15 12:00", "20").unwrap().notes.is_empty()
        };
        assert_eq!(["00:00", "00:01"].map(is_short), [false, true], "{window}");
    }
}

#[test]
fn a_backtest_counts_every_verdict_and_lists_the_latest() {
    let mut rig = stored(&[]);
    rig.import((0..1200).map(|n| Event::new("game", at("15") + Millis(n))).collect());
    rig.commit();
    let result = tried(&rig, ContractSpec::new("", "game AFTER 2x game"), "15", "16").unwrap();
    assert_eq!(
        (result.kept, result.violated, result.verdicts.len(), result.truncated),
        (1198, 2, 1002, true)
    );
    assert_eq!(result.verdicts.last().unwrap().at, at("15") + Millis(1199));
}

#[test]
fn a_backtest_can_be_refused_or_cancelled() {
    let mut rig = stored(&[("15", "game")]);
    rig.save(None, ContractSpec::new("First", "a AFTER b")).unwrap();
    rig.save(None, ContractSpec::new("Second", "a AFTER KEPT \"First\"")).unwrap();
    let refusal = |name: &str, rule: &str, until| {
        tried(&rig, ContractSpec::new(name, rule), "15", until).unwrap_err()
    };
    assert!(refusal("x", "a AFTER b", "15").contains("`since` must be before"));
    assert!(refusal("x", "a AFTER KEPT \"Frist\"", "16").contains("Did you mean \"First\"?"));
    assert!(refusal("First", "a AFTER KEPT \"Second\"", "16").contains("cycle"));
    let cancelled = || true;
    let result = backtest(
        daily("x", "run"),
        &[],
        at("01")..at("31"),
        TimeZone::UTC.into(),
        &rig.history,
        &cancelled,
    );
    assert_eq!(result, Err(BacktestError::Cancelled));
}
