//! Moving to a new appliance: under load, and interrupted on either side of the commit point.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;

use serde_json::json;

use crate::api::{refusal, token};
use crate::support::{
    Answer, Appliance, Mosquitto, Output, Process, TOKEN, run, sentinel, wait_for, wait_until,
};

fn command(old: &Appliance, to: &str) -> Command {
    let mut command = sentinel();
    command
        .args(["switchover", "--to", to])
        .env("SENTINEL_DATA_DIR", old.data_dir())
        .env("SENTINEL_TO_TOKEN", TOKEN);
    command
}

fn switch(old: &Appliance, to: &str, flags: &[&str]) -> Output {
    run(command(old, to).args(flags), b"")
}

/// An old appliance with a contract and an event, and a new one on the same broker.
fn pair(broker: &Mosquitto) -> (Appliance, Appliance) {
    let old = Appliance::with_broker(broker);
    old.contract("Games", "game AFTER run WITHIN 1h");
    old.emit("first");
    (old, Appliance::with_broker(broker))
}

fn wait_for_retirement(old: &Appliance, saying: &str) -> String {
    wait_for("the old one to say that it is retired", || {
        let answer = old
            .http
            .get(old.url("/healthz"))
            .send()
            .ok()
            .filter(|answer| answer.status() == 410)?;
        let refusal: serde_json::Value = answer.json().ok()?;
        refusal["error"].as_str().filter(|said| said.contains(saying)).map(str::to_owned)
    })
}

fn wait_for_events(appliance: &Appliance, expected: &[&str]) {
    wait_until(&format!("the events {expected:?}"), || appliance.event_types() == expected);
}

/// The network between the two, which fails for requests whose first line holds some text.
struct Link {
    url: String,
    failures: Arc<AtomicUsize>,
    mended: Arc<AtomicBool>,
}

#[derive(Clone, Copy, PartialEq)]
enum Loses {
    Request,
    /// The request is carried out, and its sender is left waiting.
    Answer,
}

impl Link {
    fn to(new: &Appliance, loses: Loses, of: &'static str) -> Self {
        let (listener, port) = (TcpListener::bind("127.0.0.1:0").unwrap(), new.port);
        let url = format!("http://{}", listener.local_addr().unwrap());
        let link = Self { url, failures: Arc::default(), mended: Arc::default() };
        let (failures, mended) = (link.failures.clone(), link.mended.clone());
        let carry = move |mut near: TcpStream| -> std::io::Result<()> {
            let mut start = [0; 200];
            let size = near.read(&mut start)?;
            let fails = String::from_utf8_lossy(&start).contains(of) && !mended.load(SeqCst);
            if fails && loses == Loses::Request {
                failures.fetch_add(1, SeqCst);
                return Ok(());
            }
            let mut far = TcpStream::connect(("127.0.0.1", port))?;
            far.write_all(&start[..size])?;
            let (mut from, mut to) = (near.try_clone()?, far.try_clone()?);
            thread::spawn(move || (std::io::copy(&mut from, &mut to), to.shutdown(Shutdown::Both)));
            if fails {
                far.read_exact(&mut [0])?;
                failures.fetch_add(1, SeqCst);
                return Ok(());
            }
            let _ = std::io::copy(&mut far, &mut near);
            near.shutdown(Shutdown::Both)
        };
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let carry = carry.clone();
                thread::spawn(move || carry(near));
            }
        });
        link
    }

    fn wait_for_failure(&self) {
        wait_until("the link to fail", || self.failures.load(SeqCst) > 0);
    }
}

fn values(appliance: &Appliance, event_type: &str) -> Vec<usize> {
    let events = appliance.list(&format!("events?type={event_type}"));
    let mut values: Vec<_> =
        events.iter().map(|event| event["value"].as_f64().unwrap() as usize).collect();
    values.sort_unstable();
    values
}

