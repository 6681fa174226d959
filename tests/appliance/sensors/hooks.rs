//! Sensors that are called, and what a sensor says of what it has heard.

use serde_json::json;

use crate::support::appliance::{Answer, http};
use crate::support::{Appliance, Mosquitto, TOKEN, wait_for};

fn ingest_token(appliance: &Appliance) -> String {
    let token = appliance.create("tokens", json!({"name": "devices", "scope": "ingest"}));
    token["token"].as_str().unwrap().to_owned()
}

#[test]
fn a_body_a_form_and_a_query_go_through_the_mapping() {
    let appliance = Appliance::start();
    let (token, client) = (ingest_token(&appliance), http().build().unwrap());
    appliance.create("sensors", json!({"name": "Up time", "preset": "uptime_kuma"}));
    appliance.create("sensors", json!({"name": "cellar", "preset": "shelly_ht"}));
    let url = |rest: &str| appliance.url(&format!("/in/{token}/{rest}"));
    let post = |rest: &str, body: &str| Answer::of(client.post(url(rest)).body(body.to_owned()));

    let down = r#"{"heartbeat": {"status": 0}, "monitor": {"name": "My NAS"}}"#;
    assert_eq!(post("Up%20time", down).expect(200)["events"], 1);
    assert_eq!(post("Up%20time", down).expect(200)["passed_over"], "The value has not changed.");
    Answer::of(client.get(url("cellar?hum=54&temp=11.25"))).expect(200);
    post("cellar", "hum=54&temp=12").expect(200);
    assert_eq!(appliance.event_types(), ["my_nas:down", "cellar:temp", "cellar:temp"]);
    assert_eq!(appliance.list("events")[1]["value"], 11.25);

    post("attic", "1").expect(404);
    Answer::of(client.get(appliance.url(&format!("/in/{TOKEN}/cellar?temp=1")))).expect(403);
    Answer::of(client.get(appliance.url("/in/wrong/cellar?temp=1"))).expect(401);
    assert!(!appliance.log().contains(&token));
}

#[test]
fn a_step_across_a_rules_limit_is_an_event_however_small() {
    let appliance = Appliance::start();
    let (token, client) = (ingest_token(&appliance), http().build().unwrap());
    appliance.contract("Done", "FOR EACH device, NEVER it:power < 3");
    appliance.create(
        "sensors",
        json!({"name": "washer", "kind": "hook", "event": "washer:power", "min_change": 5}),
    );
    let post = |body: &'static str| {
        Answer::of(client.post(appliance.url(&format!("/in/{token}/washer"))).body(body))
    };
    let events =
        ["400", "4.5", "3.5", "0.8", "0.2"].map(|body| post(body).expect(200)["events"].clone());
    assert_eq!(events, [1, 1, 0, 1, 0]);
}

#[test]
fn a_sensor_says_that_it_has_heard_nothing_or_that_several_devices_share_it() {
    let broker = Mosquitto::start();
    let (appliance, devices) = (Appliance::with_broker(&broker), broker.client());
    appliance.create("sensors", json!({"name": "kettle", "preset": "home_assistant_state"}));
    assert!(appliance.get("/sensors").text.contains("Nothing heard yet"));
    for (domain, state) in [("switch", "on"), ("automation", "on"), ("switch", "boiling")] {
        devices.publish(&format!("homeassistant/{domain}/kettle/state"), state);
    }
    let sensor = wait_for("the last", || {
        appliance.list("sensors").pop().filter(|one| one["last_value"] == "boiling")
    });
    assert_eq!(sensor["passed_over"], "The value is not in `map`.");
    assert!(sensor["warning"].as_str().unwrap().contains("`device_from`"));
    for (query, topic) in [
        ("home_assistant_state&name=light.hall", "homeassistant/light/hall/state"),
        ("zigbee2mqtt_contact&name=Front+Door", "zigbee2mqtt/Front Door"),
    ] {
        assert!(
            appliance.get(&format!("/sensors/new?preset={query}")).text.contains(topic),
            "{topic}"
        );
    }
}
