//! Events, verdicts and records on disk. `docs/storage.md` describes the layout.
//!
//! One [`StoreWriter`] commits, and any number of [`Store`]s read. A small commit is one value in
//! a journal. Now and then a *fold* moves the journal into compressed, summarised chunks.

mod catalogue;
mod codec;
mod disk;
mod error;
mod folder;
mod keys;
mod log;
mod outline;
mod prune;
mod reader;
mod recovery;
mod room;
mod scan;
mod staging;
mod summary;
mod witness;
mod writer;

#[cfg(test)]
pub mod tests;

use serde::{Deserialize, Serialize};

pub use catalogue::TypeSeen;
pub use error::StoreError;
pub use folder::{FolderLock, act_as_owner, lock};
pub use prune::Retention;
pub use reader::{Snapshot, Store};
pub use recovery::open;
pub use room::Room;
pub use staging::{REPLACED, Staging, apply_staged, discard_incoming, is_absent, stage_incoming};
pub use writer::StoreWriter;

use crate::model::{Event, EventId, Time, Verdict, VerdictId};

type Result<T> = std::result::Result<T, StoreError>;

/// What is written together or not at all. Ids are already assigned, and rise.
#[derive(Debug, Clone, Default)]
pub struct Commit {
    pub events: Vec<Event>,
    pub verdicts: Vec<Verdict>,
    pub records: Vec<RecordWrite>,
}

impl Commit {
    pub fn is_empty(&self) -> bool {
        self.events.is_empty() && self.verdicts.is_empty() && self.records.is_empty()
    }
}

/// A named set of JSON records. Each module declares its own, and backups carry them all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Table(pub &'static str);

#[derive(Debug, Clone, PartialEq)]
pub struct RecordWrite {
    pub table: Table,
    pub key: String,
    json: Option<String>,
}

impl RecordWrite {
    pub fn put(table: Table, key: impl Into<String>, value: &impl Serialize) -> Self {
        let json = serde_json::to_string(value).expect("every stored type has a JSON form");
        Self { table, key: key.into(), json: Some(json) }
    }

    pub fn delete(table: Table, key: impl Into<String>) -> Self {
        Self { table, key: key.into(), json: None }
    }
}

/// A record of any table, as a backup carries it.
#[derive(Debug, Clone, PartialEq)]
pub struct RawRecord {
    pub table: String,
    pub key: String,
    pub json: String,
}

/// How far history reaches.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    pub last_event: EventId,
    pub last_verdict: VerdictId,
    /// The latest event tagged `notification` that was not imported.
    pub last_notification: EventId,
    pub events_stored: u64,
    /// The earliest timestamp of a stored event.
    pub oldest: Option<Time>,
    /// The latest timestamp of a stored event.
    pub newest: Option<Time>,
}
