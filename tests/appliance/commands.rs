//! The client commands.

use serde_json::{Value, json};

use crate::support::{Appliance, TOKEN, free_port, run, sentinel};

#[test]
fn emit_needs_no_address_or_token_on_the_same_machine() {
    let appliance = Appliance::start();
    let args = [
        "emit",
        "freezer:temp",
        "--value",
        "-18.5",
        "--tags",
        "kitchen,cold",
        "--at",
        "2025-01-15 18:45",
        "--key",
        "k",
    ];
    assert_eq!(
        appliance.cli(&args).stdout,
        "Stored freezer:temp as event 1, at 2025-01-15T18:45:00.000+00:00.\n"
    );
    assert!(appliance.cli(&args).stdout.starts_with("Skipped"));
    let events = appliance.list("events");
    assert_eq!(events.len(), 1);
    assert_eq!(events[0]["timestamp"], "2025-01-15T18:45:00.000+00:00");
    assert_eq!(
        (&events[0]["value"], &events[0]["tags"]),
        (&json!(-18.5), &json!(["kitchen", "cold"]))
    );
}

#[test]
fn bad_input_exits_with_2_and_changes_nothing() {
    let appliance = Appliance::start();
    for (args, words) in [
        (&["emit", "a", "--at", "soon"][..], "not a time"),
        (&["emit", "a", "--value", "NaN"], "finite"),
        (&["emit", "contract:invalidation"], "Sentinel's own"),
        (&["export", "-o", "/dev/null/events.xlsx"], "no workbooks"),
        (&["sync", "--timeout", "5"], "not a duration"),
        (&["status", "--url", "ftp://127.0.0.1"], "not a web address"),
    ] {
        let output = appliance.cli(args);
        assert_eq!(output.status, 2, "{output:?}");
        assert!(output.stderr.contains(words), "{output:?}");
    }
    assert_eq!(appliance.status()["events_stored"], 0);
}

#[test]
fn a_wrong_token_or_address_exits_with_1() {
    let appliance = Appliance::start();
    let status = |url: &str, token| {
        run(sentinel().args(["status", "--url", url]).env("SENTINEL_TOKEN", token), b"")
    };
    assert_eq!(status(&appliance.url(""), TOKEN).status, 0);
    assert_eq!(status(&appliance.url(""), "wrong").status, 1);
    let nobody = status(&format!("127.0.0.1:{}", free_port()), TOKEN);
    assert_eq!(nobody.status, 1);
    assert!(nobody.stderr.contains("Cannot reach Sentinel"), "{nobody:?}");
}

#[test]
fn sync_is_logged_with_its_id_and_round_trip() {
    let appliance = Appliance::start();
    appliance.emit("a");
    let said = appliance.cli(&["sync"]).stdout;
    assert!(said.ends_with("Everything up to event 1 is stored and judged.\n"), "{said}");
    appliance.wait_for_log(said.split_once(" in ").unwrap().0);
    assert!(appliance.log().contains("round_trip_ms="));
}

#[test]
fn status_shows_the_broker_the_workers_and_the_sensors() {
    let appliance = Appliance::start();
    appliance.create(
        "sensors",
        json!({"name": "door", "kind": "mqtt", "topic": "z/door", "event": "door:open"}),
    );
    appliance.contract("Door", "door:open EXPECT door:closed WITHIN 5m");
    appliance.emit("a");
    let text = appliance.cli(&["status"]).stdout;
    for words in ["1 event", "not connected", "triggered", "open", "door", "held by Door"] {
        assert!(text.contains(words), "no {words:?} in\n{text}");
    }
    let json: Value =
        serde_json::from_str(&appliance.cli(&["status", "--format", "json"]).stdout).unwrap();
    assert_eq!(json["events_stored"], 1);
}

#[test]
fn config_check_reads_a_file_as_notepad_saves_it() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("sentinel.toml");
    let check = |text: &str| {
        let utf16: Vec<u8> =
            format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
        std::fs::write(&file, utf16).unwrap();
        run(sentinel().args(["config", "check", "--config"]).arg(&file), b"")
    };
    let good = check("time_zone = \"Europe/Zurich\"\r\n[mqtt]\r\nprefix = \"küche\"\r\n");
    assert!(good.stdout.contains("Europe/Zurich") && good.stdout.contains("küche/"), "{good:?}");
    let bad = check("[mqtt]\r\nurl = \"http://127.0.0.1\"\r\n");
    assert_eq!(bad.status, 2, "{bad:?}");
}

#[test]
fn the_man_page_and_completions_cover_the_commands() {
    for args in
        [&["man"][..], &["completions", "bash"], &["completions", "zsh"], &["completions", "fish"]]
    {
        let text = run(sentinel().args(args), b"").stdout.replace("\\-", "-");
        for word in ["switchover", "reset-password", "mqtt-url", "time-column"] {
            assert!(text.contains(word), "no {word} in {args:?}");
        }
    }
}
