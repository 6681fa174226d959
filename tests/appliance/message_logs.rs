//! Logs of raw messages, in `check` and in an import.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance, Mosquitto, run};

const LOG: &str = "\
2025-01-15T18:00:00+0100 z/Front Door {\"contact\":true}
2025-01-15T18:10:00+0100 z/Front Door {
  \"contact\": false
}
2025-01-15T18:11:00+0100 z/Front Door {\"contact\":false}
2025-01-15T18:12:00+0100 z/bridge/state online
2025-01-15T18:13:00+0100 sentinel/events/run 5
2025-01-15T18:30:00+0100 z/Front Door {\"contact\":true}
";

fn door() -> Value {
    let map = json!({"false": "door:open", "true": "door:closed"});
    json!({"name": "door", "kind": "mqtt", "topic": "z/Front Door", "field": "contact", "map": map})
}

fn import(appliance: &Appliance, log: &str) -> Answer {
    Answer::of(appliance.request(Method::POST, "import").body(log.to_owned()))
}

#[test]
fn check_reads_a_log_through_the_sensors_in_a_file() {
    let appliance = Appliance::setup().stopped();
    let file = |name: &str, text: &str| {
        let path = appliance.folder().join(name);
        std::fs::write(&path, text).unwrap();
        path.display().to_string()
    };
    let contracts =
        file("c", r#"{"name": "Shut", "conditions": "door:open EXPECT door:closed WITHIN 5m"}"#);
    let check =
        ["check", "--time-zone", "UTC", "--contracts", &contracts, "--events", &file("log", LOG)];
    let toml = "[[sensors]]\nname = 'door'\nkind = 'mqtt'\ntopic = 'z/Front Door'\nfield = 'contact'\nmap = {false = 'door:open', true = 'door:closed'}";
    for sensors in [door().to_string(), json!({"items": [door()]}).to_string(), toml.to_owned()] {
        let output = appliance.cli(&[&check[..], &["--sensors", &file("s", &sensors)]].concat());
        assert!(output.status == 1 && output.stdout.contains("17:15"), "{output:?}");
        assert!(
            output
                .stderr
                .contains("1 message on topics that no sensor reads, such as `z/bridge/state`")
        );
    }
    file("log", &LOG.replace("sentinel/", "other/"));
    let output = appliance.cli(&check);
    assert!(output.status == 2 && output.stderr.contains("--sensors FILE"), "{output:?}");
}

#[test]
fn an_import_reads_a_log_through_the_sensors_once() {
    let appliance = Appliance::start();
    appliance.create("sensors", door());
    assert_eq!(import(&appliance, LOG).expect(200)["added"], 4);
    assert_eq!(import(&appliance, LOG).expect(200)["added"], 0);
    assert_eq!(appliance.event_types(), ["door:closed", "door:open", "run", "door:closed"]);
}

#[test]
fn every_timed_format_of_mosquitto_sub_is_read() {
    let broker = Mosquitto::start();
    broker.client().publish_retained("z/Front Door", r#"{"contact": false}"#);
    for format in ["%I %t %p", "%U %t %p", "%j", "%J"] {
        let mut command = Command::new("mosquitto_sub");
        command.args([
            "-h",
            "127.0.0.1",
            "-p",
            &broker.port.to_string(),
            "-t",
            "#",
            "-C",
            "1",
            "-F",
            format,
        ]);
        let (log, appliance) =
            (run(command.env("TZ", "Asia/Kolkata"), b"").stdout, Appliance::start());
        appliance.create("sensors", door());
        import(&appliance, &log).expect(200);
        assert_eq!(appliance.event_types(), ["door:open"], "{log}");
        assert_eq!(
            appliance
                .list(&format!("events?since={}", crate::support::unix_millis() - 600_000))
                .len(),
            1
        );
    }
}

#[test]
fn check_reads_the_devices_that_a_log_announces_and_asks_for_times() {
    let appliance = Appliance::setup().stopped();
    let [contracts, log] =
        ["c", "log"].map(|name| appliance.folder().join(name).display().to_string());
    let contact = json!({"type": "binary", "name": "contact", "property": "contact", "access": 1, "value_on": false, "value_off": true});
    let door = json!([{"ieee_address": "0x1", "friendly_name": "Front Door", "type": "EndDevice", "definition": {"exposes": [contact]}}]);
    std::fs::write(
        &contracts,
        r#"{"name": "Shut", "conditions": "FOR EACH #door, NEVER it:open FOR 5m"}"#,
    )
    .unwrap();
    let check = |text: String| {
        std::fs::write(&log, text).unwrap();
        appliance.cli(&["check", "--time-zone", "UTC", "--contracts", &contracts, "--events", &log])
    };
    let output = check(format!("2025-01-15T17:59:00+0100 z/bridge/devices {door}\n{LOG}"));
    assert!(output.stdout.contains("front_door has been open for 5 min"), "{output:?}");
    let output = check(format!("z/bridge/devices {door}\nz/Front Door {{}}\n"));
    assert!(output.status == 2 && output.stderr.contains("-F '%I %t %p'"), "{output:?}");
}
