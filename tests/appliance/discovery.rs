//! Devices that announce themselves, against Mosquitto.

use serde_json::{Value, json};

use crate::support::{Appliance, Mosquitto, wait_for};

fn contact(address: &str, title: &str) -> Value {
    let exposes = json!([
        {"type": "binary", "name": "contact", "property": "contact", "access": 1, "value_on": false, "value_off": true},
        {"type": "numeric", "name": "battery", "property": "battery", "access": 1, "unit": "%", "category": "diagnostic"},
        {"type": "numeric", "name": "linkquality", "property": "linkquality", "access": 1},
        {"type": "enum", "name": "action", "property": "action", "access": 1},
    ]);
    json!({"ieee_address": address, "friendly_name": title, "type": "EndDevice", "definition": {"exposes": exposes}})
}

fn listed(appliance: &Appliance, ready: impl Fn(&[Value]) -> bool) -> Vec<Value> {
    let all = || appliance.get("devices").expect(200)["items"].as_array().cloned();
    wait_for("the devices", || all().filter(|devices| ready(devices)))
}

/// Each event with its value, once there are so many.
fn events(appliance: &Appliance, count: usize) -> Vec<String> {
    let all =
        wait_for("the events", || Some(appliance.list("events")).filter(|all| all.len() >= count));
    let shown = |event: &Value| {
        format!(
            "{}{}",
            event["event_type"].as_str().unwrap(),
            event["value"].as_f64().map(|value| format!("={value}")).unwrap_or_default()
        )
    };
    all.iter().map(shown).collect()
}

