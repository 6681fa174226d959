//! What each family of devices publishes, and exactly the events that it must give.

use serde_json::{Value, json};

use crate::mqtt::{events_so_far, type_and_value};
use crate::support::{Appliance, Mosquitto, MqttClient};

/// The instant at which the payloads below say that things happened.
const THEN: &str = "2025-01-15T19:45:22.000+01:00";

struct Home {
    appliance: Appliance,
    client: MqttClient,
    seen: usize,
    _broker: Mosquitto,
}

impl Home {
    fn with(sensors: Value) -> Self {
        let broker = Mosquitto::start();
        let appliance = Appliance::setup().broker(&broker).arg("--time-zone=Europe/Paris").start();
        appliance.wait_for_broker();
        for sensor in sensors.as_array().unwrap() {
            assert_eq!(appliance.create("sensors", sensor.clone())["state"], "running");
        }
        Self { appliance, client: broker.client(), seen: 0, _broker: broker }
    }

    /// Publishes on one topic, asserts the new events, and gives them.
    #[track_caller]
    fn hears(
        &mut self,
        topic: &str,
        payloads: &[impl AsRef<[u8]>],
        expected: &[&str],
    ) -> Vec<Value> {
        self.client.publish_all(payloads.iter().map(|payload| (topic, payload.as_ref())));
        let new = events_so_far(&self.appliance, &self.client).split_off(self.seen);
        self.seen += new.len();
        assert_eq!(new.iter().map(type_and_value).collect::<Vec<_>>(), expected, "{topic}");
        new
    }
}

