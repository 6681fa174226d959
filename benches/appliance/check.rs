//! `sentinel check` on a million JSON lines.

use crate::gauges::{median, row};
use crate::history::{CONTRACTS, event_json};
use crate::support::sentinel;

const LINES: u64 = 1_000_000;

pub fn run() {
    let folder = tempfile::tempdir().unwrap();
    let (contracts, events) =
        (folder.path().join("contracts.json"), folder.path().join("events.jsonl"));
    std::fs::write(&contracts, CONTRACTS).unwrap();
    let lines = (0..LINES).map(|n| event_json(n, 1_736_899_200_000 + n as i64 * 2_500) + "\n");
    std::fs::write(&events, lines.collect::<String>()).unwrap();
    let took = median(5, || {
        let mut check = sentinel();
        check
            .args(["check", "--format", "json", "--contracts"])
            .arg(&contracts)
            .arg("--events")
            .arg(&events);
        assert_eq!(check.stdout(std::process::Stdio::null()).status().unwrap().code(), Some(1));
    });
    row(
        "events a second, read, judged and printed",
        format!("{:.0}", LINES as f64 / took.as_secs_f64()),
    );
}
