//! Sensors, with a real Mosquitto, real child processes and a web server on loopback.

mod api;
mod commands;
mod devices;
mod hooks;
mod polls;
mod replays;

use serde_json::Value;

use crate::support::{Appliance, wait_for};

fn sensor(appliance: &Appliance) -> Value {
    appliance.get("sensors/1").expect(200)
}

/// The first sensor, once `field` has this value.
#[track_caller]
fn sensor_with(appliance: &Appliance, field: &str, value: impl Into<Value>) -> Value {
    let value = value.into();
    wait_for(&format!("{field} to be {value}"), || {
        Some(sensor(appliance)).filter(|it| it[field] == value)
    })
}

fn metric(appliance: &Appliance, name: &str) -> u64 {
    let text = appliance.get("/metrics").text;
    let line =
        text.lines().find(|line| line.starts_with(&format!("sentinel_sensor_{name}_total{{")));
    line.unwrap().rsplit(' ').next().unwrap().parse().unwrap()
}

fn count(appliance: &Appliance, event_type: &str) -> usize {
    appliance.list(&format!("events?type={event_type}")).len()
}

/// Changes one field of a contract or a sensor.
fn edit(appliance: &Appliance, path: &str, field: &str, value: impl Into<Value>) {
    let mut stored = appliance.get(path).expect(200);
    stored[field] = value.into();
    appliance.put(path, stored).expect(200);
}
