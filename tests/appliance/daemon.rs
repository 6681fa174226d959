//! Starting, stopping, logging and liveness.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::os::unix::net::UnixDatagram;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Appliance, Output, PATIENCE, run, unix_millis, wait_for, wait_until};

#[track_caller]
fn assert_one_line(output: &Output, status: i32, words: &str) {
    assert_eq!(output.status, status, "{output:?}");
    assert_eq!(output.stderr.lines().count(), 1, "{output:?}");
    assert!(output.stderr.contains(words), "{output:?}");
}

#[test]
fn prints_the_address_to_open() {
    let appliance = Appliance::start();
    appliance.wait_for_log(&format!("Open {}", appliance.url("")));
}

#[test]
fn a_port_in_use_gets_one_line() {
    let appliance = Appliance::setup().stopped();
    let _other = TcpListener::bind(("127.0.0.1", appliance.port)).unwrap();
    assert_one_line(&run(&mut appliance.command(), b""), 1, "already in use");
    assert!(!appliance.data_dir().exists());
}

#[test]
fn a_locked_data_folder_gets_one_line() {
    let first = Appliance::start();
    let second = Appliance::setup().data_dir(first.data_dir()).stopped();
    assert_one_line(&run(&mut second.command(), b""), 1, "in use");
    first.emit("still_here");
}

#[test]
fn an_unwritable_data_folder_gets_one_line() {
    let appliance = Appliance::setup().data_dir("/proc/sentinel").stopped();
    assert_one_line(&run(&mut appliance.command(), b""), 1, "/proc/sentinel");
}

#[test]
fn an_unknown_or_bad_setting_gets_one_line() {
    for (toml, words) in [
        ("timezone = 'UTC'", "Did you mean `time_zone`?"),
        ("time_zone = 'Europe/Pariss'", "Europe/Paris."),
        ("[[sensors]]\nname = 'door'\nkind = 'gpio'\nevent = 'door'", "pin"),
    ] {
        let appliance = Appliance::setup().toml(toml).stopped();
        assert_one_line(&run(&mut appliance.command(), b""), 2, words);
    }
}

#[test]
fn sigterm_under_load_keeps_everything_acknowledged() {
    let mut appliance = Appliance::start();
    appliance.contract("Games", "gaming AFTER exercise");
    let request =
        appliance.request(reqwest::Method::POST, "events").json(&json!({"event_type": "gaming"}));
    let sender = std::thread::spawn(move || {
        let send =
            || request.try_clone().unwrap().send().ok().filter(|answer| answer.status() == 201);
        std::iter::from_fn(send).take(100_000).count()
    });
    wait_until("some events", || appliance.status()["events_stored"].as_u64() > Some(40));
    assert!(appliance.stop().success());
    assert!(appliance.log().contains("Stopped"));
    let acknowledged = sender.join().unwrap();
    appliance.start_again();
    assert_eq!(appliance.list("events?type=gaming").len(), acknowledged);
    assert_eq!(appliance.list("verdicts").len(), acknowledged);
}

