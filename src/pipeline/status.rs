//! How the pipeline is doing, for the API and the pages.

use serde::Serialize;
use utoipa::ToSchema;

use super::Refusal;
use super::wear::Wear;
use crate::model::Time;

/// Whether events are being taken, and why not.
#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(tag = "state", content = "reason", rename_all = "snake_case")]
pub enum Intake {
    Open,
    DiskFull(String),
    Paused(String),
    Stopping,
}

impl Intake {
    /// What a sender of events is told.
    pub fn refusal(&self) -> Option<Refusal> {
        match self {
            Self::Open => None,
            Self::DiskFull(reason) => Some(Refusal::DiskFull(reason.clone())),
            Self::Paused(reason) => Some(Refusal::Unavailable(reason.clone())),
            Self::Stopping => Some(Refusal::stopping()),
        }
    }
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct PipelineStatus {
    pub intake: Intake,
    /// Roughly the number of events that wait for the writer.
    pub queue_depth: usize,
    pub clock: ClockStatus,
    /// Checks and triggers are waiting for the broker's backlog.
    pub holding: bool,
    pub workers: Vec<Worker>,
    #[serde(flatten)]
    pub wear: Wear,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct ClockStatus {
    pub now: Time,
    pub time_zone: String,
    pub synchronised: bool,
}

/// A consumer of the log.
#[derive(Debug, Clone, Default, PartialEq, Serialize, ToSchema)]
pub struct Worker {
    pub name: String,
    /// The id of the last event or verdict that it has dealt with.
    pub position: u64,
    pub backlog: u64,
    pub last_run: Option<Time>,
}
