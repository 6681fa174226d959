//! Moves the engine through time: timers, downtime, pauses and steps of the clock.

use std::time::Duration;

use super::clock::{Clock, Reading};
use super::downtime::{Hold, NOTICEABLE};
use super::state::Alive;
use crate::engine::Engine;
use crate::model::{Millis, Time};
use crate::store::{Store, StoreError};

/// An unsynchronised clock that leaps further than this may be wrong, and ages no history.
const PLAUSIBLE_LEAP: Millis = Millis::DAY.times(30);

pub struct Timekeeper {
    reading: Reading,
    /// The engine's time. It trails the reading while the queue is worked through.
    now: Time,
    unproven: Millis,
    synchronised: bool,
    /// The network set the clock in the last run, and has yet to in this one.
    awaits_network: bool,
    hold: Option<Hold>,
    /// Nothing has been listened to since then.
    paused_since: Option<Time>,
}

impl Timekeeper {
    pub(super) fn start(clock: &Clock, engine: &mut Engine, alive: Option<Alive>) -> Self {
        let reading = clock.read();
        let unproven = alive.map(Alive::unproven).unwrap_or_default();
        let synchronised = clock.synchronised();
        let awaits_network = !synchronised && alive.is_some_and(|alive| alive.synchronised);
        let mut time = Self {
            reading,
            now: reading.time,
            unproven,
            synchronised,
            awaits_network,
            hold: None,
            paused_since: None,
        };
        time.note_leap(alive.map_or(Millis(0), |alive| time.now - alive.at), clock);
        let off_since =
            alive.map_or(time.now, |alive| alive.off_since.unwrap_or(alive.at).min(time.now));
        if alive.is_some() {
            time.begin_hold(off_since, reading.monotonic, Hold::LONGEST_AT_START, engine);
        }
        time
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn monotonic(&self) -> Duration {
        self.reading.monotonic
    }

    /// The time from which retention measures age.
    pub fn proven_now(&self) -> Time {
        self.now - self.unproven
    }

    /// Waiting for the backlog, or still judging it.
    pub fn is_holding(&self, engine: &Engine) -> bool {
        !self.is_paused() && engine.is_holding()
    }

    pub fn is_paused(&self) -> bool {
        self.paused_since.is_some()
    }

    /// Neither holding nor paused.
    pub fn is_running(&self, engine: &Engine) -> bool {
        !engine.is_holding() && !self.is_paused()
    }

    /// Whether the time that an event is stamped with now is likely to be wrong.
    pub fn clock_is_unset(&self) -> bool {
        self.reading.estimated || self.awaits_network
    }

    pub fn tags_delayed(&self) -> bool {
        self.hold.is_some_and(|hold| hold.tags_delayed)
    }

    /// A hold or a pause is still downtime, should Sentinel stop before it ends.
    pub(super) fn alive(&self) -> Alive {
        let off_since = self.hold.map(|hold| hold.off_since).or(self.paused_since);
        Alive {
            at: self.now,
            off_since,
            unproven_ms: self.unproven.0,
            synchronised: self.synchronised,
        }
    }

    /// Reads the clock, and tells the engine when it has stepped.
    pub fn observe(
        &mut self,
        clock: &Clock,
        engine: &mut Engine,
        store: &Store,
    ) -> Result<(), StoreError> {
        let reading = clock.read();
        let before = std::mem::replace(&mut self.reading, reading);
        let expected = before.at(reading.monotonic);
        let step = reading.time - expected;
        if reading.time < before.time {
            tracing::warn!(
                "The clock stepped back by {}; nothing is judged again",
                (expected - reading.time).roughly()
            );
            self.now = reading.time;
            engine.clock_stepped_back(self.now);
        } else if step > NOTICEABLE {
            tracing::warn!(
                "The clock stepped forward by {}, which counts as downtime",
                step.roughly()
            );
            self.now = reading.time;
            self.note_leap(step, clock);
            match self.hold {
                Some(hold) => self.begin_hold(
                    hold.off_since,
                    reading.monotonic,
                    Hold::LONGEST_AT_START,
                    engine,
                ),
                None if self.is_paused() => {}
                None => {
                    engine.hold(expected, self.now);
                    engine.release(self.now, store)?;
                }
            }
        }
        if clock.synchronised() {
            (self.synchronised, self.unproven, self.awaits_network) = (true, Millis(0), false);
        }
        Ok(())
    }

    /// Fires what is due by this monotonic time.
    pub fn move_on_to(
        &mut self,
        monotonic: Duration,
        engine: &mut Engine,
        store: &Store,
    ) -> Result<(), StoreError> {
        self.now = self.now.max(self.reading.at(monotonic));
        match self.hold {
            Some(hold) if hold.ends() <= monotonic => self.release(engine, store),
            None if !self.is_paused() => engine.advance(self.now, store),
            _ => Ok(()),
        }
    }

    /// The monotonic time at which there will next be something to do.
    pub fn next_wake(&self, engine: &Engine, now: Reading) -> Option<Duration> {
        match self.hold {
            Some(hold) => Some(hold.ends()),
            None if self.is_paused() => None,
            None => engine.next_due().map(|due| now.monotonic + (due - now.time).to_std()),
        }
    }

    pub fn heard_from_broker(&mut self, monotonic: Duration) {
        if let Some(hold) = &mut self.hold {
            hold.heard_from_broker(monotonic);
        }
    }

    pub fn release(&mut self, engine: &mut Engine, store: &Store) -> Result<(), StoreError> {
        let Some(hold) = self.hold.take() else { return Ok(()) };
        if hold.tags_delayed {
            tracing::info!(
                "Catching up after {} of downtime",
                (self.now - hold.off_since).roughly()
            );
        }
        engine.release(self.now, store)
    }

    pub fn pause(&mut self) {
        let off_since = self.hold.take().map_or(self.now, |hold| hold.off_since);
        self.paused_since.get_or_insert(off_since);
    }

    pub fn resume(&mut self, monotonic: Duration, engine: &mut Engine) {
        if let Some(off_since) = self.paused_since.take() {
            self.begin_hold(off_since, monotonic, Hold::LONGEST_AFTER_PAUSE, engine);
        }
    }

    fn begin_hold(
        &mut self,
        off_since: Time,
        monotonic: Duration,
        longest: Duration,
        engine: &mut Engine,
    ) {
        self.hold = Some(Hold::new(off_since, self.now, monotonic, longest));
        engine.hold(off_since, self.now);
    }

    fn note_leap(&mut self, leap: Millis, clock: &Clock) {
        if leap > PLAUSIBLE_LEAP && !clock.synchronised() {
            self.unproven = Millis(self.unproven.0.saturating_add(leap.0));
        }
    }
}
