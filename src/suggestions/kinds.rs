//! One `FOR EACH` for each kind of device that there is.

use std::collections::BTreeSet;

use super::Suggestion;
use super::survey::Survey;
use crate::model::{ContractSpec, Event, Pattern, Priority, device_of, stem_and_word, text};

struct Kind {
    key: &'static str,
    name: &'static str,
    rule: &'static str,
    message: &'static str,
    priority: Priority,
    /// What such a device reports.
    reports: &'static str,
    is_one: fn(&Sign<'_>) -> bool,
}

/// A type of event that a device gives.
struct Sign<'a> {
    example: &'a Event,
    /// What follows the last colon.
    word: &'a str,
    highest: Option<f64>,
}

const KINDS: [Kind; 5] = [
    Kind {
        key: "leak",
        name: "Any leak",
        rule: "FOR EACH device, NEVER it:wet",
        message: "{device} is wet",
        priority: Priority::Critical,
        reports: "water",
        is_one: |seen| ["wet", "leak", "dry"].contains(&seen.word),
    },
    Kind {
        key: "smoke",
        name: "Any smoke",
        rule: "FOR EACH device, NEVER it:smoke > 0",
        message: "{device} has detected smoke",
        priority: Priority::Critical,
        reports: "smoke",
        is_one: |seen| seen.word == "smoke" && seen.highest.is_some(),
    },
    Kind {
        key: "door",
        name: "Any door left open",
        rule: "FOR EACH #door, NEVER it:open FOR 10m",
        message: "{device} has been left open",
        priority: Priority::Normal,
        reports: "a door",
        is_one: |seen| seen.example.has_tag("door") && ["open", "closed"].contains(&seen.word),
    },
    Kind {
        key: "battery",
        name: "Any low battery",
        rule: "FOR EACH device, NEVER it:battery < 15",
        message: "The battery of {device} is at {value}%",
        priority: Priority::Low,
        reports: "a battery",
        // Volts would always be low.
        is_one: |seen| {
            seen.word == "battery"
                && seen.highest.is_some_and(|highest| (5.0..=100.0).contains(&highest))
        },
    },
    Kind {
        key: "silent",
        name: "Any silent device",
        rule: "FOR EACH device, it:seen EXPECT it:seen WITHIN 25h",
        message: "{device} has gone silent",
        priority: Priority::Normal,
        reports: "signs of life",
        is_one: |seen| seen.word == "seen",
    },
];

/// Each with an event that it reads.
pub fn suggest<'a>(survey: &'a Survey, promised: &'a [Event]) -> Vec<(Suggestion, &'a Event)> {
    let seen =
        survey.types.iter().map(|seen| (&seen.example, seen.values.map(|values| values.highest)));
    let all = seen.chain(promised.iter().map(|event| (event, event.value)));
    let signs: Vec<Sign<'_>> = all
        .filter_map(|(example, highest)| {
            Some(Sign { example, word: stem_and_word(&example.event_type)?.1, highest })
        })
        .collect();
    let of_kind = |kind: &Kind| {
        let types = || signs.iter().filter(|seen| (kind.is_one)(seen));
        let devices: BTreeSet<&str> =
            types().filter_map(|seen| device_of(&seen.example.event_type)).collect();
        let verb = if devices.len() == 1 { "reports" } else { "report" };
        let why = format!(
            "{} {verb} {}, such as {}.{}",
            text::counted(devices.len(), "device"),
            kind.reports,
            devices.first()?,
            if kind.key == "silent" { " Each is watched from its first one on." } else { "" }
        );
        let contract = ContractSpec {
            violation_message: Some(kind.message.to_owned()),
            priority: kind.priority,
            ..ContractSpec::new(kind.name, kind.rule)
        };
        Some((
            Suggestion { key: format!("any/{}", kind.key), contract, why },
            types().next()?.example,
        ))
    };
    KINDS.iter().filter_map(of_kind).collect()
}

/// Whether it is `it:*`.
pub fn is_any_event(pattern: &Pattern) -> bool {
    matches!(pattern, Pattern::AnyDevice(own) if **own == Pattern::Prefix("it:".into()))
}
