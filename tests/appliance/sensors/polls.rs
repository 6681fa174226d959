use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{count, edit, metric, sensor, sensor_with};
use crate::mqtt::type_and_value;
use crate::support::{Appliance, free_port, unix_millis, wait_until};

/// A device with a web page.
struct Device {
    url: String,
    /// The status and body to give; nothing, to hang.
    answer: Arc<Mutex<Option<(u16, String)>>>,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Device {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}/status", listener.local_addr().unwrap());
        let device = Self { url, answer: Arc::default(), requests: Arc::default() };
        device.says(200, r#"{"watts": 5}"#);
        let (answer, requests, mut hanging) =
            (device.answer.clone(), device.requests.clone(), Vec::new());
        std::thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let lines = BufReader::new(&socket).lines().map_while(Result::ok);
                let head = lines.take_while(|line| !line.is_empty()).collect();
                requests.lock().unwrap().push(head);
                match answer.lock().unwrap().clone() {
                    Some((status, body)) => _ = write!(socket, "HTTP/1.0 {status} X\r\n\r\n{body}"),
                    None => hanging.push(socket),
                }
            }
        });
        device
    }

    fn says(&self, status: u16, body: &str) {
        *self.answer.lock().unwrap() = Some((status, body.to_owned()));
    }

    fn requests(&self) -> usize {
        self.requests.lock().unwrap().len()
    }

    fn wait_for_more(&self, more: usize) {
        let wanted = self.requests() + more;
        wait_until("more requests", || self.requests() >= wanted);
    }

    fn sensor(&self, interval: &str, run: &str) -> Value {
        json!({"name": "plug", "kind": "poll", "url": self.url, "interval": interval, "run": run, "field": "watts", "event": "power"})
    }
}

/// Passes the time of a few reads at the fastest interval, and asserts that `device` gets none.
fn assert_left_alone(appliance: &Appliance, device: &Device) {
    let clock = Device::start();
    let mut ticking = clock.sensor("100ms", "always");
    (ticking["name"], ticking["field"]) = (json!("clock"), json!("none"));
    let id = appliance.create("sensors", ticking)["id"].take();
    clock.wait_for_more(2);
    let before = device.requests();
    clock.wait_for_more(3);
    assert_eq!(device.requests(), before);
    appliance.delete(&format!("sensors/{id}")).expect(204);
}

fn events(appliance: &Appliance) -> Vec<String> {
    appliance.list("events").iter().map(type_and_value).collect()
}

#[test]
fn one_instance_runs_from_the_first_contract_to_the_last_at_the_fastest_pace() {
    let (mut appliance, device) = (Appliance::start(), Device::start());
    assert_eq!(appliance.create("sensors", device.sensor("1h", ""))["state"], "idle");
    assert_left_alone(&appliance, &device);
    assert_eq!(device.requests(), 0);

    appliance.contract("Slow", "sleep AFTER NOT power > 100 WITHIN 1h");
    assert_eq!(sensor_with(&appliance, "last_value", "5")["effective_interval"], "1h");
    appliance.create(
        "contracts",
        json!({"name": "Fast", "conditions": "game AFTER KEPT \"Slow\"", "poll_every": "100ms"}),
    );
    device.wait_for_more(3);
    let held = sensor(&appliance);
    assert_eq!((&held["references"], &held["effective_interval"]), (&json!(2), &json!("100ms")));
    assert_eq!(held["held_by"], json!([{"id": 1, "name": "Slow"}, {"id": 2, "name": "Fast"}]));
    assert_eq!(metric(&appliance, "starts"), 1);

    appliance.restart();
    device.wait_for_more(3);
    assert_eq!(events(&appliance), ["power=5"]);

    appliance.delete("contracts/2").expect(204);
    sensor_with(&appliance, "effective_interval", "1h");
    assert_left_alone(&appliance, &device);
    edit(&appliance, "contracts/1", "poll_every", "100ms");
    device.wait_for_more(2);
    edit(&appliance, "contracts/1", "enabled", false);
    assert_eq!(sensor_with(&appliance, "state", "idle")["references"], 0);
    assert_left_alone(&appliance, &device);
    assert_eq!((metric(&appliance, "starts"), metric(&appliance, "stops")), (1, 1));
}

