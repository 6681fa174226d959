//! The wait for the broker's backlog after Sentinel was not listening.

use std::time::Duration;

use crate::model::{Millis, Time};

/// The backlog is taken to be in when nothing has arrived for this long.
const QUIET: Duration = Duration::from_secs(5);
/// A gap of more than this is downtime, after which a message's time of arrival says little.
pub const NOTICEABLE: Millis = Millis::MINUTE;

#[derive(Debug, Clone, Copy)]
pub struct Hold {
    pub off_since: Time,
    /// Messages with no time of their own are tagged `delayed`.
    pub tags_delayed: bool,
    quiet_at: Duration,
    /// A busy broker that never returns the marker must not hold verdicts for ever.
    gives_up_at: Duration,
}

impl Hold {
    pub const LONGEST_AT_START: Duration = Duration::from_secs(300);
    /// No marker follows a pause, and the broker is already connected.
    pub const LONGEST_AFTER_PAUSE: Duration = Duration::from_secs(2);

    pub fn new(off_since: Time, now: Time, monotonic: Duration, longest: Duration) -> Self {
        Self {
            off_since,
            tags_delayed: now - off_since > NOTICEABLE,
            quiet_at: monotonic + QUIET,
            gives_up_at: monotonic + longest,
        }
    }

    pub fn heard_from_broker(&mut self, monotonic: Duration) {
        self.quiet_at = monotonic + QUIET;
    }

    /// The monotonic time at which to stop waiting.
    pub fn ends(&self) -> Duration {
        self.quiet_at.min(self.gives_up_at)
    }
}
