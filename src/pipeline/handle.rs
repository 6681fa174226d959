//! The sending end of the queue.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::time::Instant;

use tokio::sync::{OwnedSemaphorePermit, oneshot};

use super::input::{Committed, Envelope, Input, Reply};
use super::shared::Shared;
use super::{Intake, Marker, Origin, Pending, Receipt, Refusal, Submission};
use crate::engine::{ContractStatus, DeviceStatus, Outlook, ReadAhead};
use crate::language::{self, Rule};
use crate::model::{
    ContractId, ContractSpec, Event, InstanceId, Locality, Preferences, Selector, VerdictId,
};
use crate::store::RecordWrite;

#[derive(Clone)]
pub struct Pipeline {
    pub(super) shared: Arc<Shared>,
    pub(super) queue: mpsc::Sender<Envelope>,
}

/// What an input needs of [`Intake`] to be let in.
#[derive(Clone, Copy)]
enum Gate {
    Open,
    NotPaused,
    Any,
}

impl Gate {
    fn of(submission: &Submission) -> Self {
        if submission.origin == Origin::Own { Self::NotPaused } else { Self::Open }
    }

    fn check(self, intake: &Intake) -> Result<(), Refusal> {
        match (self, intake) {
            (Self::Any, _) | (Self::NotPaused, Intake::DiskFull(_)) => Ok(()),
            _ => intake.refusal().map_or(Ok(()), Err),
        }
    }
}

/// Changing things.
impl Pipeline {
    /// Answers once the events are on disk and judged, and at once when intake is closed.
    pub async fn submit(&self, submission: Submission) -> Result<Receipt, Refusal> {
        let (gate, weight) = (Gate::of(&submission), submission.weight());
        let receipt = self
            .ask(gate, weight, |reply| Input::Submit { submission, patient: false, reply })
            .await?;
        self.released().await;
        Ok(receipt)
    }

    /// Waits for intake to open and for room in the queue, but not for the commit.
    pub async fn enqueue(&self, submission: Submission) -> Result<Pending, Refusal> {
        let gate = Gate::of(&submission);
        let mut intake = self.shared.intake.subscribe();
        loop {
            let place = self.place(submission.weight()).await?;
            {
                let state = intake.borrow_and_update();
                if gate.check(&state).is_ok() {
                    let (reply, answer) = oneshot::channel();
                    self.send(Input::Submit { submission, patient: true, reply }, Some(place));
                    return Ok(Pending(answer));
                }
                if *state == Intake::Stopping {
                    return Err(Refusal::stopping());
                }
            }
            drop(place);
            intake.changed().await.map_err(|_| Refusal::stopping())?;
        }
    }

    /// Writes records durably, even while intake is closed.
    pub async fn write(&self, records: Vec<RecordWrite>) -> Result<(), Refusal> {
        let submission = Submission { records, ..Submission::default() };
        let weight = submission.weight();
        self.ask(Gate::Any, weight, |reply| Input::Submit { submission, patient: true, reply })
            .await
            .map(drop)
    }

    /// Writes a consumer's position with the next commit, or within a second.
    ///
    /// It takes no place in the queue, as consumers move no faster than commits do.
    pub fn write_soon(&self, record: RecordWrite) {
        self.send(Input::WriteSoon(record), None);
    }

    /// Creates a contract, or replaces the one with this id.
    pub async fn save_contract(
        &self,
        id: Option<ContractId>,
        spec: ContractSpec,
    ) -> Result<ContractStatus, Refusal> {
        if let Ok(rule) = language::parse(&spec.conditions) {
            self.read_ahead(&rule).await;
        }
        self.ask(Gate::NotPaused, 1, |reply| Input::SaveContract(id, Box::new(spec), reply)).await
    }

    /// Whatever fails here is read again by the writer, which reports it.
    pub async fn read_ahead(&self, rule: &Rule) {
        for selector in ReadAhead::wanted_by(rule) {
            let (store, head) = (self.shared.store.clone(), self.shared.store.head());
            let read = move || ReadAhead::read(selector, head.last_event, &store);
            if let Ok(Ok(read)) = tokio::task::spawn_blocking(read).await {
                self.send(Input::ReadAhead(read, head.events_removed()), None);
            }
        }
    }

    pub async fn delete_contract(&self, id: ContractId) -> Result<(), Refusal> {
        self.ask(Gate::NotPaused, 1, |reply| Input::DeleteContract(id, reply)).await
    }

    pub async fn save_preferences(&self, preferences: Preferences) -> Result<(), Refusal> {
        let preferences = preferences.tidied()?;
        self.ask(Gate::NotPaused, 1, |reply| Input::SavePreferences(preferences, reply)).await
    }

    /// Ends the wait for the broker's backlog, after everything enqueued so far.
    pub fn backlog_is_in(&self) {
        if self.is_holding() {
            self.send(Input::BacklogIsIn, None);
        }
    }

    /// Stops intake, timers and edits, and answers when all that was accepted is on disk.
    pub async fn pause(&self, reason: String) -> Result<Marker, Refusal> {
        self.shared.intake.send_modify(|intake| {
            if *intake != Intake::Stopping {
                *intake = Intake::Paused(reason);
            }
        });
        self.send(Input::Pause, None);
        self.flush().await
    }

    pub async fn resume(&self) {
        self.send(Input::Resume, None);
        // The marker fails only when the writer has stopped, and then there is nothing to resume.
        let _ = self.marker().await;
    }

    /// Refuses events from now on. Those already accepted are still committed.
    pub fn close_intake(&self) {
        self.shared.intake.send_replace(Intake::Stopping);
    }

