//! Power cuts and full disks, on file systems of their own. `tests/power-cuts` runs these,
//! because mounting takes privileges that `cargo test` should not need.

#![allow(clippy::unwrap_used, reason = "the helpers are part of the tests")]

#[path = "../appliance/durability/load.rs"]
mod load;
#[allow(dead_code, unused_imports, reason = "it is shared with the appliance's tests")]
#[path = "../appliance/support/mod.rs"]
mod support;

mod full;
mod mount;
mod power;
mod wear;
