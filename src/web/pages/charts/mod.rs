//! Pictures of history.

mod axis;
mod calendar;
mod lanes;
mod periods;
mod strip;
mod subjects;
mod timeline;

pub use axis::Span;
pub use calendar::Calendar;
pub use periods::Days;
pub use strip::Strip;
pub use subjects::Subject;
pub use timeline::Timeline;