#[test]
fn a_check_and_a_deadline_fire_at_their_due_time_across_a_kill() {
    let mut appliance = Appliance::start();
    let due = unix_millis() + 1500;
    let daily = json!({"name": "Daily", "conditions": "exercise", "frequency": "daily", "next_run_date": due});
    let daily = appliance.create("contracts", daily);
    appliance.contract("Door", "door:open EXPECT door:closed WITHIN 2s");
    appliance.create("events", json!({"event_type": "door:open", "timestamp": due - 2000}));
    appliance.restart();
    let verdicts =
        wait_for("both verdicts", || Some(appliance.list("verdicts")).filter(|all| all.len() >= 2));
    let expected = jiff::Timestamp::from_millisecond(due).unwrap();
    assert_eq!(verdicts.len(), 2, "{daily}");
    for verdict in verdicts {
        assert_eq!(verdict["at"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap(), expected);
        assert_eq!(verdict["kept"], false);
    }
}

#[test]
fn logs_verdicts_and_counts_a_flood() {
    let mut appliance = Appliance::start();
    appliance.contract("Games", "gaming AFTER NOT gaming WITHIN 1h");
    appliance.create("events", json!(vec![json!({"event_type": "gaming"}); 500]));
    appliance.stop();
    let log = appliance.log();
    let lines: Vec<&str> = log.lines().filter(|line| line.contains("contract=\"Games\"")).collect();
    assert!(lines[0].contains("Contract Games remains valid"), "{log}");
    assert!(lines[1].contains("Contract Games was invalidated"), "{log}");
    assert!(lines[2].contains("Queued contract:invalidation event"), "{log}");
    assert_eq!(lines.len(), 1 + 2 * 19 + 1, "{log}");
    assert!(lines[39].contains("0 kept, 480 violated"), "{log}");
}

#[test]
fn tells_systemd_that_it_is_ready_alive_and_stopping() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("notify");
    let systemd = UnixDatagram::bind(&path).unwrap();
    systemd.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut appliance = Appliance::setup()
        .env("NOTIFY_SOCKET", path.to_str().unwrap())
        .env("WATCHDOG_USEC", "150000")
        .start();
    let mut messages = std::iter::repeat_with(|| {
        let mut message = [0; 100];
        let size = systemd.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..size]).trim().to_owned()
    });
    assert_eq!(
        messages.by_ref().take(3).collect::<Vec<_>>(),
        ["READY=1", "WATCHDOG=1", "WATCHDOG=1"]
    );
    appliance.process().signal(Signal::TERM);
    assert_eq!(messages.find(|message| message != "WATCHDOG=1").unwrap(), "STOPPING=1");
}

#[test]
fn the_heartbeat_needs_an_active_contract_even_one_from_before_the_start() {
    let monitor = TcpListener::bind("127.0.0.1:0").unwrap();
    monitor.set_nonblocking(true).unwrap();
    let ping = || {
        let (mut stream, _) = wait_for("a ping", || monitor.accept().ok());
        let mut request = BufReader::new(&stream).lines().map_while(Result::ok);
        let first = request.next().unwrap();
        request.find(String::is_empty);
        stream.write_all(b"HTTP/1.1 204 No Content\r\n\r\n").unwrap();
        first
    };
    let url = format!("http://{}/secret-ping", monitor.local_addr().unwrap());
    let mut appliance = Appliance::setup().env("SENTINEL_HEARTBEAT_URL", url).start();
    appliance.create(
        "contracts",
        json!({"name": "Paused", "conditions": "a AFTER b", "enabled": false}),
    );
    appliance.stop();
    assert!(monitor.accept().is_err(), "pinged with no active contract");
    appliance.start_again();
    appliance.contract("Active", "a AFTER b");
    assert_eq!(ping(), "GET /secret-ping HTTP/1.1");
    appliance.restart();
    assert_eq!(ping(), "GET /secret-ping HTTP/1.1");
    assert!(!appliance.log().contains("secret-ping"));
}

#[test]
fn metrics_count_events_verdicts_and_commits() {
    let appliance = Appliance::start();
    appliance.contract("Games", "gaming AFTER exercise");
    appliance.emit("gaming");
    let metrics = appliance.get("/metrics").text;
    for line in [
        "sentinel_events_total{source=\"sentinel\"} 1",
        "sentinel_verdicts_total{result=\"violated\"} 1",
        "sentinel_verdicts_total{result=\"kept\"} 0",
        "sentinel_events_stored 2",
        "sentinel_queue_depth ",
        "sentinel_commit_seconds_count ",
    ] {
        assert!(metrics.contains(line), "no {line} in {metrics}");
    }
}

#[test]
fn the_demo_has_a_judged_month_and_leaves_the_data_folder_alone() {
    let appliance = Appliance::setup().arg("--demo").start();
    assert!(!appliance.list("verdicts?kept=false").is_empty());
    assert!(!appliance.list("verdicts?kept=true").is_empty());
    assert!(!appliance.data_dir().exists());
}
