use std::process::Command;

use super::{mqtt_status, types_so_far};
use crate::support::{
    Appliance, Certificates, Mosquitto, MqttClient, Setup, free_port, run, wait_for,
};

fn problem(appliance: &Appliance) -> String {
    let problem =
        wait_for("an error", || mqtt_status(appliance)["last_error"].as_str().map(str::to_owned));
    assert_eq!(mqtt_status(appliance)["connected"], false);
    problem
}

#[test]
fn a_broker_that_is_down_stops_nothing_and_is_found_later() {
    let mut broker = Mosquitto::start();
    broker.stop();
    let appliance = Appliance::setup().broker(&broker).start();
    assert!(problem(&appliance).contains("Check that it is running"));
    appliance.contract("Quick", "start EXPECT finish WITHIN 1s");
    appliance.emit("start");
    assert_eq!(wait_for("the deadline", || appliance.list("verdicts").pop())["kept"], false);
    assert_eq!(appliance.log().matches("Cannot connect").count(), 1);
    broker.start_again();
    appliance.wait_for_broker();
    assert!(mqtt_status(&appliance)["last_error"].is_null());
}

#[test]
fn a_login_is_used_and_never_shown() {
    let folder = tempfile::tempdir().unwrap();
    let passwords = folder.path().join("passwords");
    run(
        Command::new("mosquitto_passwd")
            .args(["-c", "-b"])
            .arg(&passwords)
            .args(["pi", "right@horse"]),
        b"",
    );
    let broker = Mosquitto::with(&format!("password_file {}", passwords.display()));
    let in_file = |password: &str| {
        Appliance::setup()
            .broker(&broker)
            .toml(format!("[mqtt]\nusername = \"pi\"\npassword = \"{password}\""))
            .start()
    };
    let url = format!("mqtt://pi:right%40horse@127.0.0.1:{}", broker.port);
    let (wrong, right) = (in_file("wrong@horse"), in_file("right@horse"));
    let in_url = Setup { mqtt_url: Some(url), ..Appliance::setup() }.start();
    assert!(problem(&wrong).contains("refused the login"));
    right.wait_for_broker();
    in_url.wait_for_broker();
    for appliance in [wrong, right, in_url] {
        assert!(!(appliance.log() + &appliance.status().to_string()).contains("horse"));
    }
}

#[test]
fn tls_believes_only_the_given_authority() {
    let (own, other, port) = (Certificates::generate(), Certificates::generate(), free_port());
    let broker = Mosquitto::with(&format!(
        "allow_anonymous true\nlistener {port} 127.0.0.1\ncertfile {}\nkeyfile {}",
        own.certificate.display(),
        own.key.display()
    ));
    let trusting = |authority: &Certificates| {
        let setup =
            Setup { mqtt_url: Some(format!("mqtts://127.0.0.1:{port}")), ..Appliance::setup() };
        setup.toml(format!("[mqtt]\nca_file = {:?}", authority.ca)).start()
    };
    let (right, wrong, client) = (trusting(&own), trusting(&other), broker.client());
    assert!(problem(&wrong).contains("ca_file"), "{}", problem(&wrong));
    right.wait_for_broker();
    client.publish("sentinel/events/secret", "");
    assert_eq!(types_so_far(&right, &client), ["secret"]);
    assert!(wrong.event_types().is_empty());
}

#[test]
fn a_broker_that_already_listens_is_used_instead_of_the_built_in_one() {
    let broker = Mosquitto::start();
    let appliance = Appliance::setup().builtin_broker(broker.port).start();
    appliance.wait_for_broker();
    assert!(mqtt_status(&appliance)["builtin"].is_null());
    assert_eq!(mqtt_status(&appliance)["broker"], broker.url());
}

#[test]
fn the_built_in_broker_asks_for_its_password() {
    let port = free_port();
    let appliance = Appliance::setup()
        .builtin_broker(port)
        .toml("[mqtt]\ndevice_password = \"correct horse\"")
        .start();
    appliance.wait_for_broker();
    for login in [&[][..], &["-u", "device", "-P", "wrong"]] {
        let mut command = Command::new("mosquitto_pub");
        command.args([
            "-h",
            "127.0.0.1",
            "-p",
            &port.to_string(),
            "-n",
            "-t",
            "sentinel/events/stranger",
        ]);
        assert_ne!(run(command.args(login), b"").status, 0);
    }
    let client = MqttClient::connect_with(port, |options| {
        _ = options.set_credentials("device", "correct horse")
    });
    client.publish("sentinel/events/übung", "");
    assert_eq!(types_so_far(&appliance, &client), ["übung"]);
}

#[test]
fn a_stop_loses_nothing_that_the_built_in_broker_took() {
    let port = free_port();
    let mut appliance = Appliance::setup().builtin_broker(port).start();
    appliance.wait_for_broker();
    MqttClient::connect(port).publish_all((0..100).map(|_| ("sentinel/events/a", "")));
    assert!(appliance.stop().success());
    appliance.start_again();
    assert_eq!(appliance.status()["events_stored"], 100);
}

#[test]
fn bad_settings_get_one_clear_line() {
    for (toml, cause) in [
        ("url = \"http://pi:hunter2@127.0.0.1\"", "mqtt://HOST"),
        ("url = \"mqtts://127.0.0.1:1\"\nca_file = \"/nowhere.pem\"", "/nowhere.pem"),
        ("builtin_listen = \"0.0.0.0:1\"", "device_password"),
    ] {
        let appliance = Appliance::setup().stopped();
        let file = appliance.folder().join("bad.toml");
        std::fs::write(&file, format!("[mqtt]\n{toml}")).unwrap();
        let output = appliance.cli(&["config", "check", file.to_str().unwrap()]);
        assert_eq!((output.status, output.stderr.lines().count()), (2, 1), "{output:?}");
        assert!(output.stderr.contains(cause) && !output.stderr.contains("hunter2"), "{output:?}");
    }
}
