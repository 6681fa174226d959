//! Sentinel holds a home to its rules. `docs/architecture.md` maps the modules.

// In import order: each module uses only those above it.

mod model;

mod backoff;
mod secrets;
mod tasks;
mod tls;

mod language;

mod devices;
mod engine;

mod store;

mod files;

mod settings;

mod pipeline;
mod recovery;

mod access;
mod gpio;

mod mqtt;

mod by_hand;

mod notify;
mod sensors;

mod backup;
mod demo;

mod suggestions;
mod switchover;
mod system;

mod web;

mod daemon;

mod cli;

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
