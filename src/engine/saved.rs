//! What the engine hands over to be stored, and takes back at the next start.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::schedule::Checks;
use crate::model::{
    AllClear, Contract, ContractId, Event, EventId, InstanceId, Latest, Locality, Millis, Position,
    Status, Time, Trigger, Verdict, VerdictId,
};

pub struct Start {
    pub locality: Locality,
    pub contracts: Vec<SavedContract>,
    pub devices: Vec<(InstanceId, SavedDevice)>,
    /// The earliest timestamp in the store.
    pub oldest: Option<Time>,
    pub progress: Progress,
    pub last_event: EventId,
    pub last_verdict: VerdictId,
}

/// Everything that some inputs caused, for one atomic commit.
#[derive(Debug, Default)]
pub struct Changes {
    pub events: Vec<Event>,
    pub verdicts: Vec<Verdict>,
    /// `None` for a contract that was deleted.
    pub contracts: Vec<(ContractId, Option<SavedContract>)>,
    /// `None` for a device that has left its contract.
    pub devices: Vec<(InstanceId, Option<SavedDevice>)>,
    /// In order, with `None` for an instance that is gone.
    pub statuses: Vec<(InstanceId, Option<Status>)>,
    pub progress: Option<Progress>,
    pub definitions_changed: bool,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SavedContract {
    /// Its `next_run_date` is the schedule's anchor.
    pub contract: Contract,
    #[serde(default)]
    pub(super) state: State,
}

/// One device of a contract with `FOR EACH`.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SavedDevice(pub(super) State);

/// What judging has left on one instance.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct State {
    /// Events that arrived before the contract was created do not trigger it.
    pub first_event: EventId,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest: Option<Latest>,
    /// The first of the violations that `latest` follows without a break.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// The trouble is over, although `latest` is a violation.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub ended: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub all_clear: Option<AllClear>,
    #[serde(skip_serializing_if = "Checks::is_unused")]
    pub checks: Checks,
    /// In order. Only a late trigger adds a second, which is then already overdue.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub waits: Vec<Wait>,
    /// Of the waits that have had their verdict, the one that ended last.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_wait: Option<Range<Position>>,
    /// What the clock said when a wait last had its verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wait_judged_at: Option<Time>,
    /// The due time or deadline for which a warning has been considered.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warned: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub paused_since: Option<Time>,
    /// The latest few, so that a late trigger from such a time is not judged.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub pauses: Vec<Range<Time>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub credits: Vec<Credit>,
    /// The step of the last standing verdict, or of the guard's last change. None before it is
    /// judged again. A log that has had no step yet has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub settled: Option<Position>,
    /// The guard is off, or the contract has yet to take its first step.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub unwatched: bool,
    /// The steps at which late events began a `FOR`, and when those events arrived.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub graces: Vec<(Position, Time)>,
    /// History before this has yet to be searched for devices.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub unsearched: Option<Position>,
    /// A device could not join for lack of room, and that has been said.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub overflowed: bool,
}

/// An event that sets a contract to work.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Cause {
    pub trigger: Trigger,
    #[serde(default)]
    pub delayed: bool,
    /// When it arrived, if it came late from a device.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arrived: Option<Time>,
}

impl From<&Event> for Cause {
    fn from(event: &Event) -> Self {
        Self { trigger: event.into(), delayed: event.has_tag(Event::DELAYED_TAG), arrived: None }
    }
}

impl Cause {
    pub fn position(&self) -> Position {
        Position { time: self.trigger.timestamp, id: self.trigger.id }
    }

    /// False for a wait that no event began.
    pub fn is_event(&self) -> bool {
        self.trigger.id != 0
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Wait {
    pub cause: Cause,
    /// The first place in history that counts towards the goal.
    pub from: Position,
    pub deadline: Time,
    /// The latest trigger during the wait. Should a late event show that the wait had ended by
    /// then, it starts the next.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub passed_over: Option<Cause>,
    /// Where the guard went off. Unless the goal was met before, the wait has no verdict.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cut: Option<Position>,
}

/// A `delayed` event that one contract counts before a held due time, and not where it is stored.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Credit {
    pub stored: Position,
    pub counted: Time,
    /// The rule's selectors that the event matches.
    pub selectors: Vec<SmolStr>,
}

/// What the engine must not forget besides its contracts.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    pub(super) last_contract: ContractId,
    /// Present from the start of a hold until all that it held back is judged.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) outage: Option<Outage>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) backlog: Vec<Backlog>,
    /// The first event in history, which may since have been pruned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) origin: Option<Position>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Outage {
    pub off: Range<Time>,
    /// Less than `off` spans when Sentinel ran for a moment in between.
    pub length: Millis,
    /// The first `delayed` event that arrived after it.
    #[serde(default)]
    pub first_delayed: Option<Position>,
}

/// Live events that are stored and not yet judged.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Backlog {
    pub ids: Range<EventId>,
    /// Where in history the remaining ones lie.
    pub places: Range<Position>,
    /// Later events start another backlog.
    #[serde(default)]
    pub sealed: bool,
    #[serde(default)]
    pub from_device: bool,
}