    /// The comparisons that the enabled contracts make.
    pub fn comparisons(&self) -> Vec<Selector> {
        let contracts = self.definitions().borrow().clone();
        contracts
            .iter()
            .filter(|one| one.spec.enabled)
            .flat_map(|one| one.rule.comparisons())
            .collect()
    }

    pub fn request_restart(&self, reason: &str) {
        self.shared.restart.send_replace(Some(reason.to_owned()));
    }
}

/// Asking the writer.
impl Pipeline {
    /// Answers when everything accepted before it is on disk.
    pub async fn flush(&self) -> Result<Marker, Refusal> {
        self.send(Input::Flush, None);
        self.marker().await
    }

    /// As [`Pipeline::flush`], but routine readings may still be waiting for their commit.
    pub async fn marker(&self) -> Result<Marker, Refusal> {
        let (id, sent) = (self.shared.markers.fetch_add(1, Ordering::Relaxed), Instant::now());
        let head = self.inspect(|state| Ok(state.store.head())).await?;
        Ok(Marker { id, round_trip: sent.elapsed(), head })
    }

    /// A user's marker, which also waits for held triggers to be judged, and is logged.
    pub async fn sync(&self) -> Result<Marker, Refusal> {
        let sent = Instant::now();
        self.released().await;
        let marker = self.flush().await?;
        let marker = Marker { round_trip: sent.elapsed(), ..marker };
        let round_trip_ms = marker.round_trip.as_micros() as f64 / 1e3;
        tracing::info!(
            marker = marker.id,
            round_trip_ms,
            "Marker {} came back in {round_trip_ms} ms",
            marker.id
        );
        Ok(marker)
    }

    pub async fn contracts(&self) -> Result<Vec<ContractStatus>, Refusal> {
        let shared = self.shared.clone();
        self.inspect(move |state| {
            Ok(shared
                .definitions
                .borrow()
                .iter()
                .filter_map(|one| state.engine.contract(one.id, state.now))
                .collect())
        })
        .await
    }

    pub async fn contract(&self, id: ContractId) -> Result<ContractStatus, Refusal> {
        self.inspect(move |state| state.engine.contract(id, state.now).ok_or(Refusal::NotFound))
            .await
    }

    pub async fn devices(&self, id: ContractId) -> Result<Vec<DeviceStatus>, Refusal> {
        self.inspect(move |state| state.engine.devices(id, state.now).ok_or(Refusal::NotFound))
            .await
    }

    pub async fn forget_device(&self, id: ContractId, device: String) -> Result<(), Refusal> {
        self.ask(Gate::NotPaused, 1, |reply| Input::ForgetDevice(id, device, reply)).await
    }

    /// Ends the trouble that only an acknowledgement can end.
    pub async fn acknowledge(
        &self,
        id: Option<InstanceId>,
        through: Option<VerdictId>,
    ) -> Result<(), Refusal> {
        self.ask(Gate::NotPaused, 1, |reply| Input::Acknowledge(id, through, reply)).await
    }

    /// Removes a stored event from history. Verdicts already given stand.
    pub async fn take_back(&self, event: Event) -> Result<(), Refusal> {
        self.released().await;
        self.ask(Gate::NotPaused, 1, |reply| Input::TakeBack(Box::new(event), reply)).await
    }

    /// The states that an import changes are judged once, when this is dropped.
    pub fn importing(&self) -> Importing {
        Importing(self.clone())
    }

    pub fn locality(&self) -> Locality {
        Locality { zone: self.zone(), location: self.shared.preferences.borrow().location }
    }

    pub async fn outlooks(&self, ids: Vec<ContractId>) -> Result<Vec<Option<Outlook>>, Refusal> {
        self.inspect(move |state| {
            ids.into_iter()
                .map(|id| state.engine.outlook(id, state.now, state.store))
                .collect::<Result<_, _>>()
                .map_err(|error| Refusal::Unavailable(error.to_string()))
        })
        .await
    }

    async fn inspect<T: Send + 'static>(
        &self,
        look: impl FnOnce(&mut Committed<'_>) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        self.ask(Gate::Any, 1, |reply| {
            Input::Inspect(Box::new(move |state| drop(reply.send(look(state)))))
        })
        .await
    }

    async fn ask<T>(
        &self,
        gate: Gate,
        weight: usize,
        input: impl FnOnce(Reply<T>) -> Input,
    ) -> Result<T, Refusal> {
        let place = self.place(weight).await?;
        let (reply, answer) = oneshot::channel();
        {
            // Sending under the lock keeps an input from slipping in behind a pause's marker.
            let intake = self.shared.intake.borrow();
            gate.check(&intake)?;
            self.send(input(reply), Some(place));
        }
        Pending(answer).await
    }

    async fn place(&self, weight: usize) -> Result<OwnedSemaphorePermit, Refusal> {
        let room = self.shared.room_in_queue.clone();
        room.acquire_many_owned(weight as u32).await.map_err(|_| Refusal::stopping())
    }

    pub(super) fn send(&self, input: Input, place: Option<OwnedSemaphorePermit>) {
        // When the writer is gone the input is dropped, which refuses whoever waits on it.
        let _ = self.queue.send(Envelope { input, arrived: self.shared.clock.monotonic(), place });
    }

    async fn released(&self) {
        if self.is_holding() {
            let _ = self.shared.holding.subscribe().wait_for(|holding| !holding).await;
        }
    }
}

pub struct Importing(Pipeline);

impl Drop for Importing {
    fn drop(&mut self) {
        self.0.send(Input::ImportEnded, None);
    }
}
