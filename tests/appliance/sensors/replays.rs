//! Everything that makes a broker say the same thing twice.

use serde_json::{Value, json};

use super::{edit, sensor, sensor_with};
use crate::mqtt::types_so_far;
use crate::support::{Appliance, Mosquitto, MqttClient, free_port};

fn door() -> Value {
    json!({"name": "door", "kind": "mqtt", "topic": "home/door", "map": {"ON": "open", "OFF": "shut"}})
}

fn every(name: &str, topic: &str) -> Value {
    json!({"name": name, "kind": "mqtt", "topic": topic, "when": "every", "event": name})
}

#[test]
fn a_replay_is_an_event_only_when_the_state_has_changed() {
    let broker = Mosquitto::start();
    let (mut appliance, client) = (Appliance::with_broker(&broker), broker.client());
    client.publish_retained("home/door", "ON");
    client.publish_retained("home/bell", "ring");
    appliance.create("sensors", door());
    appliance.create("sensors", every("bell", "home/bell"));
    assert_eq!(types_so_far(&appliance, &client), ["open"]);

    edit(&appliance, "sensors/1", "topic", "+/door");
    edit(&appliance, "sensors/1", "name", "front door");
    appliance.restart();
    assert_eq!(sensor_with(&appliance, "state", "running")["last_value"], "ON");
    assert_eq!(types_so_far(&appliance, &client), ["open"]);

    assert!(appliance.stop().success());
    ["OFF", "ON", "OFF"].into_iter().for_each(|state| client.publish_retained("home/door", state));
    client.publish("home/bell", "ring");
    appliance.start_again();
    sensor_with(&appliance, "state", "running");
    assert_eq!(types_so_far(&appliance, &client), ["open", "shut", "open", "shut", "bell"]);
}

#[test]
fn a_corrected_mapping_sees_the_state_that_holds() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    client.publish_retained("home/door", r#"{"state": "ON"}"#);
    appliance.create("sensors", door());
    assert!(types_so_far(&appliance, &client).is_empty());
    edit(&appliance, "sensors/1", "field", "state");
    assert_eq!(types_so_far(&appliance, &client), ["open"]);
}

fn overlapping_subscriptions(appliance: &Appliance, client: &MqttClient) {
    appliance.wait_for_broker();
    appliance.contract("Never", "game AFTER exercise");
    for (name, topic) in [("exact", "a/b/c"), ("left", "a/+/c"), ("right", "a/b/+"), ("all", "#")] {
        appliance.create("sensors", every(name, topic));
    }
    client.subscribe("sentinel/violations");
    client.publish_all([("a/b/c", "x"), ("sentinel/events/game", "x")]);
    client.receive();
    let mut expected = vec!["exact", "left", "right", "all", "game", "contract:invalidation"];
    assert_eq!(types_so_far(appliance, client), expected);

    appliance.delete("sensors/4").expect(204);
    appliance.delete("sensors/2").expect(204);
    client.publish_all([("a/b/c", "x"), ("a/z/c", "x")]);
    expected.extend(["exact", "right"]);
    assert_eq!(types_so_far(appliance, client), expected);
}

#[test]
fn overlaps_and_sentinels_own_output_make_no_extra_event() {
    let broker = Mosquitto::start();
    overlapping_subscriptions(&Appliance::with_broker(&broker), &broker.client());
}

#[test]
fn nor_do_they_with_the_built_in_broker() {
    let port = free_port();
    let appliance = Appliance::setup().builtin_broker(port).start();
    overlapping_subscriptions(&appliance, &MqttClient::connect(port));
}

#[test]
fn a_filter_of_an_earlier_run_is_removed() {
    let broker = Mosquitto::start();
    let toml = |topic: &str| {
        format!(
            "[[sensors]]\nname = 'bell'\nkind = 'mqtt'\ntopic = '{topic}'\nwhen = 'every'\nevent = 'bell'"
        )
    };
    let (mut appliance, client) =
        (Appliance::setup().broker(&broker).toml(toml("home/#")).start(), broker.client());
    appliance.wait_for_broker();
    appliance.setup.toml = toml("home/bell");
    appliance.restart();
    appliance.wait_for_broker();
    client.publish("home/bell", "ring");
    assert_eq!(types_so_far(&appliance, &client), ["bell"]);
}

