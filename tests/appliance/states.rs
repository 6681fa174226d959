//! Standing contracts and `FOR EACH`, from the broker to the messages.

use serde_json::{Value, json};

use crate::notify::receiver::Receiver;
use crate::support::{Appliance, Mosquitto, run, sentinel, unix_millis, wait_for, wait_until};

/// The device of each message so far, and whether it was an all-clear.
fn told(hook: &Receiver) -> Vec<(String, bool)> {
    let bodies = hook.requests().into_iter().map(|request| request.json);
    let items = bodies.flat_map(|body| body["items"].as_array().cloned().unwrap_or(vec![body]));
    let is_clear = |item: &Value| {
        item["kept_again"] == true
            || item["text"].as_str().is_some_and(|text| text.contains("Kept again"))
    };
    let mut told: Vec<_> =
        items.map(|item| (item["device"].as_str().unwrap().to_owned(), is_clear(&item))).collect();
    told.sort();
    // A kill between sending and noting it repeats a message.
    told.dedup();
    told
}

fn ongoing(appliance: &Appliance, id: u64) -> Vec<String> {
    let devices = appliance.list(&format!("contracts/{id}/devices")).into_iter().rev();
    devices
        .filter(|one| one["ongoing"] == true)
        .map(|one| one["device"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn two_of_twelve_doors_on_one_sensor_are_named_across_a_kill() {
    let (broker, hook) = (Mosquitto::start(), Receiver::start());
    let (mut appliance, doors) = (Appliance::with_broker(&broker), broker.client());
    appliance.create("channels", json!({"name": "hook", "kind": "webhook", "url": hook.url()}));
    appliance.create("sensors", json!({
        "name": "doors", "kind": "mqtt", "topic": "zigbee2mqtt/+", "device_from": "topic", "field": "contact",
        "map": {"false": "open", "true": "closed"}, "tags": ["door"],
    }));
    let rule = "FOR EACH #door, NEVER it:open FOR 3s";
    let contract =
        json!({"name": "Doors", "conditions": rule, "violation_message": "Shut {device}"});
    let id = appliance.create("contracts", contract)["id"].as_u64().unwrap();
    let set = |door: u32, contact: bool| {
        doors.publish_retained(
            &format!("zigbee2mqtt/Door {door}"),
            json!({"contact": contact}).to_string(),
        )
    };
    (1..=12).for_each(|door| set(door, true));
    wait_until("twelve doors", || appliance.list(&format!("contracts/{id}/devices")).len() == 12);
    [3, 11].into_iter().for_each(|door| set(door, false));
    wait_until("the openings", || {
        appliance.event_types().iter().filter(|name| name.ends_with(":open")).count() == 2
    });

    appliance.kill();
    appliance.start_again();
    wait_until("two alarms", || told(&hook).len() == 2);
    assert_eq!(ongoing(&appliance, id), ["door_11", "door_3"]);
    assert_eq!(appliance.get(&format!("contracts/{id}")).expect(200)["state"], "violated");
    let texts: String = hook.requests().iter().map(|request| request.json.to_string()).collect();
    assert!(
        texts.contains("Shut door_3") && texts.contains("door_11 has been open for 3 s"),
        "{texts}"
    );
    assert!(
        appliance.get(&format!("/contracts/{id}?device=door_12")).text.contains("Forget door_12")
    );

    let csv = appliance.get("export/events?format=csv&type=contract:invalidation").text;
    assert!(csv.lines().any(|row| row.ends_with(",door_3")), "{csv}");

    set(3, true);
    wait_until("one all-clear", || told(&hook).len() == 3);
    assert_eq!(appliance.get(&format!("contracts/{id}")).expect(200)["ongoing"], true);
    set(11, true);
    let all = wait_for("two all-clears", || Some(told(&hook)).filter(|told| told.len() == 4));
    let expected = [("door_11", false), ("door_11", true), ("door_3", false), ("door_3", true)];
    assert_eq!(all, expected.map(|(door, clear)| (door.to_owned(), clear)));
    assert_eq!(appliance.list("verdicts").len(), 4);

    appliance.delete(&format!("contracts/{id}/devices/door_12")).expect(204);
    appliance.delete(&format!("contracts/{id}/devices/door_12")).expect(404);
    appliance.restart();
    assert_eq!(appliance.list(&format!("contracts/{id}/devices")).len(), 11);
}

#[test]
fn a_forbidden_event_goes_on_until_it_is_acknowledged() {
    let appliance = Appliance::start();
    let id = appliance.contract("Smoke", "FOR EACH device, NEVER it:alarm");
    ["hall:alarm", "attic:alarm"].into_iter().for_each(|name| appliance.emit(name));
    wait_until("two alerts", || appliance.list("alerts").len() == 2);
    assert_eq!(ongoing(&appliance, id), ["attic", "hall"]);
    appliance.post(&format!("contracts/{id}/acknowledge?device=hall"), json!({})).expect(200);
    assert_eq!(ongoing(&appliance, id), ["attic"]);
    appliance.post(&format!("contracts/{id}/acknowledge"), json!({})).expect(200);
    assert_eq!(appliance.get(&format!("contracts/{id}")).expect(200)["ongoing"], false);
}

#[test]
fn a_contract_finds_its_devices_in_history_and_says_once_that_it_has_too_many() {
    let appliance = Appliance::start();
    let reading = |number: i32| json!({"event_type": format!("d{number}:battery"), "value": if number == 900 { 3 } else { 80 }});
    appliance.create("events", (0..1005).map(reading).collect());
    let saved = appliance.create(
        "contracts",
        json!({"name": "Low", "conditions": "FOR EACH device, NEVER it:battery < 15"}),
    );
    assert_eq!((&saved["kind"], &saved["state"]), (&json!("standing"), &json!("violated")));
    assert_eq!(appliance.list("contracts/1/devices").len(), 1000);
    appliance.create("events", reading(2000));
    assert_eq!(appliance.list("events?event_type=contract:too_many_devices").len(), 1);
}

#[test]
fn the_api_gives_notes_and_asks_for_the_location_that_a_rule_needs() {
    let appliance = Appliance::start();
    let hour_ago = unix_millis() / 1000 - 3600;
    appliance.create("events", (0..5).map(|step| json!({"event_type": "meter", "value": 100 + step, "timestamp": hour_ago + step})).collect());
    let saved = appliance.create(
        "contracts",
        json!({"name": "Water", "conditions": "NEVER TOTAL meter > 5000 TODAY"}),
    );
    assert!(
        saved["notes"][0].as_str().unwrap().contains("CHANGE IN meter > 5000 TODAY"),
        "{saved}"
    );
    appliance.put("contracts/1", saved).expect(200);

    let dark = json!({"name": "Dark", "conditions": "NEVER garage:open DURING sunset-sunrise"});
    assert!(appliance.post("contracts", dark.clone()).text.contains("`location`"));
    Appliance::setup().env("SENTINEL_LOCATION", "-33.9,151.2").start().create("contracts", dark);
}

#[test]
fn check_takes_a_location_and_names_each_device() {
    let folder = tempfile::tempdir().unwrap();
    let contracts = folder.path().join("contracts.json");
    let rule = "FOR EACH device, NEVER it:open DURING sunset-sunrise";
    std::fs::write(&contracts, json!({"name": "Dark", "conditions": rule}).to_string()).unwrap();
    let log =
        b"timestamp,event_type\n2024-06-21T12:00,garage:open\n2024-06-21T23:00,garage:closed\n";
    let check = |more: &[&str]| {
        let mut command = sentinel();
        command
            .args(["check", "--events", "-", "--time-zone", "Europe/Berlin", "--contracts"])
            .arg(&contracts);
        run(command.args(more), log)
    };
    assert!(check(&[]).stderr.contains("--location"));
    let report = check(&["--location", "52.52,13.405"]).stdout;
    assert!(
        report.contains("21:33") && report.contains("garage has been open since 12:00, while"),
        "{report}"
    );
}
