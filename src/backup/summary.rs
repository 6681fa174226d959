//! What a backup holds, and what it is called.

use serde::{Deserialize, Serialize};

use crate::model::text::counted;
use crate::model::{EventId, Time, TimeZone, VerdictId};
use crate::store::Head;

/// A place in both logs: up to and including these ids.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reach {
    #[schema(value_type = u64)]
    pub event: EventId,
    #[schema(value_type = u64)]
    pub verdict: VerdictId,
}

impl From<Head> for Reach {
    fn from(head: Head) -> Self {
        Self { event: head.last_event, verdict: head.last_verdict }
    }
}

/// What a backup holds.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = BackupSummary)]
pub struct Summary {
    pub taken_at: Time,
    /// The version of Sentinel that took it.
    pub version: String,
    pub events: u64,
    pub verdicts: u64,
    /// Contracts, sensors, channels, tokens, settings and the like.
    pub records: u64,
    pub reach: Reach,
}

impl Summary {
    /// As in "12 events, 3 verdicts and all settings, as of 2025-01-15 18:45".
    pub fn spoken(&self, zone: &TimeZone) -> String {
        let (events, verdicts) = (counted(self.events, "event"), counted(self.verdicts, "verdict"));
        let time = self.taken_at.local(zone).strftime("%Y-%m-%d %H:%M");
        format!("{events}, {verdicts} and all settings, as of {time}")
    }
}

/// Not `.gz`, which some browsers unpack as they download.
pub fn file_name(now: Time, zone: &TimeZone) -> String {
    now.local(zone).strftime("sentinel-%Y-%m-%d-%H%M%S.backup").to_string()
}
