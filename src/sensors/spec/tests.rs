use serde_json::{Value, json};

use super::*;

fn read(mut json: Value, author: Author) -> Result<SensorSpec, Invalid> {
    let keys = json.as_object_mut().unwrap();
    keys.entry("name").or_insert("s".into());
    if !keys.contains_key("map") && !keys.contains_key("preset") {
        keys.entry("event").or_insert("e".into());
    }
    SensorSpec::from_json(json, author)
}

#[test]
fn each_kind_has_its_defaults_and_reads_back_as_itself() {
    for (json, run) in [
        (json!({"kind": "gpio", "pin": 4}), Run::Always),
        (json!({"kind": "mqtt", "topic": "a/#", "url": "", "pin": null}), Run::Always),
        (json!({"kind": "poll", "file": "/sys/x"}), Run::OnDemand),
        (json!({"kind": "poll", "tcp": "[::1]:80", "run": "always"}), Run::Always),
        (json!({"kind": "command", "command": ["true"]}), Run::OnDemand),
    ] {
        let spec = read(json, Author::SettingsFile).unwrap();
        assert_eq!((spec.run, spec.enabled), (run, true));
        assert_eq!(SensorSpec::from_json(json!(spec), Author::SettingsFile), Ok(spec));
    }
}

#[test]
fn a_refusal_names_the_field() {
    let mqtt = |key: &str, value: Value| json!({"kind": "mqtt", "topic": "t", key: value});
    for (json, field) in [
        (json!({"kind": "zigbee"}), "kind"),
        (json!({"kind": "mqtt"}), "topic"),
        (json!({"preset": "tasmota"}), "preset"),
        (mqtt("name", json!(" ")), "name"),
        (mqtt("topic", json!("a/#/b")), "topic"),
        (mqtt("feild", json!("a")), "feild"),
        (mqtt("pin", json!(4)), "pin"),
        (mqtt("run", json!("never")), "run"),
        (mqtt("when", json!("often")), "when"),
        (mqtt("repeat_gap", json!("soon")), "repeat_gap"),
        (mqtt("min_change", json!(-1)), "min_change"),
        (mqtt("match", json!({"a": {"b": 1}})), "match"),
        (mqtt("event", json!("contract:invalidation")), "event"),
        (mqtt("map", json!({})), "map"),
        (mqtt("map", json!({"ON": 1})), "map"),
        (mqtt("map", json!({"ON": "a", "on": "b"})), "map"),
        (mqtt("map", json!({"unknown": "a"})), "map"),
        (json!({"kind": "gpio"}), "pin"),
        (json!({"kind": "gpio", "pin": -1}), "pin"),
        (json!({"kind": "gpio", "pin": 4, "pull": "sideways"}), "pull"),
        (json!({"kind": "gpio", "pin": 4, "map": {"open": "a"}}), "map"),
        (json!({"kind": "poll"}), "url"),
        (json!({"kind": "poll", "url": "file:///etc/hostname"}), "url"),
        (json!({"kind": "poll", "url": "http://a", "headers": {"a b": "c"}}), "headers"),
        (json!({"kind": "poll", "tcp": "nas"}), "tcp"),
        (json!({"kind": "poll", "tcp": "nas:22", "interval": "1ms"}), "interval"),
        (json!({"kind": "poll", "file": "/etc/hostname"}), "file"),
        (json!({"kind": "command", "command": ["true"]}), "command"),
    ] {
        let refusal = read(json.clone(), Author::Api).unwrap_err();
        assert_eq!(refusal.field.as_deref(), Some(field), "{json}: {refusal}");
    }
}

#[test]
fn a_preset_fills_in_what_is_left_out() {
    let spec = read(
        json!({"name": "Back door", "preset": "zigbee2mqtt_contact", "topic": "z/1"}),
        Author::Api,
    )
    .unwrap();
    assert_eq!(spec.topic.as_deref(), Some("z/1"));
    assert_eq!(spec.event_types(), ["back_door:closed", "back_door:open"]);
    let spec =
        read(json!({"preset": "zigbee2mqtt_contact", "event": "moved"}), Author::Api).unwrap();
    assert_eq!(spec.event_types(), ["moved"]);
}

#[test]
fn secrets_are_hidden_and_follow_no_change_of_server() {
    let url = "http://me:hunter2@a.lan/s?api_key=hunter2&unit=c";
    let stored =
        read(json!({"kind": "poll", "url": url, "headers": {"X-Key": "hunter2"}}), Author::Api)
            .unwrap();
    let shown = stored.without_secrets();
    assert_eq!(shown.url.as_deref(), Some("http://me:***@a.lan/s?api_key=***&unit=c"));
    assert!(!json!(shown).to_string().contains("hunter2"));
    assert_eq!(shown.clone().with_secrets_of(Some(&stored)), Ok(stored.clone()));
    for (elsewhere, field) in [("http://me:***@b.lan/s", "url"), ("http://b.lan/", "headers")] {
        let moved = SensorSpec { url: Some(elsewhere.to_owned()), ..shown.clone() };
        assert_eq!(moved.with_secrets_of(Some(&stored)).unwrap_err().field.as_deref(), Some(field));
    }
}

#[test]
fn a_key_in_the_path_is_hidden_and_a_long_name_is_not() {
    for (path, shown_path) in [
        ("api/Zk3-hunter2hunter2hunter2/sensors/5", "api/***/sensors/5"),
        ("api/states/sensor.washer_2_current_power", "api/states/sensor.washer_2_current_power"),
        ("sensor/living_room_temperature", "sensor/living_room_temperature"),
    ] {
        let url = format!("http://a.lan/{path}");
        let stored = read(json!({"kind": "poll", "url": url}), Author::Api).unwrap();
        let shown = stored.without_secrets();
        assert_eq!(shown.url, Some(format!("http://a.lan/{shown_path}")));
        assert_eq!(shown.with_secrets_of(Some(&stored)).as_ref(), Ok(&stored));
    }
}
