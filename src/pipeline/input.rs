//! What goes down the queue, and what comes back.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use serde::Serialize;
use tokio::sync::{OwnedSemaphorePermit, oneshot};

use crate::engine::{ContractStatus, Engine, ReadAhead};
use crate::model::{
    ContractId, ContractSpec, Event, EventId, InstanceId, Invalid, Preferences, Time, VerdictId,
};
use crate::store::{Head, RecordWrite, Store};
use crate::tasks::Interrupted;

/// The queue's size, in small events.
pub const QUEUE_WEIGHT: usize = 8_192;
/// This much text weighs as much as one small event.
const BYTES_PER_WEIGHT: usize = 256;

/// Events and records for one atomic commit.
#[derive(Default)]
pub struct Submission {
    pub events: Vec<Event>,
    pub records: Vec<RecordWrite>,
    pub origin: Origin,
    /// Nobody is told that it was stored, so its commit may wait if it is routine.
    pub is_unpromised: bool,
    /// How many of the events are from messages before the last, which alone may be too much to judge.
    pub before_last_message: usize,
}

impl Submission {
    pub fn live(events: Vec<Event>) -> Self {
        Self { events, ..Self::default() }
    }

    /// One of Sentinel's own notices.
    pub fn own(notice: Event) -> Self {
        Self { origin: Origin::Own, ..Self::live(vec![notice]) }
    }

    /// Its share of the queue. One that is larger than the queue takes all of it.
    pub(super) fn weight(&self) -> usize {
        let text: usize =
            self.events.iter().filter_map(|e| e.description.as_ref()).map(String::len).sum();
        (self.events.len() + self.records.len() + text / BYTES_PER_WEIGHT).clamp(1, QUEUE_WEIGHT)
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Origin {
    #[default]
    Live,
    /// From the broker, and so perhaps from its backlog.
    Broker,
    Sensor,
    /// History, which is never judged.
    Import,
    /// Sentinel's own notices, which are taken even when the disk is nearly full.
    Own,
}

/// What became of each event of a submission, in order.
#[derive(Debug, Default)]
pub struct Receipt {
    pub events: Vec<Stored>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Stored {
    /// Absent when the event was skipped because its key had been seen.
    #[schema(value_type = Option<u64>)]
    pub id: Option<EventId>,
    pub timestamp: Time,
}

/// Proof that everything accepted before it is on disk.
#[derive(Debug, Clone, Copy)]
pub struct Marker {
    pub id: u64,
    pub round_trip: Duration,
    pub head: Head,
}

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Refusal {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("There is no such contract. It may have been deleted.")]
    NotFound,
    #[error(
        "This contract has no such device. Check its spelling in the contract's list of devices."
    )]
    NoSuchDevice,
    #[error("{0}")]
    DiskFull(String),
    #[error("{0}")]
    Unavailable(String),
}

impl Refusal {
    pub(super) fn stopping() -> Self {
        Self::Unavailable("Sentinel is stopping. Try again once it has restarted.".to_owned())
    }
}

impl From<Interrupted> for Refusal {
    fn from(interrupted: Interrupted) -> Self {
        Self::Unavailable(interrupted.to_string())
    }
}

pub type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

/// An answer that is ready once its input's commit is on disk.
#[derive(Debug)]
pub struct Pending<T = Receipt>(pub(super) oneshot::Receiver<Result<T, Refusal>>);

impl<T> Future for Pending<T> {
    type Output = Result<T, Refusal>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0)
            .poll(context)
            .map(|reply| reply.unwrap_or_else(|_| Err(Refusal::stopping())))
    }
}

/// The state just after a commit.
pub struct Committed<'a> {
    pub engine: &'a mut Engine,
    pub store: &'a Store,
    pub now: Time,
}

pub type AfterCommit = Box<dyn FnOnce(&mut Committed<'_>) + Send>;

pub enum Input {
    /// A `patient` sender has no way to try again, so it is never refused for lack of room.
    Submit {
        submission: Submission,
        patient: bool,
        reply: Reply<Receipt>,
    },
    WriteSoon(RecordWrite),
    SaveContract(Option<ContractId>, Box<ContractSpec>, Reply<ContractStatus>),
    DeleteContract(ContractId, Reply<()>),
    ForgetDevice(ContractId, String, Reply<()>),
    /// Of one instance or of all, and up to a verdict or all so far.
    Acknowledge(Option<InstanceId>, Option<VerdictId>, Reply<()>),
    TakeBack(Box<Event>, Reply<()>),
    ImportEnded,
    SavePreferences(Preferences, Reply<()>),
    Inspect(AfterCommit),
    /// Writes the readings that wait.
    Flush,
    /// With how many events had been removed from the store when the reading began.
    ReadAhead(ReadAhead, u64),
    BacklogIsIn,
    Pause,
    Resume,
    Stop,
}

pub struct Envelope {
    pub input: Input,
    /// The monotonic time of arrival, so that a slow disk makes no event late.
    pub arrived: Duration,
    /// Its place in the queue, held until it is committed.
    pub place: Option<OwnedSemaphorePermit>,
}
