//! The appliance's clock, which stays usable when the system's is wrong.

use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::model::{Millis, Time};

/// A system clock less far behind than this is only jittering.
const JITTER: Millis = Millis::SECOND;
/// After a step back of up to this much, time stands still until the system clock has caught up,
/// so that events keep their order.
const LONGEST_STANDSTILL: Millis = Millis::MINUTE.times(5);

/// The operating system's clocks, or a test's.
pub trait ClockSource: Send + Sync {
    fn wall(&self) -> Time;
    fn monotonic(&self) -> Duration;
    fn synchronised(&self) -> bool;
}

pub struct SystemClock(Instant);

impl Default for SystemClock {
    fn default() -> Self {
        Self(Instant::now())
    }
}

impl ClockSource for SystemClock {
    fn wall(&self) -> Time {
        jiff::Timestamp::now().into()
    }

    fn monotonic(&self) -> Duration {
        self.0.elapsed()
    }

    /// The kernel's error bound sits at 16 s until a time daemon lowers it.
    #[expect(unsafe_code, reason = "no crate in use wraps `adjtimex`")]
    fn synchronised(&self) -> bool {
        // SAFETY: `timex` is plain integers, and with `modes` zero the call only fills it in.
        let (state, timex) = unsafe {
            let mut timex: libc::timex = std::mem::zeroed();
            (libc::adjtimex(&raw mut timex), timex)
        };
        state >= 0 && timex.maxerror < 16_000_000
    }
}

/// The time, and the monotonic time at which it was read.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub time: Time,
    pub monotonic: Duration,
    /// The system clock is plainly wrong, so this is counted on from the last time known.
    pub estimated: bool,
}

impl Reading {
    /// What the time was, or will be, at another monotonic time if the clock does not step.
    pub fn at(self, monotonic: Duration) -> Time {
        match monotonic.checked_sub(self.monotonic) {
            Some(later) => self.time + later.into(),
            None => self.time - Millis::from(self.monotonic.saturating_sub(monotonic)),
        }
    }
}

pub struct Clock {
    source: Box<dyn ClockSource>,
    state: Mutex<State>,
}

struct State {
    /// The last reading at which the system clock was believed.
    believed: Reading,
    latest: Time,
}

impl Clock {
    /// `recorded` is the newest time that Sentinel has written down.
    pub fn new(source: Box<dyn ClockSource>, recorded: Option<Time>) -> Self {
        let time = recorded.unwrap_or_else(|| source.wall());
        let believed = Reading { time, monotonic: source.monotonic(), estimated: false };
        Self { source, state: Mutex::new(State { believed, latest: time }) }
    }

    pub fn read(&self) -> Reading {
        let mut state = self.state.lock();
        let (wall, monotonic) = (self.source.wall(), self.source.monotonic());
        let expected = state.believed.at(monotonic);
        let mut time = wall;
        let estimated = wall < expected - JITTER && !self.source.synchronised();
        if estimated {
            time = expected;
        } else {
            state.believed = Reading { time, monotonic, estimated };
        }
        if state.latest - time <= LONGEST_STANDSTILL {
            time = time.max(state.latest);
        }
        state.latest = time;
        Reading { time, monotonic, estimated }
    }

    pub fn monotonic(&self) -> Duration {
        self.source.monotonic()
    }

    pub fn synchronised(&self) -> bool {
        self.source.synchronised()
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::ManualClock;
    use super::*;

    const NOON: Time = Time(1_736_942_400_000);

    fn clock(wall: Time, recorded: Time) -> (ManualClock, Clock) {
        let source = ManualClock::new(wall);
        (source.clone(), Clock::new(Box::new(source), Some(recorded)))
    }

    #[test]
    fn an_unsynchronised_clock_in_the_past_gives_way_to_the_recorded_time() {
        let (source, clock) = clock(NOON - Millis::DAY, NOON);
        source.set_synchronised(false);
        source.pass(Millis::MINUTE);
        assert_eq!(clock.read().time, NOON + Millis::MINUTE);
        source.step_to(NOON + Millis::HOUR);
        assert_eq!(clock.read().time, NOON + Millis::HOUR);
        source.step_to(Time(0));
        source.pass(Millis::SECOND);
        assert_eq!(clock.read().time, NOON + Millis::HOUR + Millis::SECOND);
    }

    #[test]
    fn a_synchronised_clock_is_believed_even_in_the_past() {
        let (_, clock) = clock(NOON - Millis::DAY, NOON);
        assert_eq!(clock.read().time, NOON - Millis::DAY);
    }

    #[test]
    fn time_stands_still_over_a_small_step_back() {
        let (source, clock) = clock(NOON, NOON);
        source.step_to(NOON - Millis::MINUTE);
        assert_eq!(clock.read().time, NOON);
        source.pass(Millis::SECOND.times(61));
        assert_eq!(clock.read().time, NOON + Millis::SECOND);
    }
}
