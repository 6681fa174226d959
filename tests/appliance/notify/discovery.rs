//! Home Assistant discovery, as Mosquitto sees it.

use serde_json::json;

use super::contract;
use crate::support::{Appliance, Message, Mosquitto, MqttClient};

const CONFIG: &str = "homeassistant/binary_sensor/sentinel/contract_1/config";

fn start(broker: &Mosquitto) -> (Appliance, MqttClient) {
    let appliance =
        Appliance::setup().broker(broker).toml("home_assistant_discovery = true").start();
    appliance.wait_for_broker();
    let watcher = broker.client();
    watcher.subscribe(CONFIG);
    contract(&appliance, "gaming", json!({"name": "Spiele 🎮"}));
    (appliance, watcher)
}

#[track_caller]
fn first(client: &MqttClient, wanted: impl Fn(&Message) -> bool) -> Message {
    std::iter::repeat_with(|| client.receive()).find(wanted).unwrap()
}

#[test]
fn a_contract_is_announced_explained_announced_again_and_removed() {
    let broker = Mosquitto::start();
    let (appliance, watcher) = start(&broker);
    let config = watcher.receive().json();
    assert_eq!([&config["name"], &config["device_class"]], ["Spiele 🎮", "problem"]);
    assert_eq!(config["availability_topic"], "sentinel/status");

    appliance.emit("gaming");
    let because = appliance.list("verdicts")[0]["because"].clone();
    let (state, attributes) = (broker.client(), broker.client());
    state.subscribe(config["state_topic"].as_str().unwrap());
    assert_eq!(config["payload_on"], state.receive().text);
    attributes.subscribe(config["json_attributes_topic"].as_str().unwrap());
    first(&attributes, |message| message.json()["because"] == because);

    watcher.publish("homeassistant/status", "online");
    assert_eq!(watcher.receive().json(), config);
    assert_eq!(attributes.receive().json()["because"], because);

    appliance
        .put("contracts/1", json!({"name": "Games", "conditions": "gaming AFTER fix"}))
        .expect(200);
    let renamed = first(&watcher, |message| message.json()["name"] == "Games").json();
    assert_eq!(renamed["unique_id"], config["unique_id"]);
    appliance.delete("contracts/1").expect(204);
    first(&watcher, |message| message.text.is_empty());
    first(&attributes, |message| message.text.is_empty());
}

#[test]
fn a_contract_deleted_while_the_broker_is_away_is_removed_later() {
    let broker = Mosquitto::start();
    let (mut appliance, watcher) = start(&broker);
    watcher.receive();
    appliance.setup.mqtt_url = Appliance::setup().mqtt_url;
    appliance.restart();
    appliance.delete("contracts/1").expect(204);
    appliance.setup.mqtt_url = Some(broker.url());
    appliance.restart();
    first(&watcher, |message| message.text.is_empty());
}

#[test]
fn turning_it_off_removes_every_contract() {
    let broker = Mosquitto::start();
    let (mut appliance, watcher) = start(&broker);
    watcher.receive();
    appliance.setup.toml.clear();
    appliance.restart();
    first(&watcher, |message| message.text.is_empty());
}
