//! Storms, quiet hours, reminders, acknowledgement and snoozing.

use serde_json::{Value, json};

use super::receiver::Receiver;
use super::{contract, notice, status_when, webhook};
use crate::support::{Appliance, Mosquitto, unix_millis, wait_for, wait_until};

fn first_held(appliance: &Appliance, reason: &str) -> Value {
    let held = || appliance.list("notifications/held");
    wait_for(reason, || held().into_iter().find(|held| held["reason"] == reason))
}

#[test]
fn a_storm_is_stored_and_published_whole_and_sent_as_a_few_messages() {
    let (broker, receiver) = (Mosquitto::start(), Receiver::start());
    let (appliance, listener) = (Appliance::with_broker(&broker), broker.client());
    listener.subscribe("sentinel/violations");
    webhook(&appliance, "hook", &receiver);
    for number in 1..=33 {
        contract(&appliance, "outage", json!({"name": format!("Rule {number}")}));
    }
    appliance.emit("outage");
    assert_eq!(first_held(&appliance, "burst")["count"], 1);
    assert_eq!(appliance.list("verdicts?kept=false").len(), 33);
    (1..=33).for_each(|id| assert_eq!(listener.receive().json()["verdict_id"], id));
    assert_eq!(receiver.fields("count", 5), [1, 1, 1, 1, 29]);
    let summary = &receiver.requests()[4].json;
    assert_eq!(summary["title"], "Sentinel: 29 violations");
    assert_eq!(summary["event_type"], "notification:summary");
    assert_eq!(summary["items"][28]["name"], "Rule 33");
    assert!(appliance.list("notifications/held").is_empty());
}

#[test]
fn an_acknowledgement_survives_a_kill_and_one_recovery_follows() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::start());
    let hook = webhook(&appliance, "hook", &receiver);
    let seen =
        contract(&appliance, "seen", json!({"remind_every": "300ms", "max_reminders": 1000}));
    contract(&appliance, "missed", json!({"remind_every": "500ms", "max_reminders": 2}));
    appliance.emit("seen");
    assert_eq!(receiver.fields("title", 2)[..2], ["seen", "Reminder: seen"]);
    let alert = appliance.post(&format!("contracts/{seen}/acknowledge"), json!({})).expect(200);
    assert_eq!(alert["unacknowledged"], false);
    // Whatever was under way at the acknowledgement has arrived once this has.
    notice(&appliance, "divider");
    wait_until("the divider", || receiver.fields("title", 0).contains(&json!("note")));
    status_when(&appliance, &hook, "waiting", 0);
    appliance.sync();
    appliance.restart();

    let before = receiver.requests().len();
    appliance.emit("missed");
    receiver.wait_for(before + 3);
    ["fix", "seen", "seen"].into_iter().for_each(|event| appliance.emit(event));
    notice(&appliance, "the end");
    let expected = ["missed", "Reminder: missed", "Reminder: missed", "Kept again: seen", "note"];
    assert_eq!(receiver.fields("title", before + 5)[before..], expected);
}

#[test]
fn repeats_held_by_the_cooldown_survive_a_kill() {
    let (mut appliance, receiver) = (Appliance::start(), Receiver::start());
    let hook = webhook(&appliance, "hook", &receiver);
    let id = contract(&appliance, "gaming", json!({}));
    (0..4).for_each(|_| appliance.emit("gaming"));
    status_when(&appliance, &hook, "delivered", 1);
    appliance.sync();
    appliance.restart();
    wait_until("three repeats", || first_held(&appliance, "cooldown")["count"] == 3);
    let shorter = json!({"name": "gaming", "conditions": "gaming AFTER fix", "cooldown": "1ms"});
    appliance.put(&format!("contracts/{id}"), shorter).expect(200);
    assert_eq!(receiver.fields("title", 2), ["gaming", "gaming (3 violations)"]);
}

#[test]
fn quiet_hours_hold_all_but_the_critical() {
    let hour = unix_millis() / 3_600_000;
    let hours = format!("quiet_hours = \"{:02}:00-{:02}:00\"", hour % 24, (hour + 2) % 24);
    let (mut appliance, receiver) = (Appliance::setup().toml(hours).start(), Receiver::start());
    webhook(&appliance, "hook", &receiver);
    contract(&appliance, "gaming", json!({"priority": "high"}));
    contract(&appliance, "smoke", json!({"priority": "critical"}));
    appliance.emit("gaming");
    appliance.emit("smoke");
    assert_eq!(receiver.fields("title", 1), ["smoke"]);
    assert_eq!(first_held(&appliance, "quiet_hours")["title"], "gaming");
    assert!(appliance.stop().success());
    appliance.setup.toml.clear();
    appliance.start_again();
    assert_eq!(receiver.fields("title", 2), ["smoke", "gaming"]);
}

#[test]
fn a_warning_says_what_is_still_needed() {
    let (appliance, receiver) = (Appliance::start(), Receiver::start());
    webhook(&appliance, "hook", &receiver);
    let rule = "washer:done EXPECT washer:emptied WITHIN 2h";
    appliance.create(
        "contracts",
        json!({"name": "Laundry", "conditions": rule, "warn_before": "1h59m59s"}),
    );
    appliance.emit("washer:done");
    let warning = &receiver.wait_for(1)[0].json;
    assert_eq!(
        [&warning["event_type"], &warning["title"]],
        ["contract:warning", "Due soon: Laundry"]
    );
    let text = warning["text"].as_str().unwrap();
    assert!(text.contains("left") && text.contains("washer:emptied"), "{text}");
}

#[test]
fn acknowledging_and_snoozing_need_no_channel() {
    let mut appliance = Appliance::start();
    let id = contract(&appliance, "gaming", json!({}));
    let snooze = format!("contracts/{id}/snooze");
    (0..2).for_each(|_| appliance.emit("gaming"));
    let alert = appliance.post("verdicts/1/acknowledge", json!({})).expect(200);
    assert_eq!([&alert["acknowledged_through"], &alert["verdict_id"]], [1, 2]);
    assert_eq!(appliance.post(&snooze, json!({"duration": "0s"})).expect(400)["field"], "duration");
    appliance.post("contracts/99/acknowledge", json!({})).expect(404);
    let snoozed = appliance.post(&snooze, json!({"duration": "1h"})).expect(200);
    assert!(snoozed["snoozed_until"].is_string());
    appliance.restart();
    assert_eq!(appliance.list("alerts"), [snoozed]);
    appliance.delete(&snooze).expect(204);
    appliance.post("alerts/acknowledge", json!({})).expect(204);
    assert!(appliance.list("alerts").is_empty());
}
