//! Backups and restores, from the command line and over HTTP.

mod copies;
mod fixtures;

use std::fs;
use std::os::unix::fs::PermissionsExt;

use reqwest::Method;
use serde_json::{Value, json};

use crate::support::{Answer, Appliance, run, sentinel, wait_until};

/// An appliance with a contract, a token and a violation; and the token's secret.
fn lived_in() -> (Appliance, String) {
    let appliance = Appliance::start();
    appliance.contract("Gaming", "game AFTER 2x exercise");
    let token = appliance.create("tokens", json!({"name": "Phone", "scope": "read"}));
    appliance.create("events", json!({"event_type": "exercise", "value": 0.1, "key": "first"}));
    appliance.emit("game");
    (appliance, token["token"].as_str().unwrap().to_owned())
}

fn holdings(appliance: &Appliance) -> [Vec<Value>; 3] {
    ["events", "verdicts", "contracts"].map(|list| appliance.list(list))
}

fn download(appliance: &Appliance) -> Vec<u8> {
    let response = appliance.request(Method::GET, "backup").send().unwrap();
    assert!(response.headers()["content-disposition"].to_str().unwrap().ends_with(".backup\""));
    response.bytes().unwrap().into()
}

fn upload(appliance: &Appliance, file: &[u8]) -> Answer {
    Answer::of(appliance.request(Method::POST, "restore").body(file.to_vec()))
}

fn status_with(appliance: &Appliance, token: &str, method: Method, path: &str) -> u16 {
    Answer::of(appliance.http.request(method, appliance.url(path)).bearer_auth(token)).status
}

#[test]
fn a_backup_taken_while_running_brings_a_new_appliance_to_the_same_state() {
    let (old, token) = lived_in();
    let file = old.folder().join("saved.backup");
    let file = file.to_str().unwrap();
    let saved = old.cli(&["backup", file]);
    assert!(saved.stdout.starts_with("Saved 3 events, 1 verdict and all settings"), "{saved:?}");
    assert_eq!(fs::metadata(file).unwrap().permissions().mode() & 0o777, 0o600);
    assert!(old.cli(&["restore", "--check", file]).stdout.contains("is whole"));

    let mut new = Appliance::setup().stopped();
    let restored = new.cli(&["restore", file]);
    assert!(restored.stdout.starts_with("Restored 3 events"), "{restored:?}");
    new.start_again();
    assert_eq!(holdings(&new), holdings(&old));
    assert_eq!(status_with(&new, &token, Method::GET, "events"), 200);

    new.post("events", json!({"event_type": "exercise", "key": "first"}));
    for event_type in ["game", "exercise", "game"] {
        new.emit(event_type);
    }
    let kept: Vec<_> = new.list("verdicts").iter().map(|verdict| verdict["kept"] == true).collect();
    assert_eq!(kept, [false, false, true]);
}

#[test]
fn the_commands_say_what_stands_in_their_way() {
    let (appliance, _) = lived_in();
    let folder = appliance.folder().join("backups");
    fs::create_dir(&folder).unwrap();
    assert_eq!(appliance.cli(&["backup", folder.to_str().unwrap()]).status, 0);
    let files: Vec<_> = fs::read_dir(&folder).unwrap().map(|file| file.unwrap().path()).collect();
    let [file] = &files[..] else { panic!("{files:?}") };
    let file = file.to_str().unwrap();

    for (args, status, cause) in [
        (["backup", file], 2, "--force"),
        (["backup", &format!("{}/absent/a.backup", folder.display())], 2, "Cannot write"),
        (["restore", file], 1, "Stop it first"),
        (["restore", &format!("{file}.absent")], 2, "Cannot read"),
        (["restore", folder.to_str().unwrap()], 2, "Cannot read"),
    ] {
        let output = appliance.cli(&args);
        assert!(output.status == status && output.stderr.contains(cause), "{args:?}: {output:?}");
    }
    assert_eq!(appliance.cli(&["backup", file, "--force"]).status, 0);
}

#[test]
fn an_uploaded_backup_is_applied_by_a_restart() {
    let (appliance, token) = lived_in();
    let (file, before) = (download(&appliance), holdings(&appliance));
    assert_eq!(status_with(&appliance, &token, Method::GET, "backup"), 403);
    assert_eq!(status_with(&appliance, &token, Method::POST, "restore"), 403);
    appliance.emit("later");

    assert_eq!(upload(&appliance, &file).expect(202)["events"], 3);
    appliance.wait_for_log("Switched to the restored data");
    wait_until("the restart", || appliance.request(Method::GET, "status").send().is_ok());
    assert_eq!(holdings(&appliance), before);
}

#[test]
fn a_bad_file_is_refused_and_changes_nothing() {
    let (mut appliance, _) = lived_in();
    let file = download(&appliance);
    appliance.emit("later");
    let before = holdings(&appliance);
    let mut changed = file.clone();
    changed[file.len() - 6] ^= 1;
    let bad = [
        (&file[..file.len() / 2], "cut short"),
        (&changed[..], "damaged"),
        (&[b'x'; 6 << 20][..], "not a Sentinel backup"),
    ];

    for (file, cause) in bad {
        let refusal = upload(&appliance, file).expect(400);
        assert!(refusal["error"].as_str().unwrap().contains(cause), "{refusal}");
    }
    appliance.stop();
    for (file, cause) in bad {
        let output =
            run(sentinel().args(["restore", "-", "--data-dir"]).arg(appliance.data_dir()), file);
        assert!(output.status == 2 && output.stderr.contains(cause), "{output:?}");
    }
    appliance.start_again();
    assert_eq!(holdings(&appliance), before);
}

#[test]
fn a_restore_replaces_a_damaged_store_and_keeps_it() {
    let (mut appliance, _) = lived_in();
    let (file, before) = (download(&appliance), holdings(&appliance));
    appliance.stop();
    fs::write(appliance.data_dir().join("store/sled/db"), "garbage").unwrap();
    let restored =
        run(sentinel().args(["restore", "-", "--data-dir"]).arg(appliance.data_dir()), &file);
    assert!(restored.stdout.contains("store.replaced"), "{restored:?}");
    assert_eq!(fs::read(appliance.data_dir().join("store.replaced/sled/db")).unwrap(), b"garbage");
    appliance.start_again();
    assert_eq!(holdings(&appliance), before);
}

#[test]
fn a_backup_with_a_record_that_cannot_be_read_is_refused() {
    use std::io::Write;
    let (appliance, _) = lived_in();
    appliance
        .create("channels", json!({"name": "a", "kind": "webhook", "url": "http://127.0.0.1:9"}));
    let (file, before) = (download(&appliance), holdings(&appliance));
    let text = std::io::read_to_string(flate2::read::GzDecoder::new(&file[..])).unwrap();
    for table in ["contracts", "pipeline", "access", "channels", "notifier", "mqtt"] {
        let mut edited = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        for line in text.lines() {
            let mut line: Value = serde_json::from_str(line).unwrap();
            if line["record"]["table"] == table {
                line["record"]["value"] = json!("nonsense");
            }
            writeln!(edited, "{line}").unwrap();
        }
        let refusal = upload(&appliance, &edited.finish().unwrap()).expect(400);
        assert!(refusal["error"].to_string().contains(&format!("in {table} cannot be read")));
    }
    assert_eq!(holdings(&appliance), before);
}
