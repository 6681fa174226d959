//! One thing that people are to be told. It points into the log, and is put into words when sent.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use utoipa::ToSchema;

use crate::model::{ContractId, Event, EventId, Millis, Priority, Time, Verdict, VerdictId};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = MessageKind)]
pub enum Kind {
    #[default]
    Violation,
    Reminder,
    /// A contract whose violation was sent is kept again.
    Recovery,
    Warning,
    /// Any other event tagged `notification`.
    Notice,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Item {
    pub kind: Kind,
    pub contract: Option<ContractId>,
    /// The contract's name, or a notice's event type.
    pub name: SmolStr,
    pub priority: Priority,
    /// The latest violation.
    pub verdict: Option<VerdictId>,
    /// The latest warning or notice.
    pub event: Option<EventId>,
    /// How many violations, warnings or notices are news. A reminder has none.
    pub count: u64,
    pub first_at: Time,
    pub at: Time,
    /// The verdict that has found the contract kept since.
    pub kept: Option<Judged>,
    /// How long Sentinel had not been running, when some of this fell due meanwhile.
    pub downtime: Option<Millis>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Judged {
    pub verdict: VerdictId,
    pub at: Time,
}

impl From<&Verdict> for Judged {
    fn from(verdict: &Verdict) -> Self {
        Self { verdict: verdict.id, at: verdict.at }
    }
}

impl Item {
    pub fn violation(verdict: &Verdict) -> Self {
        Self {
            contract: Some(verdict.contract_id),
            name: verdict.contract.clone(),
            priority: verdict.priority,
            verdict: Some(verdict.id),
            count: 1,
            first_at: verdict.at,
            at: verdict.at,
            downtime: verdict.downtime,
            ..Self::default()
        }
    }

    /// An event has no priority of its own, so a tag that names one stands in.
    pub fn notice(event: &Event) -> Self {
        let tagged = Priority::ALL.into_iter().rfind(|priority| event.has_tag(priority.name()));
        Self {
            kind: Kind::Notice,
            name: event.event_type.clone(),
            priority: tagged.unwrap_or_default(),
            event: Some(event.id),
            count: 1,
            first_at: event.timestamp,
            at: event.timestamp,
            ..Self::default()
        }
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.kind, self.contract) == (other.kind, other.contract)
            && (self.contract.is_some()
                || (&self.name, self.priority) == (&other.name, other.priority))
    }

    /// Makes this stand for `earlier` too.
    pub fn absorb(&mut self, earlier: &Self) {
        if earlier.count > 0 {
            self.first_at =
                if self.count > 0 { self.first_at.min(earlier.first_at) } else { earlier.first_at };
            self.count += earlier.count;
        }
        self.downtime = self.downtime.max(earlier.downtime);
    }
}
