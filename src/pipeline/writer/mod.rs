//! The one thread that changes state: it takes what has queued up, judges it, and commits once.

mod announce;
mod inputs;
mod positions;

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use self::positions::Positions;
use super::Intake;
use super::admission::Admission;
use super::input::{AfterCommit, Committed, Envelope, QUEUE_WEIGHT, Reply};
use super::loss::Loss;
use super::routine::Routine;
use super::shared::Shared;
use super::state::{self, Alive};
use super::timekeeping::Timekeeper;
use super::upkeep::Upkeep;
use super::verdict_log::VerdictLog;
use crate::engine::{ContractStatus, Engine};
use crate::model::{ContractId, Event, Preferences};
use crate::settings::RetentionSettings;
use crate::store::{RecordWrite, StoreError, StoreWriter};

/// A commit takes half of the queue at most, so that senders fill the other half meanwhile.
const COMMIT_WEIGHT: usize = QUEUE_WEIGHT / 2;
/// How soon an idle writer notices that the clock has stepped or the disk has filled.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
const READINGS_WAIT: Duration = Duration::from_secs(60);

pub struct Writer {
    shared: Arc<Shared>,
    disk: StoreWriter,
    engine: Engine,
    time: Timekeeper,
    upkeep: Upkeep,
    log: VerdictLog,
    batch: Batch,
    positions: Positions,
    /// The saves that have yet to be answered.
    saving: Vec<(ContractId, Reply<ContractStatus>)>,
    stopping: bool,
    readings_may_wait: bool,
    routine: Routine,
    /// The spans of history that a repair could not save.
    lost: Vec<Loss>,
}

/// What has been taken from the queue since the last commit.
#[derive(Default)]
struct Batch {
    admission: Admission,
    records: Vec<RecordWrite>,
    preferences: Option<Preferences>,
    after_commit: Vec<AfterCommit>,
    places: Vec<OwnedSemaphorePermit>,
    weight: usize,
    /// It holds more than routine readings.
    must_write: bool,
}

impl Writer {
    pub(super) fn new(
        shared: Arc<Shared>,
        disk: StoreWriter,
        mut engine: Engine,
        alive: Option<Alive>,
        retention: RetentionSettings,
        readings_may_wait: bool,
    ) -> Result<Self, StoreError> {
        let time = Timekeeper::start(&shared.clock, &mut engine, alive);
        shared.holding.send_replace(time.is_holding(&engine));
        Ok(Self {
            readings_may_wait,
            routine: Routine::under(&engine.definitions()),
            lost: Loss::load(&shared.store)?,
            upkeep: Upkeep::new(retention, &shared),
            shared,
            disk,
            engine,
            time,
            log: VerdictLog::default(),
            batch: Batch::default(),
            positions: Positions::default(),
            saving: Vec::new(),
            stopping: false,
        })
    }

    pub fn run(mut self, inputs: Receiver<Envelope>) -> Result<(), StoreError> {
        let outcome = self.serve(&inputs);
        self.log.flush();
        outcome
    }

    fn serve(&mut self, inputs: &Receiver<Envelope>) -> Result<(), StoreError> {
        let mut patience = Duration::ZERO;
        while !self.stopping {
            let mut next = match inputs.recv_timeout(patience) {
                Ok(envelope) => Some(envelope),
                Err(RecvTimeoutError::Timeout) => None,
                Err(RecvTimeoutError::Disconnected) => break,
            };
            self.time.observe(&self.shared.clock, &mut self.engine, &self.shared.store)?;
            self.watch_the_disk()?;
            let mut drained = true;
            while let Some(envelope) = next {
                self.take(envelope)?;
                drained = self.batch.weight < COMMIT_WEIGHT;
                next = if drained { inputs.try_recv().ok() } else { None };
            }
            // What is still queued arrived earlier, and may yet meet a deadline.
            if drained {
                self.move_on_to(self.shared.clock.monotonic())?;
            }
            self.finish_saves();
            let is_outsize = self.batch.weight > 4 * QUEUE_WEIGHT;
            self.commit()?;
            if is_outsize {
                return_free_memory();
            }
            if self.time.is_running(&self.engine) {
                self.upkeep.prune(&mut self.disk, &mut self.engine, &self.time)?;
            }
            // After the commit, so that a live event waits for one slice at most.
            patience = if self.search()? { Duration::ZERO } else { self.patience() };
        }
        Ok(())
    }

