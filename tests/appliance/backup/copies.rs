//! Encrypted copies, on a real WebDAV server and on another file system.

use std::fs;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;

use reqwest::Method;
use serde_json::json;

use super::{download, holdings, lived_in, status_with};
use crate::support::{Answer, Appliance, Process, free_port, wait_until};

fn make_key(appliance: &Appliance) -> String {
    Answer::of(appliance.request(Method::POST, "backups/key")).text
}

fn only_copy(folder: &Path) -> PathBuf {
    let files = Vec::from_iter(fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    assert!(
        files.len() == 1 && files[0].to_str().unwrap().ends_with("day.backup.age"),
        "{files:?}"
    );
    files[0].clone()
}

#[test]
fn a_copy_on_webdav_and_the_key_restore_everything_onto_a_fresh_folder() {
    let (folder, address) = (tempfile::tempdir().unwrap(), format!("127.0.0.1:{}", free_port()));
    let mut rclone = Command::new("rclone");
    rclone.args([
        "serve",
        "webdav",
        "-q",
        "--config=",
        "--user=me",
        "--pass=secret",
        "--addr",
        &address,
    ]);
    let _server = Process::spawn(rclone.arg(folder.path()));
    wait_until("WebDAV", || TcpStream::connect(&address).is_ok());
    let (old, token) = lived_in();
    let choose = |password| {
        old.put(
            "backups/copies",
            json!({"url": format!("http://{address}/"), "username": "me", "password": password}),
        )
    };
    assert!(choose("secret").expect(400)["error"].to_string().contains("Make a key first"));
    let (earlier_key, key) = (make_key(&old), make_key(&old));
    choose("wrong").expect(200);
    assert!(
        old.post("backups", json!({})).expect(424)["error"]
            .to_string()
            .contains("refused the login")
    );
    assert!(old.get("/settings/data").text.contains("refused the login"));
    assert!(!choose("secret").expect(200).to_string().contains("secret"));
    old.create("backups", json!({}));

    let (copy, mut new) = (only_copy(folder.path()), Appliance::setup().stopped());
    let (key_file, data_dir) = (new.folder().join("key"), new.data_dir());
    let [copy, key_path, data_dir] =
        [&copy, &key_file, &data_dir].map(|path| path.to_str().unwrap());
    let restore = ["restore", copy, "--data-dir", data_dir, "--key", key_path];
    assert!(new.cli(&restore[..4]).stderr.contains("--key"));
    fs::write(&key_file, earlier_key).unwrap();
    assert!(new.cli(&restore).stderr.contains("not this backup's key"));
    fs::write(&key_file, &key).unwrap();
    assert_eq!(new.cli(&restore).status, 0);
    new.start_again();
    assert_eq!(holdings(&new), holdings(&old));
    assert_eq!(status_with(&new, &token, Method::GET, "events"), 200);
    let secret = key.lines().last().unwrap();
    let own = std::io::read_to_string(flate2::read::GzDecoder::new(&download(&old)[..])).unwrap();
    assert!(!own.contains(secret) && fs::read(copy).unwrap().starts_with(b"age-encryption.org/v1"));
}

#[test]
fn a_copy_goes_to_a_stick_only_when_one_is_mounted() {
    let start = |stick: &Path| {
        let appliance =
            Appliance::setup().env("SENTINEL_USB_FOLDER", stick.to_str().unwrap()).start();
        let key = make_key(&appliance);
        appliance.put("backups/copies", json!({"usb": true})).expect(200);
        (appliance, key)
    };
    let on_the_card = tempfile::tempdir().unwrap();
    let refusal = start(on_the_card.path()).0.post("backups", json!({})).expect(424);
    assert!(refusal["error"].to_string().contains("no stick is mounted"));

    let stick = tempfile::tempdir_in("/dev/shm").unwrap();
    let (old, key) = start(stick.path());
    old.emit("run");
    old.create("backups", json!({}));
    let (copy, new) = (fs::read(only_copy(stick.path())).unwrap(), Appliance::start());
    let upload = |file: &[u8]| {
        let request = new.request(Method::POST, "restore").body(file.to_vec());
        Answer::of(request.header("Sentinel-Backup-Key", key.lines().last().unwrap()))
    };
    let refusal = upload(&copy[..copy.len() - 1]).expect(400);
    assert!(refusal["error"].to_string().contains("is damaged"), "{refusal}");
    assert_eq!(upload(&copy).expect(202)["events"], 1);
}

#[test]
fn a_server_that_never_answers_does_not_hold_up_taking_an_event_back() {
    let (server, appliance) = (TcpListener::bind("127.0.0.1:0").unwrap(), Appliance::start());
    make_key(&appliance);
    let url = format!("http://{}/", server.local_addr().unwrap());
    appliance.put("backups/copies", json!({"url": url})).expect(200);
    let id = appliance.create("events", json!({"event_type": "run"}))["id"].take();
    std::thread::scope(|scope| {
        scope.spawn(|| appliance.post("backups", json!({})).expect(424));
        let upload = server.accept().unwrap();
        appliance.delete(&format!("events/{id}")).expect(204);
        drop(upload);
    });
}
