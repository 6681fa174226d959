use serde_json::json;

use super::{edit, sensor, sensor_with};
use crate::support::{Appliance, Mosquitto};

#[test]
fn a_sensor_is_created_edited_and_deleted_for_good() {
    let mut appliance = Appliance::start();
    let created =
        appliance.create("sensors", json!({"name": "door", "preset": "zigbee2mqtt_contact"}));
    assert_eq!((&created["state"], &created["run"]), (&json!("waiting"), &json!("always")));
    assert_eq!(created["event_types"], json!(["door:closed", "door:open"]));
    appliance.put("sensors/1", created.clone()).expect(200);
    edit(&appliance, "sensors/1", "enabled", false);
    appliance.restart();
    assert_eq!(
        (&sensor(&appliance)["state"], &sensor(&appliance)["map"]),
        (&json!("disabled"), &created["map"])
    );
    assert!(appliance.cli(&["status"]).stdout.contains("door"));
    appliance.delete("sensors/1").expect(204);
    appliance.restart();
    appliance.get("sensors/1").expect(404);
    assert_eq!(appliance.create("sensors", created)["id"], 2);
}

#[test]
fn a_bad_definition_names_its_field_and_changes_nothing() {
    let appliance = Appliance::start();
    appliance.create(
        "sensors",
        json!({"name": "door", "preset": "gpio_contact", "chip": "absent", "pin": 17}),
    );
    for (definition, field) in [
        (json!({"name": "door", "preset": "tasmota_switch"}), "name"),
        (json!({"name": "b", "preset": "gpio_button", "chip": "absent", "pin": 17}), "pin"),
        (json!({"name": "b", "preset": "gpio_button", "pin": 40}), "pin"),
        (json!({"name": "b", "kind": "mqtt", "topic": "a#", "event": "e"}), "topic"),
        (json!({"name": "b", "kind": "command", "command": ["true"], "event": "e"}), "command"),
        (json!({"name": "b", "kind": "poll", "file": "/dev/null", "event": "e"}), "file"),
    ] {
        assert_eq!(appliance.post("sensors", definition).expect(400)["field"], field);
    }
    assert_eq!(appliance.list("sensors").len(), 1);
}

#[test]
fn a_pin_without_its_chip_says_so_and_is_freed_on_delete() {
    let appliance = Appliance::start();
    let door = json!({"name": "door", "preset": "gpio_contact", "chip": "absent"});
    appliance.create("sensors", door.clone());
    assert!(
        sensor_with(&appliance, "state", "failing")["last_error"]
            .as_str()
            .unwrap()
            .contains("GPIO chip")
    );
    appliance.emit("still_running");
    edit(&appliance, "sensors/1", "debounce", "10ms");
    appliance.delete("sensors/1").expect(204);
    appliance.create("sensors", door);
}

#[test]
fn the_settings_file_owns_its_sensors() {
    let table = "[[sensors]]\nname = 'tv'\npreset = 'tasmota_switch'\n";
    let appliance = Appliance::setup().toml(table).start();
    assert_eq!(sensor(&appliance)["from_config"], true);
    appliance.put("sensors/1", sensor(&appliance)).expect(409);
    appliance.delete("sensors/1").expect(409);

    let file = appliance.folder().join("bad.toml");
    for (more, cause) in [("feild = 'a'", "Did you mean `field`?"), (table, "Sensor 2")] {
        std::fs::write(&file, format!("{table}{more}")).unwrap();
        let output = appliance.cli(&["config", "check", file.to_str().unwrap()]);
        assert!(output.status == 2 && output.stderr.contains(cause), "{output:?}");
    }
}

#[test]
fn listening_shows_what_a_mapping_would_do_and_stores_nothing() {
    let broker = Mosquitto::start();
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    client.publish_retained("zigbee2mqtt/door", r#"{"contact": false}"#);
    let presets = appliance.list("sensors/presets");
    let preset = presets.iter().find(|preset| preset["key"] == "zigbee2mqtt_contact").unwrap();
    let heard = std::thread::scope(|scope| {
        let listening = scope
            .spawn(|| appliance.post("sensors/listen?timeout=1m", preset["definition"].clone()));
        while !listening.is_finished() {
            client.publish("zigbee2mqtt/door", r#"{"battery": 90}"#);
        }
        listening.join().unwrap().expect(200)["items"].take()
    });
    let live =
        heard.as_array().unwrap().iter().find(|message| message["retained"] == false).unwrap();
    assert_eq!(live["passed_over"], "The payload has no such field.");

    let heard = crate::support::wait_for("the replay", || {
        let mut heard = appliance
            .post("sensors/listen?timeout=300ms", preset["definition"].clone())
            .expect(200);
        heard["items"].as_array_mut().unwrap().drain(..).find(|message| message["retained"] == true)
    });
    assert_eq!((&heard["found"], &heard["event_type"]), (&json!("false"), &json!("door:open")));
    assert!(appliance.event_types().is_empty() && appliance.list("sensors").is_empty());
}

#[test]
fn a_topic_of_sentinels_own_is_refused_or_shown_as_failing() {
    let toml = "[[sensors]]\nname = 'echo'\nkind = 'mqtt'\ntopic = 'sentinel/status'\nevent = 'e'";
    let appliance = Appliance::setup().toml(toml).start();
    let configured = sensor_with(&appliance, "state", "failing");
    assert!(configured["last_error"].to_string().contains("Sentinel's own"), "{configured}");
    let deaf = json!({"name": "door", "kind": "mqtt", "topic": "sentinel/events/#", "event": "e"});
    for path in ["sensors", "sensors/listen"] {
        assert_eq!(appliance.post(path, deaf.clone()).expect(400)["field"], "topic");
    }
}
