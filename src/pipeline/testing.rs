//! A real pipeline on a real store, with a clock that the test moves.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;

use super::clock::ClockSource;
use super::start::WriterThread;
use super::{Options, Pipeline};
use crate::model::{Millis, Preferences, Time};
use crate::settings::RetentionSettings;

#[derive(Clone)]
pub struct ManualClock(Arc<Mutex<Hands>>);

struct Hands {
    wall: Time,
    monotonic: Duration,
    synchronised: bool,
}

impl ManualClock {
    pub fn new(wall: Time) -> Self {
        Self(Arc::new(Mutex::new(Hands { wall, monotonic: Duration::ZERO, synchronised: true })))
    }

    pub fn pass(&self, length: Millis) {
        let mut hands = self.0.lock();
        hands.wall = hands.wall + length;
        hands.monotonic += length.to_std();
    }

    /// Sets the wall clock with no time passing.
    pub fn step_to(&self, wall: Time) {
        self.0.lock().wall = wall;
    }

    pub fn set_synchronised(&self, synchronised: bool) {
        self.0.lock().synchronised = synchronised;
    }
}

impl ClockSource for ManualClock {
    fn wall(&self) -> Time {
        self.0.lock().wall
    }

    fn monotonic(&self) -> Duration {
        self.0.lock().monotonic
    }

    fn synchronised(&self) -> bool {
        self.0.lock().synchronised
    }
}

pub struct TestPipeline {
    pub pipeline: Pipeline,
    pub clock: ManualClock,
    pub folder: TempDir,
    writer: WriterThread,
}

impl TestPipeline {
    /// Starts on an empty store, in UTC.
    pub fn start(now: Time) -> Self {
        Self::open(tempfile::tempdir().unwrap(), ManualClock::new(now))
    }

    fn open(folder: TempDir, clock: ManualClock) -> Self {
        let options = Options {
            clock: Box::new(clock.clone()),
            readings_may_wait: true,
            preferences: Preferences {
                time_zone: Some("UTC".to_owned()),
                ..Preferences::default()
            },
            retention: RetentionSettings::default(),
        };
        let (pipeline, writer) =
            super::start(crate::store::open(folder.path()).unwrap(), options).unwrap();
        Self { pipeline, clock, folder, writer }
    }

    /// Lets time pass until `time`, and waits for the writer to fire what fell due.
    pub async fn set_time(&self, time: Time) {
        // The writer must see each step of the clock apart from the time that passes after it.
        self.pipeline.marker().await.unwrap();
        self.clock.pass(time - self.clock.wall());
        self.pipeline.marker().await.unwrap();
    }

    /// Stops, and starts again with the wall clock at `boot`, holding for the backlog.
    /// Every other clone of the pipeline must have been dropped.
    pub async fn restart_at(self, boot: Time) -> Self {
        let Self { pipeline, clock, folder, writer } = self;
        writer.stop().await.unwrap();
        drop(pipeline);
        clock.step_to(boot);
        Self::open(folder, clock)
    }

    /// Stops and starts at once, with no backlog to wait for.
    pub async fn restart(self) -> Self {
        let now = self.clock.wall();
        let restarted = self.restart_at(now).await;
        restarted.pipeline.backlog_is_in();
        restarted.pipeline.marker().await.unwrap();
        restarted
    }
}
