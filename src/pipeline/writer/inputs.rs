//! What each input does to the engine and to the commit that is being gathered.

use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;

use super::Writer;
use crate::engine::ContractStatus;
use crate::model::{ContractId, ContractSpec, Event, Invalid, Locality, Preferences, limits};
use crate::pipeline::input::{Committed, Envelope, Input, Reply};
use crate::pipeline::{Intake, Origin, Receipt, Refusal, Submission, state};
use crate::store::StoreError;

const POSITIONS_WAIT: Duration = Duration::from_secs(1);
/// A reading ahead that more events have overtaken is dropped.
const MOST_SINCE: u64 = 10_000;

fn too_many_verdicts(footprint: usize) -> Invalid {
    Invalid::new(format!(
        "These events set off so many contracts that their verdicts could need {} MB, and the limit for one batch is {} MB. Send fewer at a time.",
        footprint.div_ceil(1_000_000),
        limits::BATCH_VERDICT_BYTES / 1_000_000
    ))
}

impl Writer {
    pub(super) fn take(&mut self, envelope: Envelope) -> Result<(), StoreError> {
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
            Input::WriteSoon(record) => self.positions.put([record], arrived + POSITIONS_WAIT),
            Input::Flush => self.batch.must_write = true,
            Input::ReadAhead(read, removed) => {
                let store = &self.shared.store;
                let head = store.head();
                if head.events_removed() == removed && head.last_event - read.up_to <= MOST_SINCE {
                    let since = store.events_after(read.up_to, None, usize::MAX)?;
                    self.engine.take_read_ahead(read, &since);
                }
            }
            Input::SaveContract(id, spec, reply) => self.save_contract(id, *spec, reply)?,
            Input::DeleteContract(id, reply) => {
                let deleted = self
                    .existing(Some(id))
                    .and_then(|()| Ok(self.engine.delete_contract(id, self.time.now())?));
                self.answer(reply, deleted.map(|()| done));
            }
            Input::ForgetDevice(id, device, reply) => {
                let forgotten = self.existing(Some(id)).and_then(|()| {
                    let had_it = self.engine.forget_device(id, &device, self.time.now());
                    had_it.then_some(done).ok_or(Refusal::NoSuchDevice)
                });
                self.answer(reply, forgotten);
            }
            Input::Acknowledge(id, through, reply) => {
                self.engine.acknowledge(id.as_ref(), through, self.time.now());
                self.answer(reply, Ok(done));
            }
            Input::TakeBack(event, reply) => {
                let removed = self.take_back(&event)?.then_some(done);
                let busy = "A backup is being taken. Try again when it is done.";
                self.answer(reply, removed.ok_or(Refusal::Unavailable(busy.to_owned())));
            }
            Input::ImportEnded => self.engine.end_import(self.time.now()),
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
        let Submission { mut events, records, origin, is_unpromised, before_last_message } =
            submission;
        if let Some(full) = self.upkeep.lack_of_room().filter(|_| !patient && origin != Origin::Own)
        {
            return Ok(Err(Refusal::DiskFull(full.to_owned())));
        }
        if origin != Origin::Import {
            let footprint = self.engine.footprint(&events[before_last_message..]);
            if footprint > limits::BATCH_VERDICT_BYTES && events.len() > before_last_message + 1 {
                let refusal = too_many_verdicts(footprint);
                // Its sender cannot be refused: it would only send the message again.
                if !patient {
                    return Ok(Err(refusal.into()));
                }
                let Event { source, event_type, .. } = &events[before_last_message];
                self.shared.unreadable.record(
                    self.time.now(),
                    source,
                    event_type.as_bytes(),
                    refusal,
                );
                events.truncate(before_last_message);
            }
            // A kilobyte of verdicts makes the commit larger, as an event does.
            self.batch.weight +=
                footprint / 1024 + self.engine.footprint(&events[..before_last_message]) / 1024;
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
        let routine = events.iter().filter(|event| self.routine.takes(event)).count();
        let may_wait =
            self.readings_may_wait && is_unpromised && routine > 0 && routine == events.len();
        self.batch.must_write |=
            !may_wait && (!is_unpromised || !events.is_empty() || !records.is_empty());
        let ids = receipt.events.iter_mut().filter_map(|stored| stored.id.as_mut());
        if origin == Origin::Import {
            ids.zip(self.engine.last_event() + 1..).for_each(|(id, assigned)| *id = assigned);
            self.engine.import(events, self.time.now());
        } else {
            let arrival = (self.time.now(), matches!(origin, Origin::Broker | Origin::Sensor));
            let assigned = self.engine.events(events, arrival, &self.shared.store)?;
            ids.zip(assigned).for_each(|(id, assigned)| *id = assigned);
        }
        self.positions.give_way_to(&records);
        self.batch.records.extend(records);
        Ok(Ok(receipt))
    }

    fn take_back(&mut self, event: &Event) -> Result<bool, StoreError> {
        // What has been judged on the event is committed while it is still there.
        self.batch.must_write = true;
        self.commit()?;
        let removed = self.disk.remove(event)?;
        if removed {
            self.engine.take_back(event, self.time.now());
            self.shared.head.send_replace(self.shared.store.head());
        }
        Ok(removed)
    }

    fn existing(&self, id: Option<ContractId>) -> Result<(), Refusal> {
        id.map_or(Ok(()), |id| {
            self.engine.contract(id, self.time.now()).map(drop).ok_or(Refusal::NotFound)
        })
    }

    fn save_contract(
        &mut self,
        id: Option<ContractId>,
        spec: ContractSpec,
        reply: Reply<ContractStatus>,
    ) -> Result<(), StoreError> {
        let saved = match self.existing(id) {
            Ok(()) => self
                .engine
                .save_contract(id, spec, self.time.now(), &self.shared.store)?
                .map_err(Refusal::from),
            Err(refusal) => Err(refusal),
        };
        match saved {
            Ok(id) => self.saving.push((id, reply)),
            Err(refusal) => drop(reply.send(Err(refusal))),
        }
        Ok(())
    }

    /// Answers the saves whose devices have all been found.
    pub(super) fn finish_saves(&mut self) {
        for (id, reply) in std::mem::take(&mut self.saving) {
            if self.engine.is_searching(Some(id)) {
                self.saving.push((id, reply));
            } else {
                self.answer(
                    reply,
                    Ok(move |state: &Committed<'_>| {
                        state.engine.contract(id, state.now).ok_or(Refusal::NotFound)
                    }),
                );
            }
        }
    }

    /// Searches history for devices a little further, and says whether there was any to search.
    pub(super) fn search(&mut self) -> Result<bool, StoreError> {
        let is_wanted = self.engine.is_searching(None) && !self.time.is_paused();
        if is_wanted {
            self.engine.search(self.time.now(), &self.shared.store)?;
            self.move_on_to(self.time.monotonic())?;
        }
        Ok(is_wanted)
    }

    fn save_preferences(&mut self, stored: Preferences) -> Result<(), Refusal> {
        let preferences = self.shared.fixed_preferences.clone().or(stored.clone());
        let (zone, location) = (preferences.zone()?, preferences.location);
        self.engine.set_locality(Locality { zone: zone.clone(), location }, self.time.now())?;
        *self.shared.zone.write() = zone;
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
}

fn done(_: &Committed<'_>) -> Result<(), Refusal> {
    Ok(())
}
