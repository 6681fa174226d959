//! Data written by earlier releases, which `tests/fixtures/make` recorded.

use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};

use super::{holdings, status_with};
use crate::support::{Answer, Appliance, run};

const FORMAT_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/format-1");

fn started_after(prepare: impl FnOnce(&Appliance)) -> Appliance {
    let mut appliance = Appliance::setup().toml("[retention]\nmax_age = 'unlimited'").stopped();
    std::fs::create_dir(appliance.data_dir()).unwrap();
    prepare(&appliance);
    appliance.start_again();
    appliance
}

fn fields<const N: usize>(item: &Value, names: [&str; N]) -> Value {
    names.iter().map(|name| item[name].clone()).collect()
}

#[test]
fn the_store_and_the_backup_of_format_1_open_whole() {
    let from_store = started_after(|appliance| {
        let mut tar = Command::new("tar");
        tar.args(["-xzf", &format!("{FORMAT_1}/store.tar.gz"), "-C"]).arg(appliance.data_dir());
        assert_eq!(run(&mut tar, b"").status, 0);
    });
    let from_backup = started_after(|appliance| {
        assert_eq!(appliance.cli(&["restore", &format!("{FORMAT_1}/whole.backup")]).status, 0);
    });
    assert!(holdings(&from_store) == holdings(&from_backup));
    for appliance in [from_store, from_backup] {
        check_history(&appliance);
        check_settings(&appliance);
        check_that_judging_goes_on(&appliance);
    }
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

/// The key is still known, the first exercise still counts, and the door's wait still runs.
fn check_that_judging_goes_on(appliance: &Appliance) {
    appliance.post("events", json!({"event_type": "exercise", "key": "first"}));
    for event_type in ["game", "exercise", "game", "door:closed"] {
        appliance.emit(event_type);
    }
    let verdicts = appliance.list("verdicts");
    assert_eq!(
        Value::from_iter(verdicts[300..].iter().map(|new| fields(new, ["id", "contract", "kept"]))),
        json!([[301, "Gaming", false], [302, "Gaming", true], [303, "Door", true]])
    );
}