#[test]
fn a_filter_from_after_a_backup_is_removed_when_that_is_restored() {
    let broker = Mosquitto::start();
    let (mut old, client) = (Appliance::with_broker(&broker), broker.client());
    old.create("sensors", every("bell", "home/bell"));
    let file = old.folder().join("early.backup").display().to_string();
    assert_eq!(old.cli(&["backup", &file]).status, 0);
    client.subscribe("sentinel/subscriptions");
    edit(&old, "sensors/1", "topic", "home/#");
    while !client.receive().text.contains("home/#") {}
    old.kill();
    client.publish("home/bell", "1");

    let mut new = Appliance::setup().broker(&broker).stopped();
    assert_eq!(new.cli(&["restore", &file]).status, 0);
    new.start_again();
    new.wait_for_broker();
    client.publish("home/bell", "2");
    assert_eq!(types_so_far(&new, &client), ["bell=1", "bell=2"]);
}

#[test]
fn a_list_of_filters_that_is_wrong_costs_no_subscription_or_connection() {
    let broker = Mosquitto::start();
    let client = broker.client();
    let list = json!(["never/held", "bad/#/filter", "sentinel/events/#"]);
    client.publish_retained("sentinel/subscriptions", list.to_string());
    let appliance = Appliance::with_broker(&broker);
    client.publish("sentinel/events/a", "");
    assert_eq!(types_so_far(&appliance, &client), ["a"]);
    assert_eq!(appliance.status()["mqtt"]["connections"], 1);
}

#[test]
fn subscribing_in_a_stream_of_messages_neither_loses_nor_doubles_one() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    appliance.create("sensors", every("n", "home/n"));
    let sent = std::thread::scope(|scope| {
        let toggling = scope.spawn(|| {
            for id in 2..12 {
                appliance.create(
                    "sensors",
                    json!({"name": "wide", "kind": "mqtt", "topic": "home/#", "map": {"x": "x"}}),
                );
                appliance.delete(&format!("sensors/{id}")).expect(204);
            }
        });
        (0..5_000)
            .take_while(|_| !toggling.is_finished())
            .map(|n| client.publish("home/n", n.to_string()))
            .count()
    });
    assert_eq!(
        types_so_far(&appliance, &client),
        (0..sent).map(|n| format!("n={n}")).collect::<Vec<_>>()
    );
}

/// That broker's answer to an unsubscription overtakes the messages in its queue.
#[test]
fn a_message_straight_after_a_deletion_comes_once_from_the_built_in_broker() {
    let port = free_port();
    let appliance = Appliance::setup().builtin_broker(port).start();
    appliance.wait_for_broker();
    let client = MqttClient::connect(port);
    appliance.create("sensors", every("n", "home/n"));
    for id in 2..42 {
        let wide = json!({"name": "wide", "kind": "mqtt", "topic": "#", "map": {"x": "x"}});
        appliance.create("sensors", wide);
        appliance.delete(&format!("sensors/{id}")).expect(204);
        client.publish("home/n", id.to_string());
    }
    let expected: Vec<_> = (2..42).map(|n| format!("n={n}")).collect();
    assert_eq!(types_so_far(&appliance, &client), expected);
}

#[test]
fn unchanged_and_unmapped_telemetry_commits_nothing() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    appliance.create("sensors", door());
    appliance.create(
        "sensors",
        json!({"name": "meter", "kind": "mqtt", "topic": "home/meter", "map": {"0": "off"}}),
    );
    client.publish("home/door", "ON");
    assert_eq!(types_so_far(&appliance, &client), ["open"]);
    let commits = || {
        appliance.sync();
        let metrics = appliance.get("/metrics").text;
        metrics
            .lines()
            .find(|line| line.starts_with("sentinel_commit_seconds_count"))
            .unwrap()
            .to_owned()
    };
    let before = commits();
    client.publish_all(
        (1..=1_000).flat_map(|n| [("home/door", "on".to_owned()), ("home/meter", n.to_string())]),
    );
    client.publish("home/door", "On");
    sensor_with(&appliance, "last_value", "On");
    assert_eq!(commits(), before);
}

#[test]
fn an_on_demand_device_is_read_only_while_a_contract_needs_it() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    appliance.create("sensors", every("bell", "home/bell"));
    edit(&appliance, "sensors/1", "run", "on_demand");
    assert_eq!(sensor(&appliance)["state"], "idle");
    client.publish("home/bell", "1");
    assert!(types_so_far(&appliance, &client).is_empty());
    appliance.contract("Answer", "bell EXPECT door WITHIN 1h");
    sensor_with(&appliance, "state", "running");
    client.publish("home/bell", "2");
    assert_eq!(types_so_far(&appliance, &client), ["bell=2"]);
}
