//! Notifications, against HTTP, SMTP and MQTT servers on loopback.

mod calm;
mod channels;
mod discovery;
mod email;
mod ntfy;
mod outbox;
pub mod receiver;

use serde_json::{Value, json};

use crate::support::{Appliance, wait_for};
use receiver::Receiver;

/// Accents, emoji, quotes and a line break that looks like a header.
const AWKWARD: &str = "Küche 🎮 \"zu\" <b>\nBcc: x@home.example\n.\nThe end";

/// Adds a channel, and gives its path.
fn channel(appliance: &Appliance, channel: Value) -> String {
    format!("channels/{}", appliance.create("channels", channel)["id"])
}

fn webhook(appliance: &Appliance, name: &str, receiver: &Receiver) -> String {
    channel(appliance, json!({"name": name, "kind": "webhook", "url": receiver.url()}))
}

/// Adds a contract that the event `name` violates until the event `fix` has come.
fn contract(appliance: &Appliance, name: &str, mut settings: Value) -> u64 {
    settings["conditions"] = json!(format!("{name} AFTER fix"));
    settings.as_object_mut().unwrap().entry("name").or_insert(json!(name));
    appliance.create("contracts", settings)["id"].as_u64().unwrap()
}

fn notice(appliance: &Appliance, text: &str) {
    let event = json!({"event_type": "note", "description": text, "tags": ["notification"]});
    appliance.create("events", event);
}

#[track_caller]
fn status_when(
    appliance: &Appliance,
    channel: &str,
    field: &str,
    value: impl Into<Value>,
) -> Value {
    let value = value.into();
    wait_for(&format!("{channel} to have {field} {value}"), || {
        Some(appliance.get(channel).expect(200)["status"].take()).filter(|s| s[field] == value)
    })
}

#[track_caller]
fn test_error(appliance: &Appliance, channel: &str) -> String {
    let answer = appliance.post(&format!("{channel}/test"), json!({})).expect(424);
    answer["error"].as_str().unwrap().to_owned()
}