#[test]
fn zigbee2mqtt() {
    let mut home = Home::with(json!([
        {"name": "door", "preset": "zigbee2mqtt_contact", "time_field": "last_seen"},
        {"name": "hall", "preset": "zigbee2mqtt_occupancy", "topic": "zigbee2mqtt/hall/pir"},
        {"name": "button", "preset": "zigbee2mqtt_button"},
        {"name": "freezer", "preset": "zigbee2mqtt_reading"},
        {"name": "link", "preset": "zigbee2mqtt_availability", "topic": "zigbee2mqtt/+/availability"},
        {"name": "bridge", "kind": "mqtt", "topic": "zigbee2mqtt/bridge/state", "map": {"online": "bridge:up"}},
        {"name": "leak", "kind": "mqtt", "topic": "zigbee2mqtt/#", "field": "water_leak", "map": {"true": "leak"}},
    ]));
    let door = |contact: bool, battery: u8| {
        json!({"contact": contact, "battery": battery, "linkquality": 84}).to_string()
    };
    let events = home.hears(
        "zigbee2mqtt/door",
        &[door(false, 97), door(false, 96), door(true, 96)],
        &["door:open", "door:closed"],
    );
    assert_eq!(events[0]["source"], "door");
    home.hears(
        "zigbee2mqtt/door/availability",
        &[r#"{"state":"offline"}"#, r#"{"state":"online"}"#],
        &["link:offline", "link:online"],
    );
    home.hears("zigbee2mqtt/door", &[door(true, 95)], &[]);
    for (contact, time, event) in [
        (false, json!("2025-01-15T18:45:22.000Z"), "door:open"),
        (true, json!("2025-01-15T19:45:22+01:00"), "door:closed"),
        (false, json!(1_736_966_722_000_i64), "door:open"),
    ] {
        let report = json!({"contact": contact, "last_seen": time}).to_string();
        assert_eq!(home.hears("zigbee2mqtt/door", &[report], &[event])[0]["timestamp"], THEN);
    }
    home.hears(
        "zigbee2mqtt/hall/pir",
        &[r#"{"occupancy":true,"illuminance":12}"#, r#"{"occupancy":true,"illuminance":3}"#],
        &["hall:motion"],
    );
    let (press, after) = (r#"{"action":"single"}"#, r#"{"action":""}"#);
    home.hears(
        "zigbee2mqtt/button",
        &[press, after, press, r#"{"battery":80}"#],
        &["button:press"; 2],
    );
    home.hears("zigbee2mqtt/button/action", &["single"], &[]);
    let readings = [-18.0, -18.2, -17.5].map(|degrees| json!({"temperature": degrees}).to_string());
    home.hears("zigbee2mqtt/freezer", &readings, &["freezer:temp=-18", "freezer:temp=-17.5"]);
    home.hears("zigbee2mqtt/bridge/state", &["online", "online"], &["bridge:up"]);
    let devices = |count| {
        json!(vec![json!({"friendly_name": "x".repeat(200), "water_leak": true}); count])
            .to_string()
    };
    home.hears("zigbee2mqtt/bridge/devices", &[devices(120), devices(5_000)], &[]);
    home.hears("zigbee2mqtt/sink", &[r#"{"water_leak":true}"#], &["leak"]);
}

#[test]
fn tasmota() {
    let mut home = Home::with(json!([
        {"name": "tv", "preset": "tasmota_switch"},
        {"name": "bell", "preset": "tasmota_button", "topic": "stat/tv/RESULT"},
        {"name": "wall", "kind": "mqtt", "topic": "stat/tv/RESULT", "field": "Switch1.Action", "map": {"ON": "wall:on"}},
        {"name": "load", "preset": "tasmota_power", "topic": "tele/tv/SENSOR", "time_field": "Time"},
        {"name": "plug", "kind": "mqtt", "topic": "tele/tv/LWT", "map": {"online": "plug:online"}},
        {"name": "fan", "kind": "mqtt", "topic": "tele/fan/STATE", "field": "POWER", "time_field": "Time", "map": {"ON": "fan:on"}},
    ]));
    home.hears("stat/tv/POWER", &["ON", "ON", "OFF"], &["tv:on", "tv:off"]);
    let press = r#"{"Button1":{"Action":"SINGLE"}}"#;
    let results = [r#"{"POWER":"ON"}"#, press, press, r#"{"Switch1":{"Action":"ON"}}"#];
    home.hears("stat/tv/RESULT", &results, &["bell:press", "bell:press", "wall:on"]);
    let report =
        |watts: u32| json!({"Time": "2025-01-15T19:45:22", "ENERGY": {"Power": watts}}).to_string();
    let events = home.hears(
        "tele/tv/SENSOR",
        &[142, 144, 0].map(report),
        &["load:power=142", "load:power=0"],
    );
    assert_eq!(events[0]["timestamp"], THEN);
    home.hears("tele/tv/STATE", &[r#"{"POWER":"ON"}"#], &[]);
    home.hears("tele/tv/LWT", &["Online"], &["plug:online"]);

    let events = home.hears(
        "tele/fan/STATE",
        &[r#"{"Time":"1970-01-01T00:09:57","POWER":"ON"}"#],
        &["fan:on"],
    );
    assert_eq!(events[0]["tags"], json!(["clock-skew"]));
    assert!(events[0]["timestamp"].as_str() > Some(THEN));
}

#[test]
fn shelly_gen1() {
    let mut home = Home::with(json!([
        {"name": "heater", "preset": "shelly_gen1_relay", "topic": "shellies/s1/relay/0"},
        {"name": "watts", "kind": "mqtt", "topic": "shellies/s1/relay/0/power", "event": "watts"},
        {"name": "input", "kind": "mqtt", "topic": "shellies/s1/input/0", "map": {"1": "input:on"}},
        {"name": "button", "preset": "shelly_gen1_button", "topic": "shellies/s1/input_event/0"},
        {"name": "link", "kind": "mqtt", "topic": "shellies/s1/online", "map": {"false": "lost"}},
    ]));
    home.hears(
        "shellies/s1/relay/0",
        &["on", "on", "overpower", "off"],
        &["heater:on", "heater:overpower", "heater:off"],
    );
    home.hears("shellies/s1/relay/0/power", &["12.50", "12.5", "0.00"], &["watts=12.5", "watts=0"]);
    home.hears("shellies/s1/input/0", &["0", "1", "1", "0", "1"], &["input:on=1"; 2]);
    let reports = [
        ("S", 4),
        ("S", 4),
        ("S", 5),
        ("S", 5),
        ("S", 6),
        ("SS", 7),
        ("SSS", 8),
        ("L", 9),
        ("L", 9),
    ];
    let reports =
        reports.map(|(event, count)| json!({"event": event, "event_cnt": count}).to_string());
    let presses = ["button:press", "button:press", "button:double", "button:triple", "button:hold"];
    home.hears("shellies/s1/input_event/0", &reports, &presses);
    home.hears("shellies/s1/online", &["true", "false", "true"], &["lost"]);
}

#[test]
fn shelly_gen2() {
    let mut home = Home::with(json!([
        {"name": "heater", "preset": "shelly_gen2_switch", "topic": "s2/events/rpc"},
        {"name": "button", "preset": "shelly_gen2_button", "topic": "s2/events/rpc"},
        {"name": "lamp", "kind": "mqtt", "topic": "s3/status/switch:0", "field": "output", "map": {"true": "lamp:on"}},
    ]));
    let notify = |events: &[(&str, &str)]| {
        let event = |(component, event): &(&str, &str)| json!({"component": component, "id": 0, "event": event, "ts": 1_736_966_722.45});
        json!({"method": "NotifyEvent", "params": {"events": events.iter().map(event).collect::<Vec<_>>()}}).to_string()
    };
    let presses = [
        notify(&[("input:0", "btn_down")]),
        notify(&[("input:0", "btn_up"), ("input:0", "single_push")]),
        notify(&[("input:1", "single_push")]),
        notify(&[("input:0", "single_push")]),
    ];
    let events = home.hears("s2/events/rpc", &presses, &["button:press"; 2]);
    assert_eq!(events[0]["timestamp"], "2025-01-15T19:45:22.450+01:00");
    let changes = [
        json!({"output": true}),
        json!({"apower": 9}),
        json!({"output": true}),
        json!({"output": false}),
    ];
    let changes = changes.map(|switch| {
        json!({"method": "NotifyStatus", "params": {"switch:0": switch}}).to_string()
    });
    home.hears("s2/events/rpc", &changes, &["heater:on", "heater:off"]);
    home.hears(
        "s3/status/switch:0",
        &[r#"{"output":true,"apower":1}"#, r#"{"output":true,"apower":2}"#],
        &["lamp:on"],
    );
}

#[test]
fn esphome_and_home_assistant() {
    let mut home = Home::with(json!([
        {"name": "pedal", "preset": "esphome_binary_sensor"},
        {"name": "kettle", "preset": "home_assistant_state"},
        {"name": "node", "kind": "mqtt", "topic": "bike/status", "map": {"offline": "bike:lost"}},
    ]));
    home.hears("bike/binary_sensor/pedal/state", &["ON", "OFF"], &["pedal:on", "pedal:off"]);
    home.hears("bike/status", &["offline", "online"], &["bike:lost"]);
    home.hears("bike/binary_sensor/pedal/state", &["OFF"], &[]);
    let states = ["on", "\"on\"", "unavailable", "unknown", "on", "\"off\""];
    home.hears("homeassistant/switch/kettle/state", &states, &["kettle:on", "kettle:off"]);
    home.hears(
        "homeassistant/switch/kettle/last_changed",
        &["2025-01-15T18:45:22.920969+00:00"],
        &[],
    );
}

#[test]
fn owntracks() {
    let mut home = Home::with(json!([
        {"name": "Gym", "preset": "owntracks_region"},
        {"name": "Mum's flat", "preset": "owntracks_region"},
        {"name": "place", "kind": "mqtt", "topic": "owntracks/+/+", "match": {"_type": "location"}, "field": "inregions.0", "event": "place"},
    ]));
    let crossing = |event: &str, region: &str| {
        json!({"_type": "transition", "event": event, "desc": region, "tst": 1_736_966_722, "wtst": 1_700_000_000}).to_string()
    };
    let crossings = [
        crossing("enter", "Gym"),
        crossing("enter", "Gym"),
        crossing("enter", "Work"),
        crossing("leave", "Gym"),
    ];
    let events = home.hears("owntracks/sam/phone/event", &crossings, &["gym:enter", "gym:leave"]);
    assert_eq!(events[0]["timestamp"], THEN);
    let visit = [crossing("enter", "Mum's flat")];
    home.hears("owntracks/sam/phone/event", &visit, &["mum_s_flat:enter"]);
    let location = r#"{"_type":"location","tst":1736966722,"inregions":["Gym"]}"#;
    let events =
        home.hears("owntracks/sam/phone", &[location, r#"{"_type":"lwt"}"#, location], &["place"]);
    assert_eq!(events[0]["description"], "Gym");
}

#[test]
fn rtl_433() {
    let mut home = Home::with(json!([
        {"name": "shed", "preset": "rtl_433_contact", "time_field": "time"},
        {"name": "gate", "preset": "rtl_433_contact", "match": {"id": 7}, "when": "every", "repeat_gap": "1m"},
    ]));
    let burst = |id: u32| {
        ["open", "open", "open", "closed", "open"].map(|state| {
            json!({"time": "2025-01-15 19:45:22", "model": "Honeywell-Security", "id": id, "state": state, "heartbeat": 0}).to_string()
        })
    };
    let events = home.hears(
        "rtl_433/pi/events",
        &burst(123_456),
        &["shed:open", "shed:closed", "shed:open"],
    );
    assert_eq!(events[0]["timestamp"], THEN);
    home.hears("rtl_433/pi/events", &burst(7), &["gate:open", "gate:closed", "gate:open"]);
    home.hears("rtl_433/pi/events", &burst(8), &[]);
    home.hears("rtl_433/pi/devices/Honeywell-Security/123456/state", &["closed"], &[]);
}

#[test]
fn frigate() {
    let mut home = Home::with(json!([
        {"name": "door", "preset": "frigate_object"},
        {"name": "people", "kind": "mqtt", "topic": "frigate/+/person/#", "event": "people"},
        {"name": "nvr", "kind": "mqtt", "topic": "frigate/available", "map": {"offline": "nvr:down"}},
    ]));
    let sightings =
        [("new", "a"), ("update", "a"), ("new", "b"), ("update", "a"), ("end", "a"), ("end", "b")];
    let sightings = sightings.map(|(stage, id)| {
        let object = json!({"id": id, "camera": "door", "label": "person", "start_time": 1_736_966_722.000_377, "end_time": null});
        json!({"type": stage, "before": object, "after": object}).to_string()
    });
    assert_eq!(home.hears("frigate/events", &sightings, &["door:person"; 2])[0]["timestamp"], THEN);
    home.hears("frigate/door/person", &["1", "1", "0"], &["people=1", "people=0"]);
    let picture = |size| [&b"\xff\xd8\xff\xe0\0"[..], &vec![0xAB; size]].concat();
    home.hears("frigate/door/person/snapshot", &[picture(40_000), picture(3 << 20)], &[]);
    home.hears("frigate/available", &["online", "offline"], &["nvr:down"]);
}
