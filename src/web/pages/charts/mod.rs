//! Pictures of history.

mod calendar;
mod timeline;

pub use calendar::Calendar;
pub use timeline::Timeline;
