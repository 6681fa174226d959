//! The lines of a backup. They are apart from the model's types, whose JSON is for people:
//! here times are Unix milliseconds and numbers come back exactly.

use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::value::RawValue;
use smol_str::SmolStr;

use super::summary::Reach;
use crate::model::{
    Event, Evidence, Millis, Priority, Time, Trigger, Verdict, VerdictKind, Violation,
};

/// Raised whenever an older release could not restore all that this one writes.
pub const FORMAT: u32 = 2;

/// The one field that the first line of every format has.
#[derive(Deserialize)]
pub struct Stamp {
    pub sentinel_backup: u32,
}

#[derive(Serialize, Deserialize)]
pub struct Header {
    pub sentinel_backup: u32,
    pub version: String,
    pub taken_at: i64,
    /// What the file leaves out. Zeros for a whole backup.
    pub after: Reach,
    pub reach: Reach,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Line {
    Record(RecordLine),
    Event(EventLine),
    Verdict(Box<VerdictLine>),
    End(Counts),
}

#[derive(Debug, Default, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub records: u64,
    pub events: u64,
    pub verdicts: u64,
}

#[derive(Serialize, Deserialize)]
pub struct RecordLine {
    pub table: String,
    pub key: String,
    pub value: Box<RawValue>,
}

#[derive(Serialize, Deserialize)]
pub struct EventLine {
    id: u64,
    event_type: SmolStr,
    timestamp: i64,
    source: SmolStr,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "exact")]
    value: Option<f64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    description: Option<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    tags: Vec<SmolStr>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    violation: Option<Box<Violation>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    imported: bool,
}

#[derive(Serialize, Deserialize)]
pub struct VerdictLine {
    id: u64,
    contract_id: u64,
    contract: SmolStr,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    device: Option<SmolStr>,
    kind: VerdictKind,
    at: i64,
    kept: bool,
    because: String,
    trigger: Option<TriggerPart>,
    evidence: Vec<EvidencePart>,
    priority: Priority,
    message: Option<String>,
    event_id: Option<u64>,
    downtime: Option<i64>,
    uncertain: bool,
}

#[derive(Serialize, Deserialize)]
struct TriggerPart {
    id: u64,
    event_type: SmolStr,
    timestamp: i64,
    #[serde(default, deserialize_with = "exact")]
    value: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct EvidencePart {
    term: SmolStr,
    holds: bool,
    needed: String,
    found: String,
    from: Option<i64>,
    times: Vec<i64>,
}

/// serde_json's own reading of a number can be off in the last digit.
fn exact<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<f64>, D::Error> {
    let Some(written) = Option::<&RawValue>::deserialize(deserializer)? else { return Ok(None) };
    let number = written.get().parse().ok().filter(|number: &f64| number.is_finite());
    number.map(Some).ok_or_else(|| de::Error::custom("not a finite number"))
}

impl From<Event> for EventLine {
    fn from(event: Event) -> Self {
        Self {
            timestamp: event.timestamp.0,
            id: event.id,
            event_type: event.event_type,
            source: event.source,
            value: event.value,
            description: event.description,
            tags: event.tags,
            key: event.key,
            violation: event.violation,
            imported: event.imported,
        }
    }
}

impl From<EventLine> for Event {
    fn from(line: EventLine) -> Self {
        Self {
            id: line.id,
            event_type: line.event_type,
            timestamp: Time(line.timestamp),
            description: line.description,
            tags: line.tags,
            value: line.value,
            source: line.source,
            key: line.key,
            violation: line.violation,
            imported: line.imported,
        }
    }
}

impl From<Verdict> for VerdictLine {
    fn from(verdict: Verdict) -> Self {
        let trigger = |Trigger { id, event_type, timestamp, value }| TriggerPart {
            id,
            event_type,
            timestamp: timestamp.0,
            value,
        };
        let evidence = |Evidence { term, holds, needed, found, from, times }| {
            let (from, times) = (from.map(|time| time.0), times.iter().map(|t| t.0).collect());
            EvidencePart { term, holds, needed, found, from, times }
        };
        Self {
            at: verdict.at.0,
            trigger: verdict.trigger.map(trigger),
            evidence: verdict.evidence.into_iter().map(evidence).collect(),
            downtime: verdict.downtime.map(|length| length.0),
            id: verdict.id,
            contract_id: verdict.contract_id,
            contract: verdict.contract,
            device: verdict.device,
            kind: verdict.kind,
            kept: verdict.kept,
            because: verdict.because,
            priority: verdict.priority,
            message: verdict.message,
            event_id: verdict.event_id,
            uncertain: verdict.uncertain,
        }
    }
}

impl From<VerdictLine> for Verdict {
    fn from(line: VerdictLine) -> Self {
        let trigger = |TriggerPart { id, event_type, timestamp, value }| Trigger {
            id,
            event_type,
            timestamp: Time(timestamp),
            value,
        };
        let evidence = |EvidencePart { term, holds, needed, found, from, times }| {
            let (from, times) = (from.map(Time), times.into_iter().map(Time).collect());
            Evidence { term, holds, needed, found, from, times }
        };
        Self {
            at: Time(line.at),
            trigger: line.trigger.map(trigger),
            evidence: line.evidence.into_iter().map(evidence).collect(),
            downtime: line.downtime.map(Millis),
            id: line.id,
            contract_id: line.contract_id,
            contract: line.contract,
            device: line.device,
            kind: line.kind,
            kept: line.kept,
            because: line.because,
            priority: line.priority,
            message: line.message,
            event_id: line.event_id,
            uncertain: line.uncertain,
        }
    }
}
