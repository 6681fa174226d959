//! Guards the ways in which `disk.rs` makes sled let go of memory, which lean on its internals.

use std::process::Command;

use super::retention::bulky;
use super::*;

const IN_OWN_PROCESS: &str = "SENTINEL_TEST_IN_OWN_PROCESS";

fn megabytes(field: &str) -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() / 1024
}

#[test]
fn memory_stays_far_below_the_size_of_history() {
    // Other tests in this process would count towards its peak.
    if std::env::var_os(IN_OWN_PROCESS).is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut test = Command::new(std::env::current_exe().unwrap());
        let output = test.args(["--exact", &name]).env(IN_OWN_PROCESS, "1").output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        return assert!(report.contains("ok. 1 passed"), "{report}");
    }
    let folder = tempfile::tempdir().unwrap();
    let mut writer = open(folder.path()).unwrap();
    let at_first = megabytes("VmRSS:");
    for round in 0..100 {
        commit_events(&mut writer, bulky(round * 250 + 1..=round * 250 + 250));
    }
    let after_writing = megabytes("VmHWM:") - at_first;

    let mut bytes = 0;
    let mut visit = |event: &Event| {
        bytes += event.description.as_ref().unwrap().len();
        Scan::Continue(())
    };
    writer.store().scan_events(&everything(Order::OldestFirst), &mut visit).unwrap();
    let after_reading = megabytes("VmHWM:") - at_first;
    assert_eq!(bytes, 25_000_000);
    assert!(after_reading < 15, "grew by {after_writing} MB writing, {after_reading} MB in all");
}
