//! Routine readings, whose commit may wait.

use std::process::Command;

use crate::support::{Appliance, Mosquitto, run, wait_until};

/// Sends a reading, and waits until it shows.
fn read(appliance: &Appliance, broker: &Mosquitto, qos: &str, value: &str) {
    let before = appliance.status()["last_event"].take();
    let address = ["-h", "127.0.0.1", "-p", &broker.port.to_string()];
    run(
        Command::new("mosquitto_pub").args(address).args([
            "-q",
            qos,
            "-t",
            "sentinel/events/t",
            "-m",
            value,
        ]),
        b"",
    );
    wait_until("the reading", || appliance.status()["last_event"] != before);
}

#[test]
fn a_reading_shows_at_once_and_is_written_with_whatever_may_not_wait() {
    type Then = fn(&mut Appliance, &Mosquitto);
    let cases: [(&str, Then, usize); 7] = [
        ("readings_may_wait = false", |_, _| {}, 2),
        ("", |appliance, _| appliance.sync(), 2),
        ("", |appliance, _| assert_eq!(appliance.get("backup").status, 200), 2),
        ("", |appliance, _| assert!(appliance.stop().success()), 2),
        ("", |appliance, _| appliance.emit("dose"), 3),
        ("", |appliance, broker| read(appliance, broker, "1", "3"), 3),
        ("", |appliance, broker| read(appliance, broker, "0", "31"), 3),
    ];
    for (case, (toml, then, kept)) in cases.into_iter().enumerate() {
        let broker = Mosquitto::start();
        let mut appliance = Appliance::setup().broker(&broker).toml(toml).start();
        appliance.wait_for_broker();
        appliance.contract("Hot", "NEVER t > 30 FOR 1h");
        read(&appliance, &broker, "0", "1");
        read(&appliance, &broker, "0", "2");
        assert_eq!(appliance.list("events").len(), 2);
        then(&mut appliance, &broker);
        appliance.restart();
        assert_eq!(appliance.list("events").len(), kept, "case {case}");
    }
}
