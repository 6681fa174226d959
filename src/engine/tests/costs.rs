//! What judging costs, counted in reads and writes and never in time.

use super::rig::Rig;
use crate::model::{ContractSpec, Event, Frequency, Millis, Time, TimeZone};

const START: Time = Time(1_736_899_200_000);
const RULES: [&str; 6] = [
    "a AFTER 3x b",
    "a AFTER 2x b WITHIN 52w",
    "a AFTER NOT (b SINCE c) AND KEPT \"hourly\"",
    "a EXPECT (b AND c) WITHIN 1m",
    "b EXPECT b WITHIN 1h",
    "c AFTER KEPT \"3\"",
];

fn rig_with(rules: &[&str]) -> Rig {
    let mut rig = Rig::new(TimeZone::UTC, START);
    let hourly =
        ContractSpec { frequency: Some(Frequency::Hourly), ..ContractSpec::new("hourly", "b") };
    rig.save(None, hourly).unwrap();
    for (place, rule) in rules.iter().enumerate() {
        rig.save(None, ContractSpec::new(place.to_string(), *rule)).unwrap();
    }
    rig
}

fn traffic(seconds: std::ops::Range<i64>) -> impl Iterator<Item = Event> {
    seconds.map(|n| {
        Event::new(["a", "b", "a", "c"][n as usize % 4], START + Millis::SECOND.times(10 * n))
    })
}

fn live_through(rig: &mut Rig, events: impl Iterator<Item = Event>) {
    for event in events {
        rig.run_to(event.timestamp);
        rig.send([event]);
    }
}

#[test]
fn on_time_events_are_judged_from_memory() {
    let mut rig = rig_with(&RULES);
    live_through(&mut rig, traffic(0..400));
    rig.history.effort.set(0);
    live_through(&mut rig, traffic(400..1200));
    assert_eq!(rig.history.effort.get(), 0);
}

#[test]
fn a_backlog_is_judged_in_small_commits_and_linear_effort() {
    let effort = |events: i64| {
        let mut rig = rig_with(&RULES);
        rig.start_again(START + Millis::SECOND.times(10 * events));
        rig.send(traffic(0..events));
        rig.release();
        assert!(rig.verdicts.len() as i64 > 2 * events);
        assert!(rig.largest_commit < 12);
        rig.history.effort.get()
    };
    let (small, large) = (effort(400), effort(1600));
    assert!(large < 5 * small, "{small} grew to {large}");
}

#[test]
fn a_huge_count_reads_each_event_a_bounded_number_of_times() {
    let mut rig = rig_with(&["a AFTER 1000000x b", "a AFTER 1000000x b WITHIN 1h"]);
    live_through(&mut rig, traffic(0..2000));
    assert!(rig.history.effort.get() < 2000, "{}", rig.history.effort.get());
    let reasons =
        rig.verdicts.iter().rev().take(2).map(|verdict| verdict.evidence[0].found.as_str());
    assert_eq!(
        reasons.collect::<Vec<_>>(),
        ["90, the latest at 05:32", "500, the latest at 05:32"]
    );
}

#[test]
fn only_the_contracts_that_an_input_concerns_are_written() {
    let mut rig = rig_with(&["a AFTER b", "c EXPECT d WITHIN 1h", "e AFTER f"]);
    let mut writes_for = |event_type: &str| {
        rig.contract_writes = 0;
        rig.send([Event::new(event_type, START)]);
        rig.contract_writes
    };
    assert_eq!(["x", "b", "d", "a", "c"].map(&mut writes_for), [0, 0, 0, 1, 1]);
    rig.contract_writes = 0;
    rig.restart();
    assert_eq!(rig.contract_writes, 0);
}

#[test]
fn a_long_chain_of_kept_is_judged_from_its_far_end() {
    let mut rig = Rig::new(TimeZone::UTC, START);
    rig.save(None, ContractSpec::new("0", "a AFTER b")).unwrap();
    for link in 1..1500 {
        rig.save(
            None,
            ContractSpec::new(link.to_string(), format!("a AFTER KEPT \"{}\"", link - 1)),
        )
        .unwrap();
    }
    let cycle = rig.save(Some(1), ContractSpec::new("0", "a AFTER KEPT \"1499\""));
    assert!(cycle.unwrap_err().message.contains("cycle"));
    rig.restart();
    rig.send([Event::new("a", START)]);
    assert_eq!(rig.verdicts.iter().filter(|verdict| !verdict.kept).count(), 1500);
}

/// Events from before `START`, in an order that jumps back and forth.
fn shuffled(count: i64) -> impl Iterator<Item = Event> {
    (0..count).map(move |n| {
        let age = Millis::SECOND.times(10 * (1 + n * 619 % count));
        Event::new(["a", "b", "a", "c"][n as usize % 4], START - age)
    })
}

#[test]
fn late_events_that_come_together_are_judged_in_order_and_linear_effort() {
    let effort = |events: i64| {
        let mut rig = rig_with(&RULES[..4]);
        rig.send(shuffled(events));
        let times = rig.verdicts.iter().filter(|one| one.contract == "0").map(|one| one.at);
        assert!(times.is_sorted());
        rig.history.effort.get()
    };
    let (small, large) = (effort(400), effort(1600));
    assert!(large < 5 * small, "{small} grew to {large}");
}

#[test]
fn a_rule_that_was_read_ahead_reads_nothing_and_misses_nothing() {
    use crate::engine::ReadAhead;
    let reading = |value, second| Event {
        value: Some(value),
        ..Event::new("t", START + Millis::SECOND.times(second))
    };
    let mut rig = Rig::new(TimeZone::UTC, START);
    rig.import(
        (-500..0).map(|second| reading(if second == -400 { 5.0 } else { 1.0 }, second)).collect(),
    );
    let (rule, up_to) = ("tv AFTER 3x t = 5", rig.engine.last_event());
    // It is committed while history is being read, and so is seen both ways.
    rig.send([reading(5.0, 0)]);
    let selector = ReadAhead::wanted_by(&crate::language::parse(rule).unwrap()).remove(0);
    let read = ReadAhead::read(selector, up_to, &rig.history).unwrap();
    let since =
        Vec::from_iter(rig.history.events.values().filter(|event| event.id > up_to).cloned());
    rig.engine.take_read_ahead(read, &since);
    let before = rig.history.effort.get();
    rig.save(None, ContractSpec::new("A", rule)).unwrap();
    rig.send([Event::new("tv", START), reading(5.0, 0), Event::new("tv", START)]);
    assert_eq!(Vec::from_iter(rig.verdicts.iter().map(|verdict| verdict.kept)), [false, true]);
    assert_eq!(rig.history.effort.get(), before);
}

#[test]
fn a_deleted_contract_leaves_nothing_for_later_events_to_match() {
    let mut rig = rig_with(&["x AFTER y"]);
    rig.engine.delete_contract(2, START).unwrap();
    let mut matched = Vec::new();
    for name in ["x", "y"] {
        rig.engine.judge.tracks.find(&Event::new(name, START), &mut matched);
        assert!(matched.is_empty(), "{name}");
    }
}