    fn move_on_to(&mut self, monotonic: Duration) -> Result<(), StoreError> {
        self.time.move_on_to(monotonic, &mut self.engine, &self.shared.store)
    }

    fn watch_the_disk(&mut self) -> Result<(), StoreError> {
        match self.upkeep.watch_room(&mut self.disk, &self.shared.intake, self.time.now()) {
            Some(notice) => self
                .engine
                .events(vec![notice], (self.time.now(), false), &self.shared.store)
                .map(drop),
            None => Ok(()),
        }
    }

    /// How long the writer may sleep. This is the appliance's one timer.
    fn patience(&self) -> Duration {
        let now = self.shared.clock.read();
        let timers = self.time.next_wake(&self.engine, now);
        let pruning = self.time.is_running(&self.engine).then(|| self.upkeep.prune_at());
        [
            timers,
            pruning,
            self.positions.due(),
            self.log.due(),
            self.upkeep.next_look_for_room(now.monotonic),
        ]
        .into_iter()
        .flatten()
        .map(|due| due.saturating_sub(now.monotonic))
        .fold(LONGEST_WAIT, Duration::min)
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        let batch = std::mem::take(&mut self.batch);
        let mut changes = self.engine.take_changes();
        let statuses = std::mem::take(&mut changes.statuses);
        let definitions_changed = changes.definitions_changed;
        if definitions_changed {
            self.routine = Routine::under(&self.engine.definitions());
        }
        let mut commit = state::commit_of(changes);
        Loss::mark_uncertain(&self.lost, &mut commit);
        let only_readings = !batch.must_write
            && batch.preferences.is_none()
            && commit.records.is_empty()
            && commit.verdicts.is_empty()
            && commit.events.iter().all(|event| event.source != Event::OWN_SOURCE);
        commit.records.extend(batch.records);
        let monotonic = self.shared.clock.monotonic();
        let is_due = self.stopping
            || self.upkeep.is_time_to_show_life(monotonic)
            || self.positions.due().is_some_and(|due| due <= monotonic)
            || (batch.must_write && self.disk.has_unwritten());
        commit.records.extend(self.upkeep.unsaved(
            &self.shared.unreadable,
            monotonic,
            self.stopping,
        ));
        if only_readings && !is_due && self.disk.show(&commit.events)? {
            self.positions.put(std::mem::take(&mut commit.records), monotonic + READINGS_WAIT);
            self.shared.metrics.stored(&commit);
            self.upkeep.stored(commit.events.len());
        } else if !commit.is_empty() || is_due {
            // Earlier than the commit's own records, which may replace them.
            commit.records.splice(..0, self.positions.take());
            commit.records.push(self.time.alive().record());
            let begun = Instant::now();
            self.disk.commit(&commit)?;
            self.shared.metrics.stored(&commit);
            self.shared.metrics.committed(begun.elapsed());
            self.upkeep.stored(commit.events.len());
            self.upkeep.committed(monotonic);
        }
        drop(batch.places);
        self.announce(&commit, statuses, definitions_changed, batch.preferences);
        let mut state =
            Committed { engine: &mut self.engine, store: &self.shared.store, now: self.time.now() };
        batch.after_commit.into_iter().for_each(|answer| answer(&mut state));
        self.log.write(&commit.verdicts, monotonic);
        Ok(())
    }
}

/// glibc would keep, for good, the hundreds of megabytes that one large batch can need.
#[allow(unsafe_code, reason = "the standard library has no such call")]
fn return_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and any thread may call it at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// However the writer ends, nobody may be left waiting for it.
impl Drop for Writer {
    fn drop(&mut self) {
        self.shared.intake.send_replace(Intake::Stopping);
        self.shared.room_in_queue.close();
        self.shared.holding.send_replace(false);
    }
}