#[test]
fn a_zigbee_device_gives_events_once_watched_and_keeps_its_name_through_a_rename_and_a_kill() {
    let broker = Mosquitto::start();
    let (mut appliance, zigbee) = (Appliance::with_broker(&broker), broker.client());
    let announce =
        |devices: Value| zigbee.publish_retained("z/bridge/devices", devices.to_string());
    zigbee.publish_retained(
        "z/Room 1/Tür",
        r#"{"contact": false, "battery": 90, "action": "single"}"#,
    );
    announce(
        json!([contact("0x1", "Room 1/Tür"), {"ieee_address": "0x9", "friendly_name": "sentinel", "definition": null}]),
    );
    let devices =
        listed(&appliance, |all| all.len() == 2 && all[0]["signals"][0]["last_value"] == "open");
    assert_eq!(
        (&devices[0]["name"], &devices[1]["name"]),
        (&json!("room_1_tür"), &json!("sentinel_2"))
    );
    assert_eq!(appliance.event_types(), [""; 0]);

    appliance.post("devices/watch", json!({"names": ["attic"]})).expect(400);
    appliance.post("devices/watch", json!({"all": true})).expect(200);
    announce(json!([contact("0x1", "Porch"), contact("0x2", "Shed")]));
    listed(&appliance, |all| {
        all.len() == 3 && all[0]["title"] == "Porch" && all[2]["watched"] == true
    });
    appliance.sync();
    appliance.kill();
    zigbee.publish(
        "z/Porch",
        r#"{"contact": true, "battery": 89.5, "linkquality": 3, "action": "long"}"#,
    );
    appliance.start_again();
    let expected =
        ["open", "battery=90", "closed", "hold", "seen"].map(|word| format!("room_1_tür:{word}"));
    assert_eq!(events(&appliance, 5), expected);

    appliance.delete("devices/room_1_tür/watch").expect(204);
    appliance.delete("devices/attic/watch").expect(404);
    zigbee.publish("z/Porch", r#"{"contact": false}"#);
    zigbee.publish("z/Shed", r#"{"contact": false}"#);
    assert_eq!(events(&appliance, 7)[5..], ["shed:open", "shed:seen"]);
    let offered: Vec<_> =
        appliance.list("suggestions").iter().map(|one| one["key"].clone()).collect();
    assert_eq!(offered, ["any/silent", "any/battery", "any/door"]);
    assert!(appliance.get("/devices").text.contains("Stop watching"));
}

#[test]
fn home_assistants_and_tasmotas_announcements_are_read_and_bad_ones_are_listed_with_the_reason() {
    let broker = Mosquitto::start();
    let (appliance, devices) = (Appliance::with_broker(&broker), broker.client());
    let node = json!({"ids": ["aa"], "name": "Cellar"});
    for (topic, config) in [
        (
            "homeassistant/sensor/aa/t/config",
            json!({"~": "cellar", "stat_t": "~/t", "dev_cla": "temperature", "val_tpl": "{{ value_json.c | is_defined | round(1) }}", "dev": node}),
        ),
        (
            "homeassistant/binary_sensor/aa/w/config",
            json!({"state_topic": "cellar/w", "device_class": "moisture", "value_template": "{%if value_json.state%}ON{%else%}OFF{%endif%}", "device": node}),
        ),
        (
            "homeassistant/sensor/loop/config",
            json!({"name": "Loop", "stat_t": "l", "unit_of_meas": "W", "val_tpl": "{% for a in range(99999) %}x{% endfor %}"}),
        ),
        (
            "homeassistant/sensor/tag/config",
            json!({"name": "Tag", "stat_t": "home/gw/BTtoMQTT/1", "dev_cla": "battery"}),
        ),
        (
            "homeassistant/sensor/0x1/config",
            json!({"stat_t": "z/a", "dev_cla": "battery", "dev": {"ids": ["zigbee2mqtt_0x1"]}}),
        ),
        ("tasmota/discovery/AB/sensors", json!({"sn": {"Time": "x", "ENERGY": {"Power": [0, 0]}}})),
        (
            "tasmota/discovery/AB/config",
            json!({
                "dn": "Plug", "t": "p", "ft": "%prefix%/%topic%/", "tp": ["cmnd", "stat", "tele"], "rl": [1, 1, 0],
                "state": ["OFF", "ON"], "onln": "Online", "ofln": "Offline",
            }),
        ),
    ] {
        devices.publish_retained(topic, config.to_string());
    }
    devices.publish_retained("homeassistant/sensor/deep/config", "[".repeat(5000));
    listed(&appliance, |all| all.len() == 5);
    let all = appliance.post("devices/watch", json!({"all": true})).expect(200);
    let said = |one: &Value| (one["watched"] == true, one["problem"].is_string());
    let said: Vec<_> = all["items"].as_array().unwrap().iter().map(said).collect();
    assert_eq!(
        said,
        [(true, false), (false, true), (false, true), (true, false), (false, false)],
        "{all}"
    );

    for (topic, payload) in [
        ("cellar/t", r#"{"c": 11.26}"#),
        ("cellar/t", "{}"),
        ("cellar/w", r#"{"state": true}"#),
        ("tele/p/LWT", "Offline"),
        ("stat/p/POWER2", "ON"),
        ("tele/p/SENSOR", r#"{"ENERGY": {"Power": [12, nan]}}"#),
    ] {
        devices.publish(topic, payload);
    }
    let expected = [
        "cellar:temp=11.3",
        "cellar:seen",
        "cellar:wet",
        "plug:offline",
        "plug_l2:on",
        "plug:seen",
        "plug:power=12",
    ];
    assert_eq!(events(&appliance, 7), expected);
}

#[test]
fn a_listed_device_shows_its_value_and_once_watched_reads_a_log_and_is_suggested_for() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    let config = json!({"stat_t": "cellar/water", "dev_cla": "moisture", "dev": {"ids": "c1", "name": "Cellar"}});
    client.publish_retained("cellar/water", "OFF");
    client.publish_retained("homeassistant/binary_sensor/c1/config", config.to_string());
    listed(&appliance, |all| all.len() == 1 && all[0]["signals"][0]["last_value"] == "dry");
    assert_eq!(appliance.event_types(), [""; 0]);

    appliance.post("devices/watch", json!({"all": true})).expect(200);
    let keys = appliance.list("suggestions").into_iter().map(|mut offer| offer["key"].take());
    assert_eq!(keys.collect::<Vec<_>>(), ["any/silent", "any/leak"]);
    let import = appliance.request(reqwest::Method::POST, "import");
    crate::support::Answer::of(import.body("2025-01-15T18:00:00Z cellar/water ON\n")).expect(200);
    assert_eq!(appliance.event_types()[..2], ["cellar:wet", "cellar:seen"]);
}
