//! A disk that something else fills, and then frees.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;

use reqwest::Method;
use serde_json::json;

use crate::load::{Load, seeded};
use crate::mount::Mount;
use crate::support::{Answer, Appliance, Mosquitto, wait_until};

fn on_a_small_disk(disk: &Mount, broker: &Mosquitto) -> Appliance {
    let appliance = Appliance::setup().broker(broker).data_dir(disk.path().join("data")).start();
    appliance.wait_for_broker();
    appliance
}

/// Takes every free byte, and gives the file that holds them.
fn fill(disk: &Mount) -> PathBuf {
    let path = disk.path().join("filler");
    let mut filler = File::options().create(true).append(true).open(&path).unwrap();
    while filler.write_all(&[1; 1 << 16]).is_ok() {}
    path
}

fn wait_for_answer(appliance: &Appliance, status: u16) {
    wait_until(&format!("the answer {status}"), || {
        let request = appliance.request(Method::POST, "events").json(&json!({"event_type": "try"}));
        request.send().is_ok_and(|answer| answer.status() == status)
    });
}

#[test]
fn a_full_disk_stops_intake_tells_the_owner_and_passes_by_itself() {
    let (disk, broker) = (Mount::memory(64), Mosquitto::start());
    let mut appliance = on_a_small_disk(&disk, &broker);
    let backup = appliance.request(Method::GET, "backup").send().unwrap().bytes().unwrap();
    appliance.emit("before");
    let filler = fill(&disk);

    wait_for_answer(&appliance, 507);
    let refusal = appliance.post("events", json!({"event_type": "refused"})).expect(507);
    assert!(refusal["error"].as_str().unwrap().contains("Free some space"), "{refusal}");
    Answer::of(appliance.request(Method::POST, "restore").body(backup)).expect(507);
    broker.client().publish("sentinel/events/waiting", "");
    let notices = appliance.list("events?tag=notification");
    assert_eq!(notices[0]["event_type"], "sentinel:disk_full");

    // Had the message been acknowledged, this would lose it.
    appliance.restart();
    wait_for_answer(&appliance, 507);
    for page in ["/", "/events", "/contracts", "backup"] {
        assert_eq!(appliance.get(page).status, 200, "{page}");
    }
    assert!(appliance.list("events?type=waiting").is_empty());

    fs::remove_file(filler).unwrap();
    wait_until("the waiting message", || !appliance.list("events?type=waiting").is_empty());
    appliance.emit("after");
    let mut types = appliance.event_types();
    types.retain(|name| name != "try" && name != "sentinel:disk_full");
    types.sort();
    assert_eq!(types, ["after", "before", "sentinel:disk_recovered", "waiting"]);
}

#[test]
fn a_disk_that_fills_under_load_loses_nothing() {
    let (disk, broker) = (Mount::memory(64), Mosquitto::start());
    let appliance = on_a_small_disk(&disk, &broker);
    let load = Load::start(&appliance, &broker);
    for _ in 0..3 {
        let filler = fill(&disk);
        wait_for_answer(&appliance, 507);
        fs::remove_file(filler).unwrap();
        wait_for_answer(&appliance, 201);
    }
    load.check(&appliance, &broker);
}

#[test]
fn a_write_that_fails_is_not_acknowledged_and_loses_nothing_that_was() {
    let (disk, broker) = (Mount::memory(64), Mosquitto::start());
    let appliance = on_a_small_disk(&disk, &broker);
    appliance.emit("before");
    fill(&disk);
    wait_for_answer(&appliance, 507);
    // This takes the ballast's room too.
    let filler = fill(&disk);

    let mut random = seeded();
    let is_saved = |number: &usize| {
        let message: String = (0..2_000).map(|_| random.alphanumeric()).collect();
        let contract = json!({"name": format!("Number {number}"), "conditions": "a AFTER b", "violation_message": message});
        let answer = appliance.request(Method::POST, "contracts").json(&contract).send();
        answer.is_ok_and(|answer| answer.status() == 201)
    };
    let saved = (0..2_000).take_while(is_saved).count();
    appliance.wait_for_log("Restarting: The disk");

    fs::remove_file(filler).unwrap();
    wait_for_answer(&appliance, 201);
    assert!(saved > 0 && (saved..=saved + 1).contains(&appliance.list("contracts").len()));
    assert_eq!(appliance.list("events?type=before").len(), 1);
}
