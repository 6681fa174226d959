//! The real ntfy server, and the buttons that its messages carry.

use std::process::{Command, Stdio};

use reqwest::blocking::Client;
use serde_json::{Value, json};

use super::{channel, contract, status_when, test_error};
use crate::support::appliance::http;
use crate::support::{Answer, Appliance, Process, free_port, wait_for, wait_until};

struct Ntfy {
    url: String,
    phone: Client,
    _process: Process,
}

impl Ntfy {
    /// `tests/run` puts it on the path.
    fn start() -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut command = Command::new("ntfy");
        command
            .args(["serve", "--config", "/dev/null", "--listen-http", &address])
            .args(["--visitor-request-limit-exempt-hosts", "127.0.0.1"])
            .stderr(Stdio::null());
        let (url, phone) = (format!("http://{address}"), http().build().unwrap());
        let server = Self { _process: Process::spawn(&mut command), url, phone };
        wait_until("ntfy", || server.phone.get(format!("{}/v1/health", server.url)).send().is_ok());
        server
    }

    /// An appliance that sends here, and its channel's path.
    fn appliance(&self, mut settings: Value) -> (Appliance, String) {
        let appliance = Appliance::start();
        appliance.put("preferences", json!({"public_url": appliance.url("")})).expect(200);
        settings.as_object_mut().unwrap().extend(self.channel().as_object().unwrap().clone());
        let path = channel(&appliance, settings);
        (appliance, path)
    }

    fn channel(&self) -> Value {
        json!({"name": "Phone", "kind": "ntfy", "url": self.url, "topic": "home"})
    }

    fn message(&self, title: &str) -> Value {
        wait_for(title, || {
            let all = Answer::of(self.phone.get(format!("{}/home/json?poll=1", self.url))).text;
            all.lines().flat_map(serde_json::from_str::<Value>).find(|one| one["title"] == title)
        })
    }

    /// Sends a button's request, as the app does.
    fn press(&self, message: &Value, label: &str) -> Answer {
        let button = button(message, label);
        assert_eq!([&button["action"], &button["method"]], ["http", "POST"]);
        Answer::of(self.phone.post(button["url"].as_str().unwrap()))
    }
}

fn button<'a>(message: &'a Value, label: &str) -> &'a Value {
    message["actions"].as_array().unwrap().iter().find(|one| one["label"] == label).unwrap()
}

fn labels(message: &Value) -> Vec<&str> {
    message["actions"]
        .as_array()
        .into_iter()
        .flatten()
        .map(|one| one["label"].as_str().unwrap())
        .collect()
}

fn alert(appliance: &Appliance, contract: u64) -> Value {
    let open = appliance.list("alerts").into_iter().find(|one| one["contract_id"] == contract);
    open.unwrap_or(json!({"unacknowledged": false}))
}

#[test]
fn a_button_acknowledges_its_own_alert_once_even_after_a_kill_and_not_when_altered() {
    let ntfy = Ntfy::start();
    let (mut appliance, path) = ntfy.appliance(json!({}));
    let [door, oven] = ["door", "oven"].map(|name| contract(&appliance, name, json!({})));
    appliance.emit("door");
    appliance.emit("oven");
    let message = ntfy.message("door");
    assert_eq!(labels(&message), ["Acknowledge", "Snooze 1 h"]);
    status_when(&appliance, &path, "waiting", 0);
    appliance.restart();

    let url = button(&message, "Acknowledge")["url"].as_str().unwrap();
    let (start, token) = url.rsplit_once('/').unwrap();
    for altered in [
        token.to_lowercase(),
        token[1..].to_owned(),
        format!("{token}A"),
        format!("AQ{}", &token[2..]),
    ] {
        Answer::of(ntfy.phone.post(format!("{start}/{altered}"))).expect(403);
    }
    assert!(Answer::of(ntfy.phone.get(url)).text.contains("stop its reminders?"));
    assert_eq!(alert(&appliance, door)["unacknowledged"], true);

    ntfy.press(&message, "Acknowledge").expect(200);
    assert_eq!(
        [door, oven].map(|id| alert(&appliance, id)["unacknowledged"].take()),
        [false, true]
    );
    appliance.emit("door");
    appliance.restart();
    assert!(
        ntfy.press(&message, "Acknowledge").expect(410)["error"]
            .to_string()
            .contains("used already")
    );
    wait_until("the second violation", || alert(&appliance, door)["unacknowledged"] == true);

    ntfy.press(&message, "Snooze 1 h").expect(200);
    assert_eq!(
        [door, oven].map(|id| alert(&appliance, id)["snoozed_until"].is_null()),
        [false, true]
    );
}

