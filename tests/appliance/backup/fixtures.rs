//! Data written by earlier releases, which `tests/fixtures/make` recorded.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use super::{holdings, status_with};
use crate::notify::receiver::Receiver;
use crate::support::{
    Answer, Appliance, Faults, Mosquitto, run, unix_millis, wait_for, wait_until,
};

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");
const FORMAT_1_ALERTS: &str =
    concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1-alerts");

fn empty() -> Appliance {
    let appliance = Appliance::setup().toml("[retention]\nmax_age = 'unlimited'").stopped();
    std::fs::create_dir(appliance.data_dir()).unwrap();
    appliance
}

fn with_store(fixture: &str) -> Appliance {
    let (appliance, mut tar) = (empty(), Command::new("tar"));
    tar.args(["-xzf", &format!("{fixture}/store.tar.gz"), "-C"]).arg(appliance.data_dir());
    assert_eq!(run(&mut tar, b"").status, 0);
    appliance
}

fn with_backup(fixture: &str) -> Appliance {
    let appliance = empty();
    assert_eq!(appliance.cli(&["restore", &format!("{fixture}/whole.backup")]).status, 0);
    appliance
}

fn format_of(appliance: &Appliance) -> String {
    let stamp = std::fs::read_to_string(appliance.data_dir().join("store/format")).unwrap();
    stamp.replace("Sentinel store, format ", "").trim().to_owned()
}

fn fields<const N: usize>(item: &Value, names: [&str; N]) -> Value {
    names.iter().map(|name| item[name].clone()).collect()
}

#[test]
fn the_store_and_the_backup_of_format_1_open_whole() {
    let held = [with_store(FORMAT_1), with_backup(FORMAT_1)].map(|mut appliance| {
        let broker = Mosquitto::start();
        appliance.setup.mqtt_url = Some(broker.url());
        appliance.start_again();
        let held = holdings(&appliance);
        check_history(&appliance);
        check_settings(&appliance);
        check_that_judging_goes_on(&appliance, &broker);
        held
    });
    assert!(held[0] == held[1]);
}

#[test]
fn the_alerts_and_the_outbox_of_format_1_go_on() {
    for mut appliance in [with_store(FORMAT_1_ALERTS), with_backup(FORMAT_1_ALERTS)] {
        appliance.start_again();
        let alerts = appliance.list("alerts");
        let open: Vec<_> = alerts.iter().map(|alert| alert["contract_id"].clone()).collect();
        assert_eq!(open, [1, 3], "the second was acknowledged");

        let receiver = Receiver::start();
        let channel = json!({"name": "Hook", "kind": "webhook", "url": receiver.url()});
        appliance.put("channels/1", channel).expect(200);
        assert_eq!(receiver.fields("title", 3), ["standing", "seen", "overdue"]);
        appliance.emit("fix");
        appliance.emit("standing");
        let all_clear = &receiver.wait_for(4)[3].json;
        assert_eq!(fields(all_clear, ["kind", "contract"]), json!(["recovery", "standing"]));
    }
}

#[test]
fn a_kill_at_each_write_of_the_migration_leaves_a_store_that_opens_whole() {
    let mut formats = Vec::new();
    while formats.last().is_none_or(|format| format == "1") {
        let mut appliance = with_store(FORMAT_1);
        let store = appliance.data_dir().join("store");
        Faults::on(&mut appliance, &store).plan("kill", formats.len() as u64);
        appliance.spawn();
        wait_for("the kill", || appliance.process().ended());
        formats.push(format_of(&appliance));
        appliance.start_again();
        assert_eq!(format_of(&appliance), "2");
        check_history(&appliance);
    }
    assert!(formats.len() > 3, "the new stamp is written, synced and renamed: {formats:?}");
}

#[test]
fn a_migration_that_lacks_room_says_so_and_waits_for_it() {
    let mut appliance = with_store(FORMAT_1);
    let stamp = appliance.data_dir().join("store/format");
    let faults = Faults::on(&mut appliance, &stamp);
    faults.plan("full", 0);
    appliance.start_again();
    assert!(faults.has_struck() && appliance.log().contains("is full. Free some space"));
    assert_eq!(format_of(&appliance), "2");
    check_history(&appliance);
}

fn check_history(appliance: &Appliance) {
    let [events, verdicts, _] = holdings(appliance);
    assert_eq!((events.len(), verdicts.len()), (903, 300));
    assert_eq!(
        fields(&events[0], ["event_type", "timestamp", "value", "tags", "key", "description"]),
        json!(["exercise", "2025-01-15T19:45:22.941+01:00", 0.1, ["health"], "first", "Übung"])
    );
    assert_eq!(events[902]["event_type"], "last");
    assert_eq!(
        fields(&verdicts[0], ["contract", "kept", "priority", "message", "event_id"]),
        json!(["Gaming", false, "high", "No game yet", 4])
    );
    assert_eq!(verdicts[0]["evidence"][0]["times"], json!([events[0]["timestamp"]]));

    // These pass through the stored summaries.
    for (list, count) in [
        ("events?type=temp", 300),
        ("events?tag=health", 1),
        ("verdicts?contract=1&kept=false", 300),
    ] {
        assert_eq!(appliance.list(list).len(), count, "{list}");
    }
}

fn check_settings(appliance: &Appliance) {
    let names =
        |list| Value::from_iter(appliance.list(list).iter().map(|item| item["name"].clone()));
    assert_eq!(
        Value::from_iter(["contracts", "sensors", "channels", "tokens"].map(names)),
        json!([["Gaming", "Door", "Habit"], ["door"], ["Hook"], ["Phone"]])
    );
    assert_eq!(appliance.list("contracts")[2]["next_run_date"], "2120-01-31T00:00:00.000+01:00");
    let token = std::fs::read_to_string(format!("{FORMAT_1}/token")).unwrap();
    assert_eq!(status_with(appliance, token.trim(), Method::GET, "events"), 200);
    let login =
        appliance.http.post(appliance.url("/login")).form(&[("password", "fixture password")]);
    Answer::of(login).expect(303);
}

/// The key is known, the first exercise counts, the door is known to be open, and its wait runs.
fn check_that_judging_goes_on(appliance: &Appliance, broker: &Mosquitto) {
    appliance.post("events", json!({"event_type": "exercise", "key": "first"}));
    for event_type in ["game", "exercise", "game"] {
        appliance.emit(event_type);
    }
    appliance.wait_for_broker();
    for contact in [false, true] {
        let report = json!({"contact": contact, "timestamp": unix_millis()});
        broker.client().publish("zigbee2mqtt/door", report.to_string());
    }
    wait_until("the door", || !appliance.list("events?type=door:closed").is_empty());
    appliance.sync();
    assert_eq!(appliance.list("events?type=door:open").len(), 1);
    let verdicts = appliance.list("verdicts");
    assert_eq!(
        Value::from_iter(verdicts[300..].iter().map(|new| fields(new, ["id", "contract", "kept"]))),
        json!([[301, "Gaming", false], [302, "Gaming", true], [303, "Door", true]])
    );
}
