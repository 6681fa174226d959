//! How long after its due time a violation reaches an MQTT subscriber.

use serde_json::json;

use crate::gauges::row;
use crate::support::{Appliance, Mosquitto, unix_millis};

const ROUNDS: usize = 10;
const AHEAD_MS: i64 = 1000;

pub fn run() {
    let broker = Mosquitto::start();
    let subscriber = broker.client();
    subscriber.subscribe("sentinel/violations");
    let mut appliance = Appliance::with_broker(&broker);
    appliance.contract("Door", "door:open EXPECT door:closed WITHIN 1s");
    for (kind, restarts) in
        [("daily check", false), ("daily check", true), ("deadline", false), ("deadline", true)]
    {
        let lateness = (0..ROUNDS).map(|_| {
            let due = unix_millis() + AHEAD_MS;
            if kind == "deadline" {
                appliance.create("events", json!({"event_type": "door:open", "timestamp": due - AHEAD_MS}));
            } else {
                let daily = json!({"name": due.to_string(), "conditions": "exercise", "frequency": "daily", "next_run_date": due});
                appliance.create("contracts", daily);
            }
            if restarts {
                appliance.restart();
            }
            // A kill may repeat a violation that had been published just before it.
            let newest = || appliance.list("verdicts").pop().unwrap();
            loop {
                let (violation, arrived) = (subscriber.receive().json(), unix_millis());
                if arrived >= due && violation["verdict_id"] == newest()["id"] {
                    return arrived - due;
                }
            }
        });
        let when = if restarts { ", across kill -9" } else { "" };
        row(
            &format!("{kind}{when}: the latest of {ROUNDS}"),
            format!("{} ms", lateness.max().unwrap()),
        );
    }
}
