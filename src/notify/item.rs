//! One thing that people are to be told. It points into the log, and is put into words when sent.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;
use utoipa::ToSchema;

use crate::model::{
    AllClear, ContractId, Event, EventId, InstanceId, Millis, Priority, Time, Verdict, VerdictId,
    title_of,
};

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
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<SmolStr>,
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
    /// How it has been put right since.
    pub kept: Option<AllClear>,
    /// How long Sentinel had not been running, when some of this fell due meanwhile.
    pub downtime: Option<Millis>,
}

impl Item {
    pub fn violation(verdict: &Verdict) -> Self {
        Self {
            contract: Some(verdict.contract_id),
            device: verdict.device.clone(),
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

    pub fn instance(&self) -> Option<InstanceId> {
        Some(InstanceId { contract: self.contract?, device: self.device.clone() })
    }

    /// Its name, with its device.
    pub fn subject(&self) -> String {
        title_of(&self.name, self.device.as_deref())
    }

    pub fn is_like(&self, other: &Self) -> bool {
        (self.kind, self.instance()) == (other.kind, other.instance())
            && (self.contract.is_some()
                || (&self.name, self.priority) == (&other.name, other.priority))
    }

    /// Makes this stand for `earlier` too.
    pub fn absorb(&mut self, earlier: &Self) {
        if earlier.count > 0 {
            self.first_at =
                if self.count > 0 { self.first_at.min(earlier.first_at) } else { earlier.first_at };
            // The violation that is told in full is the latest in time.
            if self.count > 0 && self.at < earlier.at {
                (self.at, self.verdict) = (earlier.at, earlier.verdict);
            }
            self.count += earlier.count;
        }
        self.downtime = self.downtime.max(earlier.downtime);
    }
}
