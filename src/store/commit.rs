//! What a commit holds, and how far the commits have come.

use serde::{Deserialize, Serialize};

use crate::model::{Event, EventId, Time, Verdict, VerdictId};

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
    pub(super) json: Option<String>,
    /// It changes something that the owner has set, of which a second copy is kept.
    pub is_a_setting: bool,
}

impl RecordWrite {
    pub fn put(table: Table, key: impl Into<String>, value: &impl Serialize) -> Self {
        let json = serde_json::to_string(value).expect("every stored type has a JSON form");
        Self { table, key: key.into(), json: Some(json), is_a_setting: false }
    }

    pub fn delete(table: Table, key: impl Into<String>) -> Self {
        Self { table, key: key.into(), json: None, is_a_setting: false }
    }

    pub fn of_a_setting(self) -> Self {
        Self { is_a_setting: true, ..self }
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

impl Head {
    pub fn events_removed(&self) -> u64 {
        self.last_event - self.events_stored
    }
}
