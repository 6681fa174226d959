//! Sentinel holds a home to its rules. `docs/architecture.md` maps the modules.

// The tests and benchmarks have dependencies of their own.
#![cfg_attr(not(test), warn(unused_crate_dependencies))]

mod access;
mod backoff;
mod backup;
mod by_hand;
mod cli;
mod daemon;
mod demo;
mod devices;
mod engine;
mod files;
mod gpio;
mod language;
mod model;
mod mqtt;
mod notify;
mod pipeline;
mod recovery;
mod secrets;
mod sensors;
mod settings;
mod store;
mod suggestions;
mod switchover;
mod system;
mod tasks;
mod tls;
mod web;

pub use cli::run;

/// For the benchmarks. Nothing here is a stable interface.
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals {
    pub mod engine {
        pub use crate::engine::*;
    }
    pub mod model {
        pub use crate::model::*;
    }
}
