//! Ten minutes with a broker, some contracts, and nothing happening.

use std::time::Duration;

use crate::gauges::{bytes_written, cpu_time, memory, row};
use crate::history::CONTRACTS;
use crate::support::{Appliance, Mosquitto};

const SETTLE: Duration = Duration::from_secs(15);
const IDLE: Duration = Duration::from_secs(600);

pub fn run() {
    let broker = Mosquitto::start();
    let mut appliance = Appliance::with_broker(&broker);
    for contract in serde_json::from_str::<Vec<_>>(CONTRACTS).unwrap() {
        appliance.create("contracts", contract);
    }
    appliance.emit("gaming");
    std::thread::sleep(SETTLE);
    let pid = appliance.process().id();
    let (cpu, written) = (cpu_time(pid), bytes_written(pid));
    std::thread::sleep(IDLE);
    row(
        "share of a core",
        format!("{:.3}%", cpu_time(pid).saturating_sub(cpu).div_duration_f64(IDLE) * 100.0),
    );
    row("written", format!("{} KB", (bytes_written(pid) - written) / 1000));
    row("private memory", memory(pid, "RssAnon:"));
}
