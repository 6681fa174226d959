//! What suggesting, and saving a `FOR EACH`, over a million events do to the verdicts that are given meanwhile.

use std::time::Duration;

use serde_json::{Value, json};

use crate::gauges::{middle, row, timed};
use crate::support::{Appliance, unix_millis};

const EVENTS: i64 = 1_000_000;
const DEVICES: i64 = 1_000;
const BATCH: i64 = 5_000;
const MONTH: i64 = 30 * 86_400_000;
const RULES: [&str; 4] = [
    "FOR EACH device, NEVER it:battery < 15",
    "FOR EACH #door, NEVER it:open FOR 5m",
    "FOR EACH device, it:* EXPECT it:* WITHIN 1d",
    "FOR EACH device, NEVER AVERAGE it:temp > 40 WITHIN 1w",
];

fn event(number: i64, start: i64) -> Value {
    let (device, round) = (number % DEVICES, number / DEVICES);
    let (word, tags) = match round % 50 {
        0 => ("battery", json!([])),
        1 => ("open", json!(["door"])),
        2 => ("closed", json!(["door"])),
        _ => ("temp", json!([])),
    };
    let timestamp = start + number * MONTH / EVENTS;
    json!({"event_type": format!("d{device}:{word}"), "value": 20 + round % 7, "tags": tags, "timestamp": timestamp})
}

pub fn run() {
    let (appliance, start) = (Appliance::start(), unix_millis() - MONTH);
    for first in (0..EVENTS).step_by(BATCH as usize) {
        appliance
            .create("events", (first..first + BATCH).map(|number| event(number, start)).collect());
    }
    appliance.contract("Games", "gaming AFTER exercise WITHIN 6h");
    meanwhile(&appliance, "Suggestions", || _ = appliance.get("suggestions").expect(200));
    for rule in RULES {
        meanwhile(&appliance, rule, || _ = appliance.contract(rule, rule));
    }
}

fn meanwhile(appliance: &Appliance, name: &str, work: impl FnOnce() + Send) {
    let mut delays: Vec<Duration> = Vec::new();
    let took = std::thread::scope(|scope| {
        let working = scope.spawn(|| timed(work));
        while !working.is_finished() {
            delays.push(timed(|| appliance.emit("gaming")));
            std::thread::sleep(Duration::from_millis(10));
        }
        working.join().unwrap()
    });
    let (longest, usual) = (delays.iter().max().unwrap(), middle(delays.iter().copied()));
    row(name, format!("took {took:.2?}; a verdict took {usual:.1?}, and {longest:.1?} at most"));
}
