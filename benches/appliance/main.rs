//! Measures the built binary from outside. `cargo bench --bench appliance -- NAME…` picks some.

#![allow(clippy::unwrap_used, reason = "it shares the helpers of the tests")]

mod check;
mod devices;
mod discovery;
mod gauges;
mod history;
mod idle;
mod load;
mod timers;

#[allow(dead_code, unused_imports, reason = "the tests use the rest")]
#[path = "../../tests/appliance/support/mod.rs"]
mod support;

const BENCHMARKS: [(&str, fn()); 7] = [
    ("check", check::run),
    ("timers", timers::run),
    ("history", history::run),
    ("devices", devices::run),
    ("discovery", discovery::run),
    ("load", load::run),
    ("idle", idle::run),
];

fn main() {
    let names: Vec<String> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    for (name, run) in BENCHMARKS {
        if names.is_empty() || names.iter().any(|wanted| wanted == name) {
            println!("== {name}");
            run();
        }
    }
}