#[test]
fn a_button_does_nothing_once_it_has_expired_or_its_channel_has_none() {
    let ntfy = Ntfy::start();
    let (appliance, path) = ntfy.appliance(json!({"buttons_expire": "1s"}));
    let [door, oven, _] =
        ["door", "oven", "sink"].map(|name| contract(&appliance, name, json!({})));
    appliance.emit("door");
    let message = ntfy.message("door");
    let url = button(&message, "Acknowledge")["url"].as_str().unwrap();
    wait_until("the button to expire", || Answer::of(ntfy.phone.get(url)).status == 410);
    assert!(
        ntfy.press(&message, "Acknowledge").expect(410)["error"].to_string().contains("expired")
    );

    appliance.put(&path, ntfy.channel()).expect(200);
    appliance.emit("oven");
    let message = ntfy.message("oven");
    let mut without = ntfy.channel();
    without["buttons"] = false.into();
    appliance.put(&path, without).expect(200);
    ntfy.press(&message, "Acknowledge").expect(410);
    assert_eq!([door, oven].map(|id| alert(&appliance, id)["unacknowledged"].take()), [true, true]);
    appliance.emit("sink");
    assert_eq!(labels(&ntfy.message("sink")), [""; 0]);
}

#[test]
fn done_is_offered_where_one_event_by_hand_would_keep_the_contract_and_logs_it_once() {
    let ntfy = Ntfy::start();
    let soon = crate::support::unix_millis() + 3_600_000;
    let habit = |rule| json!({"conditions": rule, "frequency": "daily", "next_run_date": soon, "warn_before": "2h"});
    let deadline = |rule| json!({"conditions": format!("{rule} WITHIN 1s")});
    let cases = [
        (habit("2x swim"), "Due soon: ", Some("swim")),
        (habit("2x run"), "Due soon: ", None),
        (habit("pills"), "Due soon: ", None),
        (deadline("washed EXPECT emptied"), "", Some("emptied")),
        (deadline("washed EXPECT door:closed"), "", None),
        (deadline("backup EXPECT backup"), "", None),
    ];
    for (mut spec, start, logged) in cases {
        spec["name"] = spec["conditions"].clone();
        let title = format!("{start}{}", spec["name"].as_str().unwrap());
        // Each has an appliance to itself, as a burst of messages would become a summary.
        let (appliance, _) = ntfy.appliance(json!({}));
        appliance.create("sensors", json!({"name": "box", "kind": "hook", "event": "pills"}));
        appliance.emit("swim");
        let id = appliance.create("contracts", spec)["id"].as_u64().unwrap();
        appliance.emit("washed");
        let message = ntfy.message(&title);
        assert_eq!(labels(&message).contains(&"Done"), logged.is_some(), "{title}");
        if let Some(logged) = logged {
            ntfy.press(&message, "Done").expect(200);
            ntfy.press(&message, "Done").expect(410);
            assert_eq!(appliance.get(&format!("contracts/{id}")).expect(200)["ongoing"], false);
            let pressed = appliance
                .list("events")
                .into_iter()
                .filter(|event| event["source"] == "button in a message");
            assert_eq!(
                Vec::from_iter(pressed.map(|mut event| event["event_type"].take())),
                [logged]
            );
        }
    }
}

#[test]
fn done_after_a_missed_check_does_not_excuse_the_next() {
    let ntfy = Ntfy::start();
    let (appliance, _) = ntfy.appliance(json!({}));
    let due = crate::support::unix_millis() + 300;
    let habit =
        json!({"name": "Pills", "conditions": "pills", "frequency": "daily", "next_run_date": due});
    appliance.create("contracts", habit);
    ntfy.press(&ntfy.message("Pills"), "Done").expect(200);
    assert_eq!(appliance.list(&format!("events?type=pills&until={due}")).len(), 1);
    assert!(appliance.get("/contracts/1").text.contains("0 of 1"));
}

#[test]
fn a_topic_in_the_address_is_refused_and_a_failed_test_shows_until_one_passes() {
    let (ntfy, appliance) = (Ntfy::start(), Appliance::start());
    let at = |url: String| json!({"name": "Phone", "kind": "ntfy", "url": url, "topic": "home"});
    let refusal = appliance.post("channels", at(format!("{}/alerts", ntfy.url))).expect(400);
    assert!(
        refusal["error"].to_string().contains(&format!("just {}, and `topic` alerts", ntfy.url)),
        "{refusal}"
    );

    // It could be a proxy's path, so only the server's answer can tell.
    let path = channel(&appliance, at(format!("{}/ntfy", ntfy.url)));
    assert!(test_error(&appliance, &path).contains("`topic` ntfy"));
    assert!(
        status_when(&appliance, &path, "state", "failed")["error"]
            .to_string()
            .contains("The test failed")
    );
    appliance.put(&path, ntfy.channel()).expect(200);
    appliance.post(&format!("{path}/test"), json!({})).expect(200);
    status_when(&appliance, &path, "state", "ready");
    assert_eq!(labels(&ntfy.message("Sentinel test")), [""; 0]);
}