#[test]
fn under_load_nothing_is_lost_or_doubled() {
    let broker = Mosquitto::start();
    let (mut old, new) = pair(&broker);
    old.create("events", json!(vec![json!({"event_type": "history"}); 3000]));
    let (ingest, watcher) = (token(&old, "ingest"), broker.client());
    watcher.subscribe("sentinel/violations");
    let (moved, published, posted) =
        (AtomicBool::new(false), AtomicUsize::new(0), AtomicUsize::new(0));
    let output = thread::scope(|scope| {
        scope.spawn(|| {
            let device = broker.client();
            while !moved.load(SeqCst) {
                device.publish("sentinel/events/game", published.fetch_add(1, SeqCst).to_string());
                thread::sleep(std::time::Duration::from_millis(2));
            }
        });
        scope.spawn(|| {
            // With no key, so that nothing hides a double. Only the moved data knows this token.
            while !moved.load(SeqCst) {
                let event = json!({"event_type": "posted", "value": posted.load(SeqCst)});
                let taken_by = |one: &Appliance| {
                    let answer =
                        one.http.post(one.url("events")).bearer_auth(&ingest).json(&event).send();
                    answer.is_ok_and(|answer| answer.status() == 201)
                };
                posted.fetch_add(usize::from(taken_by(&old) || taken_by(&new)), SeqCst);
            }
        });
        let under_way =
            |from: usize| published.load(SeqCst) > 50 && posted.load(SeqCst) > from + 10;
        wait_until("load on the old one", || under_way(0));
        let output = switch(&old, &new.url(""), &[]);
        let so_far = posted.load(SeqCst);
        wait_until("load on the new one", || output.status != 0 || under_way(so_far));
        moved.store(true, SeqCst);
        output
    });
    assert_eq!(output.status, 0, "{output:?}");

    let games = published.into_inner();
    wait_until("the last game", || values(&new, "game").last() == Some(&(games - 1)));
    assert_eq!(values(&new, "game"), Vec::from_iter(0..games));
    assert_eq!(values(&new, "posted"), Vec::from_iter(0..posted.into_inner()));
    assert_eq!((new.list("events?type=history").len(), new.list("verdicts").len()), (3000, games));
    for verdict in 1..=games {
        assert_eq!(watcher.receive().json()["verdict_id"], verdict);
    }
    wait_for_retirement(&old, "has moved to");
    old.restart();
    assert_eq!(old.post("events", json!({"event_type": "a"})).status, 410);
    let page = old.http.get(old.url("/")).header("accept", "text/html").send().unwrap();
    assert!(page.text().unwrap().contains("<h1>This Sentinel is retired</h1>"));
}

#[test]
fn a_running_deadline_moves_too() {
    let (old, new) = (Appliance::start(), Appliance::start());
    old.contract("Door", "unlock EXPECT lock WITHIN 1h");
    old.emit("unlock");
    assert_eq!(switch(&old, &new.url(""), &[]).status, 0);
    assert_eq!(new.get("contracts/1").expect(200)["state"], "waiting");
    new.emit("lock");
    assert_eq!(new.list("verdicts?kept=true").len(), 1);
}

#[test]
fn a_time_out_before_the_commit_point_resumes_both() {
    let broker = Mosquitto::start();
    let (old, new) = pair(&broker);
    let link = Link::to(&new, Loses::Answer, "last=true");
    let failure = wait_for("a try that gets as far as the last part", || {
        let output = switch(&old, &link.url, &["--timeout", "2s"]);
        (link.failures.load(SeqCst) > 0).then_some(output)
    });
    assert!(
        failure.status == 1
            && failure.stderr.contains("--timeout")
            && failure.stderr.contains("carries on"),
        "{failure:?}"
    );
    broker.client().publish("sentinel/events/second", "");
    wait_for_events(&old, &["first", "second"]);
    wait_for_events(&new, &["second"]);

    let output = switch(&old, &new.url(""), &[]);
    assert!(output.status == 0 && output.stdout.contains("store.replaced"), "{output:?}");
    assert_eq!(new.event_types(), ["first", "second"]);
}

#[test]
fn an_interrupted_command_calls_the_move_off() {
    let broker = Mosquitto::start();
    let (old, new) = pair(&broker);
    let link = Link::to(&new, Loses::Answer, "last=true");
    let moving = Process::spawn(command(&old, &link.url).stdout(std::process::Stdio::null()));
    link.wait_for_failure();
    for paused in [&old, &new] {
        assert_eq!(paused.post("events", json!({"event_type": "refused"})).status, 503);
        assert_eq!(
            paused.post("tokens", json!({"name": "left behind", "scope": "read"})).status,
            503
        );
    }
    assert!(switch(&old, &new.url(""), &[]).stderr.contains("already moving"));
    broker.client().publish("sentinel/events/meanwhile", "");
    drop(moving);
    wait_for_events(&old, &["first", "meanwhile"]);
}

#[test]
fn after_a_power_cut_before_the_commit_point_only_the_old_one_has_the_data() {
    let broker = Mosquitto::start();
    let (mut old, mut new) = pair(&broker);
    let link = Link::to(&new, Loses::Answer, "last=true");
    let _moving = Process::spawn(
        command(&old, &link.url)
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null()),
    );
    link.wait_for_failure();
    old.kill();
    new.restart();
    broker.client().publish("sentinel/events/meanwhile", "");
    assert_eq!(switch(&old, &new.url(""), &["--finish", "guessed"]).status, 1);
    old.start_again();
    wait_for_events(&old, &["first", "meanwhile"]);
    assert_eq!(new.status()["contracts"], 0);
}

