//! The one thread that changes state: it takes what has queued up, judges it, and commits once.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use tokio::sync::OwnedSemaphorePermit;

use super::admission::Admission;
use super::input::{AfterCommit, Committed, Envelope, Input, QUEUE_WEIGHT, Reply};
use super::shared::Shared;
use super::state::{self, Alive};
use super::timekeeping::Timekeeper;
use super::upkeep::Upkeep;
use super::verdict_log::VerdictLog;
use super::{Intake, Origin, Receipt, Refusal, Submission};
use crate::engine::{Engine, Standing};
use crate::model::{ContractId, ContractSpec, Preferences, VerdictKind};
use crate::settings::RetentionSettings;
use crate::store::{Commit, RecordWrite, StoreError, StoreWriter};

/// A commit takes half of the queue at most, so that senders fill the other half meanwhile.
const COMMIT_WEIGHT: usize = QUEUE_WEIGHT / 2;
/// How long a position may wait for a commit to ride on.
const SOON: Duration = Duration::from_secs(1);
/// How soon an idle writer notices that the clock has stepped or the disk has filled.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

pub struct Writer {
    shared: Arc<Shared>,
    disk: StoreWriter,
    engine: Engine,
    time: Timekeeper,
    upkeep: Upkeep,
    log: VerdictLog,
    batch: Batch,
    positions: BTreeMap<(&'static str, String), RecordWrite>,
    positions_due: Option<Duration>,
    stopping: bool,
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
}

impl Writer {
    pub(super) fn new(
        shared: Arc<Shared>,
        disk: StoreWriter,
        mut engine: Engine,
        alive: Option<Alive>,
        retention: RetentionSettings,
    ) -> Self {
        let time = Timekeeper::start(&shared.clock, &mut engine, alive);
        shared.holding.send_replace(time.is_holding(&engine));
        Self {
            upkeep: Upkeep::new(retention, &shared),
            shared,
            disk,
            engine,
            time,
            log: VerdictLog::default(),
            batch: Batch::default(),
            positions: BTreeMap::new(),
            positions_due: None,
            stopping: false,
        }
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
            self.commit()?;
            if self.time.is_running(&self.engine) {
                self.upkeep.prune(&mut self.disk, &mut self.engine, &self.time)?;
            }
            patience = self.patience();
        }
        Ok(())
    }

    fn move_on_to(&mut self, monotonic: Duration) -> Result<(), StoreError> {
        self.time.move_on_to(monotonic, &mut self.engine, &self.shared.store)
    }

    fn watch_the_disk(&mut self) -> Result<(), StoreError> {
        match self.upkeep.watch_room(&mut self.disk, &self.shared.intake, self.time.now()) {
            Some(notice) => {
                self.engine.event(notice, self.time.now(), &self.shared.store).map(drop)
            }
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
            self.positions_due,
            self.log.due(),
            self.upkeep.next_look_for_room(now.monotonic),
        ]
        .into_iter()
        .flatten()
        .map(|due| due.saturating_sub(now.monotonic))
        .fold(LONGEST_WAIT, Duration::min)
    }

