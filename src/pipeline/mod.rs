//! The one queue and the one writer, through which every change goes.

mod admission;
mod clock;
mod downtime;
mod handle;
mod input;
mod loss;
mod metrics;
mod published;
mod routine;
mod shared;
mod start;
pub mod state;
mod status;
mod statuses;
#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests;
mod timekeeping;
mod unreadable;
mod upkeep;
mod verdict_log;
mod wear;
mod writer;

pub use clock::SystemClock;
pub use handle::Pipeline;
pub use input::{Marker, Origin, Pending, Receipt, Refusal, Stored, Submission};
pub use loss::Loss;
pub use metrics::Metrics;
pub use start::{Options, WriterError, start};
pub use status::{ClockStatus, Intake, PipelineStatus, Worker};
pub use statuses::Statuses;
pub use unreadable::{Unreadable, UnreadableMessage};