/// Gives a link that has lost the word to take over.
fn retire_unheard(old: &mut Appliance, new: &mut Appliance) -> Link {
    let link = Link::to(new, Loses::Request, "switchover/commit");
    let _moving = Process::spawn(
        command(old, &link.url)
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null()),
    );
    link.wait_for_failure();
    old.restart();
    new.restart();
    assert_eq!(new.status()["contracts"], 0);
    link
}

#[test]
fn after_a_power_cut_past_the_commit_point_the_move_finishes_by_itself() {
    let broker = Mosquitto::start();
    let (mut old, mut new) = pair(&broker);
    let link = retire_unheard(&mut old, &mut new);
    wait_for_retirement(&old, "--finish");
    broker.client().publish("sentinel/events/meanwhile", "");
    link.mended.store(true, SeqCst);
    wait_for_retirement(&old, "has moved to");
    wait_for_events(&new, &["first", "meanwhile"]);
}

#[test]
fn the_ticket_finishes_a_move_without_the_old_appliance() {
    let broker = Mosquitto::start();
    let (mut old, mut new) = pair(&broker);
    retire_unheard(&mut old, &mut new);
    let advice = old.cli(&["status"]).stderr;
    let ticket = advice.split("--finish ").nth(1).unwrap().split('`').next().unwrap();
    old.kill();
    for _ in 0..2 {
        let output = switch(&old, &new.url(""), &["--finish", ticket]);
        assert_eq!(output.status, 0, "{output:?}");
        new.emit("since");
    }
    assert_eq!(new.event_types(), ["first", "since", "since"]);
}

#[test]
fn a_new_appliance_that_does_not_fit_is_refused_before_anything_stops() {
    let old = Appliance::setup().arg("--time-zone=Asia/Tokyo").start();
    old.emit("first");
    let refused = |to: &str, status, cause: &str| {
        let output = switch(&old, to, &[]);
        assert!(output.status == status && output.stderr.contains(cause), "{output:?}");
    };
    refused("ftp://127.0.0.1", 2, "address");
    refused(&Appliance::setup().stopped().url(""), 1, "Cannot reach");
    refused(&old.url(""), 1, "same appliance");
    for (name, value, cause) in [
        ("SENTINEL_ADMIN_TOKEN", "another-token-0123456789abcdef", "SENTINEL_TO_TOKEN"),
        ("SENTINEL_MQTT_PREFIX", "other", "mqtt.prefix"),
        ("SENTINEL_MQTT_CLIENT_ID", "other", "mqtt.client_id"),
    ] {
        refused(&Appliance::setup().env(name, value).start().url(""), 1, cause);
    }
    let new = Appliance::start();
    let offer = |version| {
        let offer = json!({
            "id": "0".repeat(64), "version": version, "replace": false, "client_id": "other",
            "prefix": "sentinel", "time_zone": "UTC", "time_zone_is_stored": false, "file_sensors": 0,
        });
        new.post("switchover/incoming", offer)
    };
    assert!(refusal(offer("100.0.0"), 409, None).contains("Upgrade it first"));
    offer("0.0.99").expect(200);
    new.emit("its own");
    refused(&new.url(""), 1, "events of its own");
    new.contract("Its own", "a AFTER b");
    refused(&new.url(""), 1, "contracts of its own");
    assert!(!old.log().contains("Pausing"));
    assert_eq!(Answer::of(old.http.get(old.url("/healthz"))).status, 200);

    let output = switch(&old, &new.url(""), &["--replace"]);
    assert!(
        output.status == 0
            && output.stdout.contains("Asia/Tokyo")
            && output.stdout.contains("set aside"),
        "{output:?}"
    );
    assert_eq!(new.event_types(), ["first"]);
    assert!(new.data_dir().join("store.replaced").is_dir());
}

#[test]
fn a_restore_says_that_a_retired_appliance_will_not_run_it() {
    let (mut old, new) = (Appliance::start(), Appliance::start());
    let file = old.folder().join("saved.backup");
    let file = file.to_str().unwrap();
    assert_eq!(old.cli(&["backup", file]).status, 0);
    assert_eq!(switch(&old, &new.url("/settings"), &[]).status, 0);
    old.kill();
    let restored = old.cli(&["restore", file]);
    assert!(restored.status == 0 && restored.stdout.contains("`retired`"), "{restored:?}");
}
