//! How a contract stands. The engine alone works this out, and everything else shows it.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{
    ContractId, ContractSpec, Millis, Order, Position, Time, Verdict, VerdictId, VerdictQuery,
};

/// What is judged: a contract, and one of its devices if it is judged for each.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct InstanceId {
    pub contract: ContractId,
    pub device: Option<SmolStr>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Status {
    /// What the `state` topic and `KEPT` go by.
    pub kept: Option<bool>,
    pub latest: Option<Latest>,
    /// When the trouble began, while it is still there.
    pub since: Option<Time>,
    /// How the last trouble was put right, unless it only stopped being watched.
    pub all_clear: Option<AllClear>,
    /// The next check, or the end of the wait.
    pub due: Option<Time>,
    pub waiting_since: Option<Time>,
    /// The wait is for a heartbeat, and whether one began it.
    pub heartbeat_heard: Option<bool>,
}

/// The verdict with the latest time, which a late event's is not.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Latest {
    pub at: Time,
    pub kept: bool,
    /// Format 1 did not store it.
    pub verdict: Option<VerdictId>,
}

/// A kept verdict after a violation, or a goal that was met late.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AllClear {
    pub at: Time,
    pub verdict: Option<VerdictId>,
    /// How long a goal that was met late took.
    pub took: Option<Millis>,
    /// The last verdict that had been given by then.
    pub after: VerdictId,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ContractState {
    Paused,
    NotStarted,
    Ended,
    /// A deadline is running.
    Waiting,
    /// It has had no verdict yet.
    Unjudged,
    Kept,
    Violated,
}

impl Status {
    pub fn ongoing(&self) -> bool {
        self.since.is_some()
    }

    /// What makes a change one for better or worse.
    pub fn outcome(&self) -> (Option<bool>, bool) {
        (self.kept, self.ongoing())
    }

    pub fn state(&self, spec: &ContractSpec, now: Time) -> ContractState {
        match self.kept {
            _ if !spec.enabled => ContractState::Paused,
            _ if !spec.is_wanted(now) => ContractState::Ended,
            _ if !spec.is_active(now) => ContractState::NotStarted,
            _ if self.waiting_since.is_some() => ContractState::Waiting,
            None => ContractState::Unjudged,
            Some(true) => ContractState::Kept,
            Some(false) => ContractState::Violated,
        }
    }
}

impl InstanceId {
    pub fn verdicts(&self, range: Range<Position>, order: Order) -> VerdictQuery {
        let (contract, device) = (Some(self.contract), self.device.clone());
        VerdictQuery { contract, device, kept: None, range, order }
    }

    /// A contract's own instance stands for all of its devices.
    pub fn includes(&self, other: &Self) -> bool {
        self.contract == other.contract && (self.device.is_none() || self.device == other.device)
    }
}

impl From<Latest> for AllClear {
    fn from(Latest { at, verdict, .. }: Latest) -> Self {
        Self { at, verdict, took: None, after: verdict.unwrap_or_default() }
    }
}

impl From<&Verdict> for Latest {
    fn from(verdict: &Verdict) -> Self {
        Self { at: verdict.at, kept: verdict.kept, verdict: Some(verdict.id) }
    }
}

impl From<ContractId> for InstanceId {
    fn from(contract: ContractId) -> Self {
        Self { contract, device: None }
    }
}

impl From<&Verdict> for InstanceId {
    fn from(verdict: &Verdict) -> Self {
        Self { contract: verdict.contract_id, device: verdict.device.clone() }
    }
}

/// As a record's key: `7`, or `7/front_door`.
impl fmt::Display for InstanceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.contract)?;
        self.device.iter().try_for_each(|device| write!(f, "/{device}"))
    }
}

impl FromStr for InstanceId {
    type Err = std::num::ParseIntError;

    fn from_str(key: &str) -> Result<Self, Self::Err> {
        let (contract, device) =
            key.split_once('/').map_or((key, None), |(id, name)| (id, Some(name)));
        Ok(Self { contract: contract.parse()?, device: device.map(SmolStr::from) })
    }
}
