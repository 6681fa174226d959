use serde_json::json;

use super::{PROTOCOLS, events_so_far, mqtt_status, relayed, types_so_far};
use crate::support::{Appliance, Mosquitto, unix_millis, wait_for, wait_until};

#[test]
fn each_form_of_payload_becomes_its_event() {
    for protocol in PROTOCOLS {
        let broker = Mosquitto::start();
        let client = broker.client();
        client.publish_retained("sentinel/events/stale", "");
        let (appliance, _relay) = relayed(&broker, protocol);
        client.publish_all([
            ("sentinel/events/küche/tür", ""),
            ("sentinel/events/temp", "21.5"),
            ("sentinel/events/note", "two words"),
            ("sentinel/events/run", r#"{"value": 5, "tags": "health, outdoor", "key": "k"}"#),
            ("sentinel/events/run", r#"{"value": 5, "key": "k"}"#),
            (
                "sentinel/events",
                r#"[{"event_type": "a"}, {"event_type": "b", "timestamp": 1736966722}]"#,
            ),
        ]);
        client.publish_retained("sentinel/events/fresh", "");
        let expected = ["küche:tür", "temp=21.5", "note", "run=5", "a", "b", "fresh"];
        assert_eq!(types_so_far(&appliance, &client), expected);
        let events = events_so_far(&appliance, &client);
        assert_eq!(
            (&events[2]["description"], &events[2]["source"]),
            (&json!("two words"), &json!("mqtt"))
        );
        assert_eq!(events[3]["tags"], json!(["health", "outdoor"]));
        assert!(events[5]["timestamp"].as_str().unwrap().starts_with("2025-01-1"));
    }
}

#[test]
fn a_bad_message_is_listed_and_blocks_nothing() {
    // With one message in flight, the next comes only when the bad one has been acknowledged.
    let broker = Mosquitto::with("allow_anonymous true\nmax_inflight_messages 1");
    let ((appliance, _relay), client) = (relayed(&broker, "3.1.1"), broker.client());
    client.publish_all([
        ("sentinel/events", &b"not json"[..]),
        ("sentinel/events/photo", b"\xff\xd8\xff"),
        ("sentinel/events/contract/invalidation", b""),
        ("sentinel/events/a", br#"{"timestamp": "soon"}"#),
        ("sentinel/events/good", b""),
    ]);
    assert_eq!(types_so_far(&appliance, &client), ["good"]);
    assert_eq!(mqtt_status(&appliance)["unreadable"], 4);
    let latest = appliance.list("unreadable").pop().unwrap();
    assert_eq!(latest["topic"], "sentinel/events/a");
    assert!(latest["reason"].as_str().unwrap().contains("timestamp"), "{latest}");
}

#[test]
fn a_broker_restart_doubles_nothing() {
    for protocol in PROTOCOLS {
        let mut broker = Mosquitto::start();
        let (appliance, _relay) = relayed(&broker, protocol);
        broker.client().publish("sentinel/events/A", "");
        broker.stop();
        broker.start_again();
        let client = broker.client();
        client.publish("sentinel/events/B", "");
        assert_eq!(types_so_far(&appliance, &client), ["A", "B"]);
    }
}

#[test]
fn what_was_stored_but_not_acknowledged_is_not_stored_again() {
    for protocol in PROTOCOLS {
        let broker = Mosquitto::start();
        let ((mut appliance, relay), client) = (relayed(&broker, protocol), broker.client());
        let door = json!({"name": "door", "kind": "mqtt", "topic": "door", "map": {"0": "shut", "1": "open"}});
        appliance.create("sensors", door);
        client.publish("door", "0");
        assert_eq!(types_so_far(&appliance, &client), ["shut=0"]);

        relay.lose_acknowledgements();
        client.publish("door", "0");
        client.publish_all([
            ("door", "1"),
            ("sentinel/events/same", ""),
            ("sentinel/events/same", ""),
        ]);
        assert_eq!(types_so_far(&appliance, &client), ["shut=0", "open=1", "same", "same"]);
        appliance.kill();
        client.publish("sentinel/events/same", "");
        appliance.start_again();
        assert_eq!(types_so_far(&appliance, &client), ["shut=0", "open=1", "same", "same", "same"]);
        assert!(mqtt_status(&appliance)["redelivered"].as_u64() >= Some(5));
    }
}

#[test]
fn a_full_window_of_redeliveries_is_recognised() {
    let broker = Mosquitto::start();
    let ((mut appliance, relay), client) = (relayed(&broker, "5"), broker.client());
    events_so_far(&appliance, &client);
    relay.lose_acknowledgements();
    client.publish_all((0..1_200).map(|_| ("sentinel/events/same", "")));
    wait_until("the window to fill", || appliance.status()["events_stored"].as_u64() > Some(990));
    appliance.kill();
    appliance.start_again();
    assert_eq!(types_so_far(&appliance, &client).len(), 1_200);
}

/// An appliance that was killed while a deadline was still `margin` away, and that deadline.
fn killed_before_a_deadline(broker: &Mosquitto, margin: i64) -> (Appliance, i64) {
    let mut appliance = Appliance::with_broker(broker);
    appliance.contract("Shut the door", "door:open EXPECT door:closed WITHIN 1h");
    let due = unix_millis() + margin;
    appliance.create("events", json!({"event_type": "door:open", "timestamp": due - 3_600_000}));
    appliance.kill();
    if unix_millis() < due {
        (appliance, due)
    } else {
        killed_before_a_deadline(broker, margin * 4)
    }
}

#[test]
fn a_deadline_that_passed_while_off_waits_for_the_backlog() {
    let broker = Mosquitto::start();
    let ((mut appliance, due), client) = (killed_before_a_deadline(&broker, 500), broker.client());
    client.publish_all((0..1_500).map(|n| ("sentinel/events/reading", n.to_string())));
    client.publish("sentinel/events/door/closed", json!({"timestamp": due - 1_000}).to_string());
    wait_until("the deadline to pass", || unix_millis() > due);
    appliance.start_again();
    let verdict = wait_for("the verdict", || appliance.list("verdicts").pop());
    assert_eq!(verdict["kept"], true, "{verdict}");
    let values: Vec<_> = appliance
        .list("events?type=reading")
        .iter()
        .map(|e| e["value"].as_f64().unwrap())
        .collect();
    assert_eq!(values, (0..1_500).map(f64::from).collect::<Vec<_>>());
}

#[test]
fn sixteen_megabytes_are_read_on_one_connection() {
    for protocol in PROTOCOLS {
        let broker = Mosquitto::start();
        let ((appliance, _relay), client) = (relayed(&broker, protocol), broker.client());
        let mut padded = br#"{"value": 1, "padding": ""#.to_vec();
        padded.resize((16 << 20) - 2, b'x');
        client.publish("sentinel/events/large", [&padded[..], b"\"}"].concat());
        assert_eq!(types_so_far(&appliance, &client), ["large=1"]);
        assert_eq!(mqtt_status(&appliance)["connections"], 1);
    }
}

#[test]
fn a_larger_packet_causes_no_endless_loop() {
    for protocol in PROTOCOLS {
        let broker = Mosquitto::start();
        let ((appliance, _relay), client) = (relayed(&broker, protocol), broker.client());
        client.publish("sentinel/events/huge", vec![b'x'; 17 << 20]);
        // MQTT 5 has the broker hold it back. With 3.1.1 it costs the session.
        let connections = if protocol == "5" { 1 } else { 3 };
        wait_until("a lasting connection", || {
            let status = mqtt_status(&appliance);
            status["connections"] == connections && status["connected"] == true
        });
        client.publish("sentinel/events/small", "");
        assert_eq!(types_so_far(&appliance, &client), ["small"]);
        assert_eq!(mqtt_status(&appliance)["connections"], connections);
        assert_eq!(appliance.log().contains("dropped its session"), protocol != "5");
    }
}

#[test]
fn a_refused_wildcard_costs_no_other_subscription() {
    let broker = Mosquitto::start();
    let ((appliance, _relay), client) = (relayed(&broker, "5"), broker.client());
    let sensor = |name: &str, topic: &str| {
        appliance
            .create("sensors", json!({"name": name, "kind": "mqtt", "topic": topic, "event": name}))
    };
    sensor("door", "door");
    let refused = sensor("all", "#");
    assert!(refused["last_error"].as_str().unwrap().contains("refused"), "{refused}");
    assert_eq!(appliance.get("sensors/1").json["state"], "running");
    client.publish("door", "1");
    assert!(types_so_far(&appliance, &client).contains(&"door=1".to_owned()));
}
