//! Readings of another process, and of time.

use std::path::Path;
use std::time::{Duration, Instant};

pub fn row(measure: &str, figure: impl std::fmt::Display) {
    println!("{measure:<58} {figure}");
}

pub fn timed(work: impl FnOnce()) -> Duration {
    let begun = Instant::now();
    work();
    begun.elapsed()
}

pub fn median(runs: usize, mut work: impl FnMut()) -> Duration {
    middle((0..runs).map(|_| timed(&mut work)))
}

pub fn middle(times: impl Iterator<Item = Duration>) -> Duration {
    let mut times: Vec<Duration> = times.collect();
    times.sort();
    times[times.len() / 2]
}

fn field(file: String, name: &str) -> u64 {
    let text = std::fs::read_to_string(file).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(name)).unwrap();
    line.split_whitespace().next().unwrap().parse().unwrap()
}

/// `RssAnon:` for what is private, `VmHWM:` for the peak.
pub fn memory(pid: u32, name: &str) -> String {
    format!("{:.1} MB", field(format!("/proc/{pid}/status"), name) as f64 / 1024.0)
}

/// What the process has sent to the disk.
pub fn bytes_written(pid: u32) -> u64 {
    field(format!("/proc/{pid}/io"), "write_bytes:")
}

pub fn cpu_time(pid: u32) -> Duration {
    let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap();
    threads
        .map(|thread| {
            Duration::from_nanos(field(
                format!("{}/schedstat", thread.unwrap().path().display()),
                "",
            ))
        })
        .sum()
}

pub fn disk_use(path: &Path) -> u64 {
    match std::fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| disk_use(&entry.unwrap().path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len()),
    }
}
