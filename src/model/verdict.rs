//! A judgement of one contract at one instant, with its reasons.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use utoipa::ToSchema;

use super::{ContractId, Event, EventId, Millis, Position, Priority, Time, Violation};

pub type VerdictId = u64;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum VerdictKind {
    #[default]
    Triggered,
    Open,
    Deadline,
    Standing,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Verdict {
    /// Assigned in the order of judging, from 1 and without gaps.
    #[schema(value_type = u64)]
    pub id: VerdictId,
    #[schema(value_type = u64)]
    pub contract_id: ContractId,
    /// The contract's name when it was judged.
    #[schema(value_type = String)]
    pub contract: SmolStr,
    /// The device that was judged, under a contract that is judged for each device.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub device: Option<SmolStr>,
    pub kind: VerdictKind,
    pub at: Time,
    pub kept: bool,
    pub because: String,
    /// The event that was judged, or that started the wait. An open contract's check has none.
    pub trigger: Option<Trigger>,
    pub evidence: Vec<Evidence>,
    pub priority: Priority,
    /// A violation's `violation_message`, filled in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// The `contract:invalidation` event that a violation appended.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u64>)]
    pub event_id: Option<EventId>,
    /// How long Sentinel had not been running, when this fell due meanwhile.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub downtime: Option<Millis>,
    /// The violation involves an event whose true time is unknown, or history that was lost.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Trigger {
    /// 0 for a heartbeat's wait that began when its contract was saved.
    #[schema(value_type = u64)]
    pub id: EventId,
    #[schema(value_type = String)]
    pub event_type: SmolStr,
    pub timestamp: Time,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub value: Option<f64>,
}

/// What one term of a rule needed, and what it found.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Evidence {
    /// The term in the rule language, with its `NOT` and its window.
    #[schema(value_type = String)]
    pub term: SmolStr,
    /// Whether the term, with its `NOT`, was true.
    pub holds: bool,
    /// As in "2 × exercise in the 6 h before 18:45".
    pub needed: String,
    /// As in "1, at 14:02".
    pub found: String,
    /// Where the term's window began.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub from: Option<Time>,
    /// The latest few events that counted, oldest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub times: Vec<Time>,
}

impl From<&Event> for Trigger {
    fn from(event: &Event) -> Self {
        Self {
            id: event.id,
            event_type: event.event_type.clone(),
            timestamp: event.timestamp,
            value: event.value,
        }
    }
}

/// A contract's name, with the device that is meant.
pub fn title_of(contract: &str, device: Option<&str>) -> String {
    device.map_or(contract.to_owned(), |device| format!("{contract}: {device}"))
}

impl Verdict {
    /// The earliest time that it looked at: its trigger's, or the start of a window.
    pub fn window_start(&self) -> Option<Time> {
        let starts = self.evidence.iter().filter_map(|term| term.from);
        starts.chain(self.trigger.as_ref().map(|trigger| trigger.timestamp)).min()
    }

    /// Its contract's name, with its device.
    pub fn title(&self) -> String {
        title_of(&self.contract, self.device.as_deref())
    }

    pub fn position(&self) -> Position {
        Position { time: self.at, id: self.id }
    }

    /// The event that stands for this verdict in history, when it is a violation.
    pub fn violation_event(&self) -> Option<Event> {
        let chained =
            self.trigger.as_ref().is_some_and(|t| t.id != 0 && t.event_type == Event::VIOLATION);
        (!self.kept).then(|| Event {
            id: self.event_id.unwrap_or_default(),
            description: Some(format!("Contract: {} rendered invalid", self.contract)),
            tags: Event::VIOLATION_TAGS.map(SmolStr::new_static).into(),
            source: SmolStr::new_static(Event::OWN_SOURCE),
            violation: Some(Box::new(Violation {
                contract: self.contract.clone(),
                contract_id: self.contract_id,
                verdict_id: self.id,
                device: self.device.clone(),
                priority: self.priority,
                message: self.message.clone(),
                because: self.because.clone(),
                uncertain: self.uncertain,
                chained,
            })),
            ..Event::new(SmolStr::new_static(Event::VIOLATION), self.at)
        })
    }
}
