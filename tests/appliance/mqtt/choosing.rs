//! The broker that the owner chooses, and brokers that refuse things.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{
    Appliance, Certificates, Mosquitto, MqttClient, Setup, free_port, run, wait_until,
};

fn with_default(broker: &Mosquitto) -> Appliance {
    let setup = Setup { mqtt_url: None, ..Appliance::setup() };
    let appliance = setup.toml(format!("[mqtt]\ndefault_url = {:?}", broker.url())).start();
    appliance.wait_for_broker();
    appliance
}

fn wait_for_connection(appliance: &Appliance, broker: &Mosquitto) {
    wait_until("the chosen broker", || {
        let status = appliance.status()["mqtt"].take();
        status["broker"] == broker.url() && status["connected"] == true
    });
}

#[track_caller]
fn fault(appliance: &Appliance, broker: Value) -> String {
    appliance.post("broker/test", broker).expect(424)["error"].as_str().unwrap().to_owned()
}

fn wait_for_fault(appliance: &Appliance, words: &str) {
    wait_until(words, || appliance.status()["mqtt"]["last_error"].to_string().contains(words));
}

/// A broker with these access rules for everyone.
fn with_rules(rules: &str) -> (Mosquitto, tempfile::NamedTempFile) {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rules).unwrap();
    (Mosquitto::with(&format!("allow_anonymous true\nacl_file {}", file.path().display())), file)
}

#[test]
fn a_chosen_broker_replaces_the_default_at_once_and_outlasts_a_kill() {
    let logins = tempfile::NamedTempFile::new().unwrap();
    let made = run(
        Command::new("mosquitto_passwd").arg("-b").arg(logins.path()).args(["pi", "hush-hush"]),
        b"",
    );
    assert_eq!(made.status, 0, "{made:?}");
    let (shipped, own) = (
        Mosquitto::start(),
        Mosquitto::with(&format!("password_file {}", logins.path().display())),
    );
    let mut appliance = with_default(&shipped);

    let login = |password| json!({"url": own.url(), "username": "pi", "password": password});
    assert!(fault(&appliance, login("wrong")).contains("refused the login"));
    assert!(
        fault(&appliance, json!({"url": format!("127.0.0.1:{}", free_port())})).contains("running")
    );
    appliance.post("broker/test", login("hush-hush")).expect(204);
    assert_eq!(appliance.status()["mqtt"]["broker"], shipped.url());

    let saved = appliance.put("broker", login("hush-hush"));
    assert!(saved.status == 200 && !saved.text.contains("hush"), "{saved:?}");
    wait_for_connection(&appliance, &own);
    appliance.kill();
    MqttClient::connect_with(own.port, |options| _ = options.set_credentials("pi", "hush-hush"))
        .publish("sentinel/events/door/open", "");
    appliance.start_again();
    wait_until("the queued event", || appliance.event_types() == ["door:open"]);

    appliance.post("broker/test", json!({"url": own.url(), "username": "pi"})).expect(204);
    let elsewhere = appliance.post("broker/test", json!({"url": shipped.url(), "username": "pi"}));
    assert_eq!(elsewhere.expect(400)["field"], "password");

    appliance.put("broker", json!({})).expect(200);
    wait_for_connection(&appliance, &shipped);
}

#[test]
fn a_broker_in_the_settings_wins() {
    let (chosen, fixed) = (Mosquitto::start(), Mosquitto::start());
    let mut appliance = with_default(&fixed);
    appliance.put("broker", json!({"url": chosen.url()})).expect(200);
    appliance.setup.toml = format!("[mqtt]\nurl = {:?}", fixed.url());
    appliance.restart();
    wait_for_connection(&appliance, &fixed);
    assert_eq!(appliance.put("broker", json!({"url": chosen.url()})).expect(400)["field"], "url");
}

#[test]
fn a_home_made_certificate_is_trusted_when_it_is_given_exactly() {
    let (appliance, other) = (Appliance::start(), Certificates::self_signed());
    for own in [Certificates::self_signed(), Certificates::without_a_name()] {
        let port = free_port();
        let _broker = Mosquitto::with(&format!(
            "allow_anonymous true\nlistener {port} 127.0.0.1\ncertfile {}\nkeyfile {}",
            own.certificate.display(),
            own.key.display()
        ));
        let trusting = |pem: String| json!({"url": format!("mqtts://127.0.0.1:{port}"), "ca": pem});
        appliance.post("broker/test", trusting(own.certificate_pem())).expect(204);
        let refusal = fault(&appliance, trusting(other.certificate_pem()));
        assert!(refusal.contains("the server's own certificate"), "{refusal}");
    }
}

#[test]
fn access_rules_that_deny_in_silence_are_pointed_out() {
    let (deaf, _rules) = with_rules("topic write #");
    let appliance = Appliance::with_broker(&deaf);
    assert!(fault(&appliance, json!({"url": deaf.url()})).contains("read and write `sentinel/#`"));
    wait_for_fault(&appliance, "passes on no message");

    let (narrow, _rules) = with_rules("topic readwrite sentinel/#");
    let appliance = Appliance::with_broker(&narrow);
    appliance.put("preferences", json!({"home_assistant_discovery": true})).expect(200);
    appliance.contract("Games", "gaming AFTER exercise");
    wait_for_fault(&appliance, "refused a message to `homeassistant/");
}

#[test]
fn the_access_rules_in_the_manual_are_enough() {
    let manual = include_str!("../../../docs/mqtt.md");
    let rules: Vec<&str> = manual.lines().filter(|line| line.starts_with("topic ")).collect();
    let (broker, _rules) = with_rules(&rules.join("\n"));
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    client.subscribe("homeassistant/#");
    appliance.put("preferences", json!({"home_assistant_discovery": true})).expect(200);
    appliance.contract("Games", "gaming AFTER exercise");
    assert!(client.receive().topic.ends_with("/config"));
    assert!(appliance.status()["mqtt"]["last_error"].is_null());
}

#[test]
fn a_violation_over_the_size_limit_is_set_aside_and_the_rest_flow() {
    let broker = Mosquitto::with("allow_anonymous true\nmessage_size_limit 600");
    let (appliance, client) = (Appliance::with_broker(&broker), broker.client());
    client.subscribe("sentinel/violations");
    let long =
        json!({"name": "Long", "conditions": "a AFTER b", "violation_message": "x".repeat(900)});
    appliance.create("contracts", long);
    appliance.contract("Short", "c AFTER b");
    for _ in 0..3 {
        appliance.emit("a");
        wait_for_fault(&appliance, "was set aside");
        appliance.emit("c");
    }
    for id in [2, 4, 6] {
        assert_eq!(client.receive().json()["verdict_id"], id);
    }
    assert_eq!(appliance.status()["mqtt"]["connections"], 2);
}
