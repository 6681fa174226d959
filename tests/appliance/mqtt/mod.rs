//! MQTT, through a real Mosquitto and through the built-in broker.

mod choosing;
mod connecting;
mod incoming;
mod outgoing;
mod relay;

use std::process::Command;

use serde_json::{Value, json};

use self::relay::Relay;
use crate::support::{
    Appliance, Mosquitto, MqttClient, Setup, free_port, run, wait_for, wait_until,
};

const PROTOCOLS: [&str; 2] = ["5", "3.1.1"];

/// An appliance that is connected through a relay, with this version of the protocol.
fn relayed(broker: &Mosquitto, protocol: &str) -> (Appliance, Relay) {
    let relay = Relay::to(broker, protocol);
    let appliance = Setup { mqtt_url: Some(relay.url.clone()), ..Appliance::setup() }.start();
    appliance.wait_for_broker();
    assert_eq!(mqtt_status(&appliance)["protocol"], protocol);
    (appliance, relay)
}

fn mqtt_status(appliance: &Appliance) -> Value {
    appliance.status()["mqtt"].take()
}

/// Every stored event that was published before this call, oldest first.
pub fn events_so_far(appliance: &Appliance, client: &MqttClient) -> Vec<Value> {
    let fence = format!("fence:{}", fastrand::u64(..));
    client.publish(&format!("sentinel/events/{fence}"), "");
    wait_until("the last message", || !appliance.list(&format!("events?type={fence}")).is_empty());
    let mut events = appliance.list("events");
    events.retain(|event| !event["event_type"].as_str().unwrap().starts_with("fence:"));
    events.sort_by_key(|event| event["id"].as_u64());
    events
}

/// As [`events_so_far`], each as its type, and then `=` and its value if it has one.
pub fn types_so_far(appliance: &Appliance, client: &MqttClient) -> Vec<String> {
    events_so_far(appliance, client).iter().map(type_and_value).collect()
}

pub fn type_and_value(event: &Value) -> String {
    let value = event["value"].as_f64().map(|value| format!("={value}"));
    format!("{}{}", event["event_type"].as_str().unwrap(), value.unwrap_or_default())
}

fn the_main_job(mut appliance: Appliance, port: u16) {
    let publish = |event: &str| {
        let mut command = Command::new("mosquitto_pub");
        command.args(["-h", "127.0.0.1", "-p", &port.to_string(), "-q", "1", "-n", "-t"]);
        assert_eq!(run(command.arg(format!("sentinel/events/{event}")), b"").status, 0);
    };
    appliance.wait_for_broker();
    appliance
        .contract("Gaming after exercise", "gaming:league_of_legends AFTER 2x exercise WITHIN 6h");
    let watcher = MqttClient::connect(port);
    watcher.subscribe("sentinel/violations");
    publish("exercise");
    publish("gaming/league_of_legends");
    let violation = watcher.receive().json();
    assert_eq!(violation["event_type"], "contract:invalidation");
    assert_eq!(violation["description"], "Contract: Gaming after exercise rendered invalid");
    assert_eq!(violation["tags"], json!(["contracts", "notification"]));
    assert!(violation["timestamp"].is_u64(), "{violation}");

    publish("exercise");
    wait_until("the second exercise", || appliance.list("events?type=exercise").len() == 2);
    appliance.restart();
    appliance.wait_for_broker();
    publish("gaming/league_of_legends");
    let verdicts = wait_for("a second verdict", || {
        Some(appliance.list("verdicts")).filter(|all| all.len() == 2)
    });
    assert_eq!(verdicts[1]["kept"], true);
}

#[test]
fn the_main_job_runs_through_mosquitto() {
    let broker = Mosquitto::start();
    the_main_job(Appliance::with_broker(&broker), broker.port);
}

#[test]
fn the_main_job_runs_with_no_broker_installed() {
    let port = free_port();
    the_main_job(Appliance::setup().builtin_broker(port).start(), port);
}