    fn take(&mut self, envelope: Envelope) -> Result<(), StoreError> {
        let Envelope { input, arrived, place } = envelope;
        self.batch.weight += place.as_ref().map_or(1, OwnedSemaphorePermit::num_permits);
        self.batch.places.extend(place);
        if let Input::Submit { submission: Submission { origin: Origin::Broker, .. }, .. } = input {
            self.time.heard_from_broker(arrived);
        }
        self.move_on_to(arrived)?;
        match input {
            Input::Submit { submission, patient, reply } => {
                let receipt = self.submit(submission, patient)?;
                // A late trigger may have started a wait that is already over.
                self.move_on_to(arrived)?;
                self.answer(reply, receipt.map(|receipt| move |_: &Committed<'_>| Ok(receipt)));
            }
            Input::WriteSoon(record) => {
                self.positions_due.get_or_insert(arrived + SOON);
                self.positions.insert((record.table.0, record.key.clone()), record);
            }
            Input::SaveContract(id, spec, reply) => self.save_contract(id, *spec, reply)?,
            Input::DeleteContract(id, reply) => {
                let deleted = self
                    .existing(Some(id))
                    .and_then(|()| Ok(self.engine.delete_contract(id, self.time.now())?));
                self.answer(reply, deleted.map(|()| done));
            }
            Input::SavePreferences(preferences, reply) => {
                let saved = self.save_preferences(preferences);
                self.answer(reply, saved.map(|()| done));
            }
            Input::Inspect(look) => self.batch.after_commit.push(look),
            Input::BacklogIsIn => self.time.release(&mut self.engine, &self.shared.store)?,
            Input::Pause => self.time.pause(),
            Input::Resume => self.resume(arrived),
            Input::Stop => self.stopping = true,
        }
        Ok(())
    }

    /// Sends a refusal at once, and anything else only when it is on disk.
    fn answer<T: Send + 'static>(
        &mut self,
        reply: Reply<T>,
        outcome: Result<
            impl FnOnce(&Committed<'_>) -> Result<T, Refusal> + Send + 'static,
            Refusal,
        >,
    ) {
        match outcome {
            Ok(answer) => {
                self.batch.after_commit.push(Box::new(move |state| drop(reply.send(answer(state)))))
            }
            Err(refusal) => drop(reply.send(Err(refusal))),
        }
    }

    fn submit(
        &mut self,
        submission: Submission,
        patient: bool,
    ) -> Result<Result<Receipt, Refusal>, StoreError> {
        let Submission { events, records, origin } = submission;
        if let Some(full) = self.upkeep.lack_of_room().filter(|_| !patient && origin != Origin::Own)
        {
            return Ok(Err(Refusal::DiskFull(full.to_owned())));
        }
        let admitted = self.batch.admission.admit(
            events,
            origin,
            &self.time,
            &self.disk,
            &self.shared.unreadable,
        );
        let (events, mut receipt) = match admitted {
            Ok(admitted) => admitted,
            Err(invalid) => return Ok(Err(invalid.into())),
        };
        let ids = receipt.events.iter_mut().filter_map(|stored| stored.id.as_mut());
        if origin == Origin::Import {
            ids.zip(self.engine.last_event() + 1..).for_each(|(id, assigned)| *id = assigned);
            self.engine.import(events);
        } else {
            for (event, id) in events.into_iter().zip(ids) {
                *id = self.engine.event(event, self.time.now(), &self.shared.store)?;
            }
        }
        if !self.positions.is_empty() {
            for record in &records {
                self.positions.remove(&(record.table.0, record.key.clone()));
            }
        }
        self.batch.records.extend(records);
        Ok(Ok(receipt))
    }

    fn existing(&self, id: Option<ContractId>) -> Result<(), Refusal> {
        id.map_or(Ok(()), |id| self.engine.standing(id).map(drop).ok_or(Refusal::NotFound))
    }

    fn save_contract(
        &mut self,
        id: Option<ContractId>,
        spec: ContractSpec,
        reply: Reply<Standing>,
    ) -> Result<(), StoreError> {
        let saved = match self.existing(id) {
            Ok(()) => self
                .engine
                .save_contract(id, spec, self.time.now(), &self.shared.store)?
                .map_err(Refusal::from),
            Err(refusal) => Err(refusal),
        };
        self.answer(
            reply,
            saved.map(|id| {
                move |state: &Committed<'_>| state.engine.standing(id).ok_or(Refusal::NotFound)
            }),
        );
        Ok(())
    }

    fn save_preferences(&mut self, stored: Preferences) -> Result<(), Refusal> {
        let zone = self.shared.fixed_preferences.clone().or(stored.clone()).zone()?;
        if zone != *self.shared.zone.read() {
            self.engine.set_zone(zone.clone(), self.time.now());
            *self.shared.zone.write() = zone;
        }
        self.batch.records.push(state::preferences_record(&stored));
        self.batch.preferences = Some(stored);
        Ok(())
    }

    fn resume(&mut self, monotonic: Duration) {
        self.time.resume(monotonic, &mut self.engine);
        self.shared.holding.send_replace(self.time.is_holding(&self.engine));
        self.shared.intake.send_if_modified(|intake| {
            let paused = matches!(intake, Intake::Paused(_));
            if paused {
                *intake = self.upkeep.intake();
            }
            paused
        });
    }

    fn commit(&mut self) -> Result<(), StoreError> {
        let batch = std::mem::take(&mut self.batch);
        let changes = self.engine.take_changes();
        let definitions_changed = changes.definitions_changed;
        let mut commit = state::commit_of(changes);
        commit.records.extend(batch.records);
        let monotonic = self.shared.clock.monotonic();
        let routine = self.stopping || self.upkeep.is_time_to_show_life(monotonic);
        if routine {
            commit.records.extend(self.upkeep.unsaved(&self.shared.unreadable));
        }
        let is_empty =
            commit.events.is_empty() && commit.verdicts.is_empty() && commit.records.is_empty();
        if !is_empty || routine || self.positions_due.is_some_and(|due| due <= monotonic) {
            commit.records.extend(std::mem::take(&mut self.positions).into_values());
            self.positions_due = None;
            commit.records.push(self.time.alive().record());
            let begun = Instant::now();
            self.disk.commit(&commit)?;
            self.shared.metrics.committed(&commit, begun.elapsed());
            self.upkeep.committed(commit.events.len(), monotonic);
        }
        drop(batch.places);
        self.announce(&commit, definitions_changed, batch.preferences);
        let mut state =
            Committed { engine: &mut self.engine, store: &self.shared.store, now: self.time.now() };
        batch.after_commit.into_iter().for_each(|answer| answer(&mut state));
        self.log.write(&commit.verdicts, monotonic);
        Ok(())
    }

    fn announce(
        &self,
        commit: &Commit,
        definitions_changed: bool,
        preferences: Option<Preferences>,
    ) {
        let (shared, now) = (&self.shared, self.time.now());
        let head = shared.store.head();
        if definitions_changed {
            shared.definitions.send_replace(Arc::new(self.engine.definitions()));
        }
        if let Some(stored) = preferences {
            shared.preferences.send_replace(shared.fixed_preferences.clone().or(stored.clone()));
            *shared.stored_preferences.lock() = stored;
        }
        if !commit.events.is_empty() || !commit.verdicts.is_empty() {
            shared.head.send_replace(head);
        }
        let holding = self.time.is_holding(&self.engine);
        let mut judges = shared.judges.lock();
        if !holding && judges.triggered.position != head.last_event {
            (judges.triggered.position, judges.triggered.last_run) = (head.last_event, Some(now));
        }
        judges.triggered.backlog = head.last_event - judges.triggered.position;
        judges.open.position = head.last_verdict;
        judges.open.backlog =
            u64::from(holding && self.engine.next_due().is_some_and(|due| due <= now));
        if commit.verdicts.iter().any(|verdict| verdict.kind != VerdictKind::Triggered) {
            judges.open.last_run = Some(now);
        }
        shared.holding.send_if_modified(|was| std::mem::replace(was, holding) != holding);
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

fn done(_: &Committed<'_>) -> Result<(), Refusal> {
    Ok(())
}