#[test]
fn a_contract_that_ends_lets_its_sensor_go() {
    let (appliance, device) = (Appliance::start(), Device::start());
    appliance.create("sensors", device.sensor("100ms", ""));
    appliance.contract("Brief", "sleep AFTER power");
    device.wait_for_more(2);
    let end = unix_millis() + 700;
    edit(&appliance, "contracts/1", "end_time", end);
    sensor_with(&appliance, "state", "idle");
    assert!(unix_millis() >= end);
}

#[test]
fn failing_is_told_once_even_across_a_restart_and_so_is_recovery() {
    let (mut appliance, device) = (Appliance::start(), Device::start());
    device.says(503, "");
    appliance.create("sensors", device.sensor("100ms", "always"));
    wait_until("the failure", || count(&appliance, "sensor:failed") == 1);
    assert!(
        sensor_with(&appliance, "state", "failing")["last_error"].as_str().unwrap().contains("503")
    );
    appliance.restart();
    device.wait_for_more(5);
    device.says(200, r#"{"watts": 7}"#);
    wait_until("the reading", || count(&appliance, "power") == 1);
    assert_eq!(events(&appliance), ["sensor:failed", "sensor:recovered", "power=7"]);
    assert_eq!(appliance.list("events?tag=sensor:plug").len(), 2);
}

#[test]
fn a_slow_or_huge_answer_is_an_error() {
    let (appliance, device) = (Appliance::start(), Device::start());
    let error_is = |cause: &str| {
        wait_until(cause, || sensor(&appliance)["last_error"].to_string().contains(cause))
    };
    device.says(200, &" ".repeat(300_000));
    appliance.create("sensors", device.sensor("100ms", "always"));
    error_is("over 256 KB");
    *device.answer.lock().unwrap() = None;
    edit(&appliance, "sensors/1", "timeout", "100ms");
    error_is("no answer within");
}

#[test]
fn secrets_reach_the_device_and_nothing_else() {
    let (appliance, device) = (Appliance::start(), Device::start());
    let mut definition = device.sensor("100ms", "always");
    definition["url"] = format!("{}?token=hunter2", device.url).into();
    definition["headers"] = json!({"X-Key": "hunter3"});
    device.says(500, "");
    appliance.create("sensors", definition);
    edit(&appliance, "sensors/1", "name", "renamed");
    device.wait_for_more(4);
    let request = device.requests.lock().unwrap().pop().unwrap();
    assert!(request.contains("token=hunter2") && request.contains("hunter3"), "{request}");
    let shown = [
        appliance.log(),
        appliance.status().to_string(),
        appliance.get("sensors").text,
        appliance.get("events").text,
    ];
    assert!(!shown.concat().contains("hunter"), "{shown:?}");
}

#[test]
fn a_port_is_up_or_down() {
    let (appliance, address) = (Appliance::start(), format!("127.0.0.1:{}", free_port()));
    appliance.create("sensors", json!({"name": "tv", "preset": "tcp_presence", "tcp": address, "interval": "100ms", "run": "always"}));
    sensor_with(&appliance, "last_value", "down");
    let _listener = TcpListener::bind(address).unwrap();
    wait_until("it to come on", || count(&appliance, "tv:on") == 1);
    assert_eq!(events(&appliance), ["tv:off", "tv:on"]);
}

#[test]
fn a_thermometers_file_gives_degrees() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("w1_slave");
    let toml = format!(
        "[[sensors]]\nname = 'freezer'\nkind = 'poll'\nfile = {file:?}\ninterval = '100ms'\nrun = 'always'\nevent = 'temp'"
    );
    let appliance = Appliance::setup().toml(toml).start();
    assert!(
        sensor_with(&appliance, "state", "failing")["last_error"]
            .as_str()
            .unwrap()
            .contains("w1_slave")
    );
    let bytes = "de fe 4b 46 7f ff 02 10 0c";
    std::fs::write(&file, format!("{bytes} : crc=0c YES\n{bytes} t=-18125\n")).unwrap();
    wait_until("the reading", || events(&appliance).contains(&"temp=-18.125".to_owned()));
}
