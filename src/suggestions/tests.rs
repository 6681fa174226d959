use super::*;
use crate::model::{Time, TimeZone};
use crate::store::{self, Commit};

const START: Time = Time(1_736_899_200_000);

/// The rules and reasons for a home with so many days of history, and these contracts.
fn suggested(days: i64, rules: &[&str]) -> Vec<String> {
    let mut events = Vec::new();
    for hour in 0..days * 24 {
        let at = |name: &str, minutes: i64| {
            Event::new(name, START + Millis::MINUTE.times(hour * 60 + minutes))
        };
        let reading = |name, value| Event { value: Some(value), ..at(name, 0) };
        events.push(reading("freezer:temp", -18.0 - (hour % 3) as f64));
        if hour % 12 == 7 {
            events.extend([at("hall door:open", 1), at("hall door:closed", 2 + hour % 5)]);
        }
        if hour % 24 == 18 {
            events.extend(
                [at("walk", 30), at("lock:battery", 31)]
                    .map(|event| Event { value: Some(80.0), ..event }),
            );
        }
    }
    events.iter_mut().zip(1..).for_each(|(event, id)| event.id = id);
    let folder = tempfile::tempdir().unwrap();
    let mut disk = store::open(folder.path()).unwrap();
    disk.commit(&Commit { events, ..Commit::default() }).unwrap();
    let contracts: Vec<_> = rules
        .iter()
        .map(|rule| Arc::new(Definition::parse(1, ContractSpec::new("Own", *rule)).unwrap()))
        .collect();
    let found = suggest(
        &Survey::of(disk.store(), START..START + Millis::DAY.times(days), &TimeZone::UTC).unwrap(),
        &[],
        &contracts,
    );
    found.into_iter().map(|one| format!("{} | {}", one.contract.conditions, one.why)).collect()
}

const BATTERY: &str =
    "FOR EACH device, NEVER it:battery < 15 | 1 device reports a battery, such as lock.";

#[test]
fn limits_are_round_figures_beyond_what_is_usual() {
    let expected = [
        BATTERY,
        "NEVER freezer:temp < -21 OR freezer:temp > -17 | Its 240 values in 10 days were all from -20 to -18.",
        "freezer:temp EXPECT freezer:temp WITHIN 2h | It came 240 times in 10 days, with 1 h in between at most.",
        "NEVER \"hall door:open\" FOR 10m | hall door was open 20 times in 9 days, for 5 min at most.",
        "walk | It came on 10 of 10 days.",
    ];
    assert_eq!(suggested(10, &[]), expected);
}

#[test]
fn too_little_history_shows_only_the_kinds_of_device() {
    assert_eq!(suggested(4, &[]), [BATTERY]);
}

#[test]
fn what_a_contract_covers_is_not_offered() {
    let own = [
        "FOR EACH device, NEVER it:battery < 30",
        "NEVER freezer:temp > -10",
        "FOR EACH device, NEVER it:open FOR 1h",
        "FOR EACH device, it:* EXPECT it:* WITHIN 1d",
    ];
    assert_eq!(suggested(10, &own), ["walk | It came on 10 of 10 days."]);
}
