use serde_json::json;

use super::{mqtt_status, types_so_far};
use crate::support::{Appliance, Mosquitto, MqttClient, wait_until};

fn watch(broker: &Mosquitto, filter: &str) -> MqttClient {
    let watcher = broker.client();
    watcher.subscribe(filter);
    watcher
}

fn next_verdicts(watcher: &MqttClient, count: usize) -> Vec<u64> {
    (0..count).map(|_| watcher.receive().json()["verdict_id"].as_u64().unwrap()).collect()
}

#[test]
fn a_burst_of_violations_comes_out_whole_and_in_order() {
    let broker = Mosquitto::start();
    let appliance = Appliance::with_broker(&broker);
    appliance.contract("Never", "game AFTER exercise");
    let watcher = watch(&broker, "sentinel/violations");
    broker.client().publish_all((0..1_500).map(|_| ("sentinel/events/game", "")));
    assert_eq!(next_verdicts(&watcher, 1_500), (1..=1_500).collect::<Vec<_>>());
}

#[test]
fn violations_wait_for_the_broker_across_a_kill_and_go_out_once() {
    let mut appliance = Appliance::start();
    appliance.contract("Never", "game AFTER exercise");
    appliance.create("events", json!([{"event_type": "game"}, {"event_type": "game"}]));
    assert_eq!(mqtt_status(&appliance)["connected"], false);
    appliance.kill();

    let broker = Mosquitto::start();
    let watcher = watch(&broker, "sentinel/violations");
    appliance.setup.mqtt_url = Some(broker.url());
    appliance.start_again();
    assert_eq!(next_verdicts(&watcher, 2), [1, 2]);
    assert!(appliance.stop().success());
    appliance.start_again();
    appliance.emit("game");
    assert_eq!(next_verdicts(&watcher, 1), [3]);
}

#[test]
fn a_state_is_retained_on_change_and_cleared_on_delete() {
    let broker = Mosquitto::start();
    let appliance = Appliance::with_broker(&broker);
    let id = appliance.contract("Rule", "game AFTER exercise");
    let watcher = watch(&broker, "sentinel/contracts/+/state");
    ["game", "game", "exercise", "game"].iter().for_each(|event| appliance.emit(event));
    assert_eq!([watcher.receive().text, watcher.receive().text], ["violated", "kept"]);
    let replay = watch(&broker, &format!("sentinel/contracts/{id}/state")).receive();
    assert_eq!((replay.text.as_str(), replay.retained), ("kept", true));
    appliance.delete(&format!("contracts/{id}")).expect(204);
    assert_eq!(watcher.receive().text, "");
}

#[test]
fn a_broker_that_lost_everything_gets_the_states_again() {
    let mut broker = Mosquitto::start();
    let appliance = Appliance::with_broker(&broker);
    appliance.contract("Rule", "game AFTER exercise");
    appliance.emit("game");
    assert_eq!(watch(&broker, "sentinel/contracts/1/state").receive().text, "violated");
    broker.kill();
    broker.start_again();
    assert_eq!(watch(&broker, "sentinel/contracts/1/state").receive().text, "violated");
    assert_eq!(watch(&broker, "sentinel/status").receive().text, "online");
    assert_eq!(types_so_far(&appliance, &broker.client()), ["game", "contract:invalidation"]);
}

#[test]
fn a_contract_deleted_while_disconnected_loses_its_state_later() {
    let broker = Mosquitto::start();
    let (mut appliance, watcher) =
        (Appliance::with_broker(&broker), watch(&broker, "sentinel/contracts/1/state"));
    appliance.contract("Rule", "game AFTER exercise");
    appliance.emit("game");
    assert_eq!(watcher.receive().text, "violated");
    appliance.stop();
    appliance.setup = Appliance::setup();
    appliance.start_again();
    appliance.delete("contracts/1").expect(204);
    appliance.setup.mqtt_url = Some(broker.url());
    appliance.restart();
    assert_eq!(watcher.receive().text, "");
}

#[test]
fn the_status_is_offline_after_a_stop_and_after_a_kill() {
    let broker = Mosquitto::start();
    let watcher = watch(&broker, "home/pi/status");
    let mut appliance =
        Appliance::setup().broker(&broker).toml("[mqtt]\nprefix = \"home/pi\"").stopped();
    for end in [|it: &mut Appliance| assert!(it.stop().success()), Appliance::kill] {
        appliance.start_again();
        assert_eq!(watcher.receive().text, "online");
        end(&mut appliance);
        assert_eq!(watcher.receive().text, "offline");
    }
    assert!(watch(&broker, "home/pi/status").receive().retained);
}

#[test]
fn a_violation_that_the_broker_refuses_is_kept_and_the_cause_shown() {
    let folder = tempfile::tempdir().unwrap();
    let rules = folder.path().join("acl");
    std::fs::write(&rules, "topic readwrite sentinel/events/#\n").unwrap();
    // With an unbounded queue, Mosquitto 2.0 hangs up instead of refusing.
    let broker = Mosquitto::with(&format!(
        "allow_anonymous true\nmax_queued_messages 100\nacl_file {}",
        rules.display()
    ));
    let mut appliance = Appliance::with_broker(&broker);
    appliance.contract("Never", "game AFTER exercise");
    broker.client().publish("sentinel/events/game", "");
    wait_until("the refusal", || {
        mqtt_status(&appliance)["last_error"].to_string().contains("Violations are waiting")
    });

    let open_broker = Mosquitto::start();
    let watcher = watch(&open_broker, "sentinel/violations");
    appliance.setup.mqtt_url = Some(open_broker.url());
    appliance.restart();
    assert_eq!(next_verdicts(&watcher, 1), [1]);
}
