use serde_json::{Value, json};

use super::*;
use crate::sensors::PRESETS;

fn read(mut json: Value, author: Author) -> Result<SensorSpec, Invalid> {
    let keys = json.as_object_mut().unwrap();
    keys.entry("name").or_insert("s".into());
    if !keys.contains_key("map") && !keys.contains_key("preset") {
        keys.entry("event").or_insert("e".into());
    }
    SensorSpec::from_json(json, author, None)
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
        assert_eq!(SensorSpec::from_json(json!(spec), Author::SettingsFile, None), Ok(spec));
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
    assert_eq!(spec.source.topic(), Some("z/1"));
    assert_eq!(spec.event_types(), ["back_door:closed", "back_door:open"]);
    let spec =
        read(json!({"preset": "zigbee2mqtt_contact", "event": "moved"}), Author::Api).unwrap();
    assert_eq!(spec.event_types(), ["moved"]);
}

#[test]
fn every_preset_is_a_valid_sensor_under_any_name() {
    for preset in PRESETS {
        for name in [preset.example, "Tür \"hinten\" +#"] {
            let spec = SensorSpec::from_json(preset.definition(name), Author::Api, None);
            assert_eq!(spec.map(|spec| spec.name).as_deref(), Ok(name), "{}", preset.key);
        }
    }
}

#[test]
fn a_stored_sensor_may_have_later_keys_but_no_command() {
    let later = json!({"kind": "mqtt", "topic": "t", "colour": "red"});
    assert!(read(later.clone(), Author::Api).is_err());
    assert!(read(later, Author::Store).is_ok());
    assert!(read(json!({"kind": "command", "command": ["true"]}), Author::Store).is_err());
}

#[test]
fn the_fingerprint_is_the_one_that_stored_values_carry() {
    let spec = read(json!({"kind": "poll", "url": "http://a", "field": "f"}), Author::Api);
    let stored = r#"[["poll",null,null,"http://a",null,null],null,{},"f",null,null]"#;
    assert_eq!(spec.unwrap().fingerprint(), crc32fast::hash(stored.as_bytes()));
}

#[test]
fn a_secret_anywhere_in_the_address_is_masked_and_kept() {
    for (url, masked) in [
        ("http://a.lan/cm?user=admin&pw=abc", "http://a.lan/cm?user=***&pw=***"),
        ("http://a.lan/s?abc", "http://a.lan/s?***"),
        ("http://me:abc@a.lan/s", "http://me:***@a.lan/s"),
        ("http://abc@a.lan/s", "http://***@a.lan/s"),
        ("http://a.lan/api/abcabcabcabcabc.abcabc/5", "http://a.lan/api/***/5"),
        ("http://a.lan/status", "http://a.lan/status"),
    ] {
        let json = json!({"kind": "poll", "url": url, "headers": {"X-Key": "abc"}});
        let stored = read(json, Author::Api).unwrap();
        let shown = json!(stored.without_secrets());
        assert_eq!(shown["url"], masked);
        assert!(!shown.to_string().contains("abc"));
        assert_eq!(SensorSpec::from_json(shown, Author::Api, Some(&stored)).as_ref(), Ok(&stored));
    }
}

#[test]
fn a_secret_follows_no_change_of_server() {
    let json = json!({"kind": "poll", "url": "http://me:abc@a.lan/s", "headers": {"X-Key": "abc"}});
    let stored = read(json, Author::Api).unwrap();
    for (elsewhere, field) in [("http://me:***@b.lan/s", "url"), ("http://b.lan/", "headers")] {
        let mut moved = json!(stored.without_secrets());
        moved["url"] = elsewhere.into();
        let refusal = SensorSpec::from_json(moved, Author::Api, Some(&stored)).unwrap_err();
        assert_eq!(refusal.field.as_deref(), Some(field));
    }
}
