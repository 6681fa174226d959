//! Publishes each violation in order, and each contract's status when it changes.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;

use super::link::{Confirmation, Link, PublishError};
use super::session::TABLE;
use super::shared::Shared;
use crate::model::{ContractId, Status, Verdict, VerdictId};
use crate::pipeline::Pipeline;
use crate::store::{RecordWrite, Store, StoreError, Table};

const POSITION: &str = "violations";
/// The contracts whose state the broker may retain, so that a deletion is never missed.
const STATES: Table = Table("mqtt_states");
/// How many verdicts are read at once, and how many messages may await the broker.
const PAGE: usize = 128;
/// Kept verdicts need no write, but this bounds how many are read again after a restart.
const SAVE_EVERY: u64 = 1_000;
const RETRY: Duration = Duration::from_secs(30);

#[derive(thiserror::Error, Debug)]
enum Setback {
    #[error(transparent)]
    Publish(#[from] PublishError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

/// What a confirmation from the broker proves.
enum Proof {
    Violation(VerdictId),
    State,
    Cleared(ContractId),
}

struct Outbox<'a> {
    shared: &'a Shared,
    link: Link,
    /// The last verdict that has been read.
    read: VerdictId,
    statuses_read: Option<u64>,
    /// The status whose topics the broker retains; nothing where that is unknown.
    states: BTreeMap<ContractId, Option<Status>>,
    unconfirmed: VecDeque<(Confirmation, Proof)>,
    saved: VerdictId,
    violation_since_save: bool,
}

/// A store that has never been connected starts at its end: its history is not news.
pub fn load_position(pipeline: &Pipeline) -> Result<VerdictId, StoreError> {
    let last = pipeline.store().head().last_verdict;
    let stored: Option<VerdictId> = pipeline.store().record(TABLE, POSITION)?;
    if stored.is_none_or(|stored| stored > last) {
        pipeline.write_soon(RecordWrite::put(TABLE, POSITION, &last));
    }
    Ok(stored.unwrap_or(last).min(last))
}

pub fn position_record(shared: &Shared) -> RecordWrite {
    RecordWrite::put(TABLE, POSITION, &*shared.published.borrow())
}

pub fn save_position(shared: &Shared) {
    shared.pipeline.write_soon(position_record(shared));
}

/// Each connection starts again from the last confirmed violation, and resends every state.
pub async fn run(shared: &Shared) {
    let mut links = shared.link.subscribe();
    loop {
        let link = links.borrow_and_update().clone();
        if let Some(link) = link
            && let Err(setback) = follow(shared, link.clone()).await
            && !matches!(setback, Setback::Publish(PublishError::Offline))
        {
            shared.report.failed(format!("Violations are waiting to be published. {setback}"));
            if tokio::time::timeout(RETRY, link.closed()).await.is_err() {
                continue;
            }
        }
        let _ = links.changed().await;
    }
}

async fn follow(shared: &Shared, link: Link) -> Result<(), Setback> {
    let (mut head, mut definitions) = (shared.pipeline.head(), shared.pipeline.definitions());
    let mut statuses = shared.pipeline.statuses();
    let stored = shared.pipeline.store().records::<bool>(STATES)?;
    let position = *shared.published.borrow();
    let mut outbox = Outbox {
        shared,
        link: link.clone(),
        read: position,
        statuses_read: None,
        states: stored.iter().filter_map(|(id, _)| Some((id.parse().ok()?, None))).collect(),
        unconfirmed: VecDeque::new(),
        saved: position,
        violation_since_save: false,
    };
    outbox.send_statuses().await;
    definitions.mark_changed();
    loop {
        let last = head.borrow_and_update().last_verdict;
        let has_room = outbox.unconfirmed.len() < PAGE;
        tokio::select! {
            biased;
            outcome = first(&mut outbox.unconfirmed) => outbox.confirmed(outcome)?,
            Ok(()) = definitions.changed() => outbox.clear_deleted().await,
            () = async {}, if has_room && outbox.read < last => {
                outbox.send_page(last).await?;
                outbox.send_statuses().await;
            }
            Ok(()) = statuses.changed(), if has_room => outbox.send_statuses().await,
            Ok(()) = head.changed(), if has_room => {}
            () = link.closed() => return Ok(()),
        }
        outbox.advance();
    }
}

async fn first(unconfirmed: &mut VecDeque<(Confirmation, Proof)>) -> Result<(), PublishError> {
    match unconfirmed.front_mut() {
        Some((confirmation, _)) => confirmation.await,
        None => std::future::pending().await,
    }
}

impl Outbox<'_> {
    async fn send_page(&mut self, last: VerdictId) -> Result<(), Setback> {
        let verdicts = self.shared.pipeline.store().verdicts_after(self.read, PAGE)?;
        // An empty page means that retention took them while the broker was away.
        self.read = verdicts.last().map_or(last, |verdict| verdict.id);
        for verdict in verdicts {
            if let Some(payload) = violation_payload(&verdict) {
                let topic = self.shared.topics.violations();
                let confirmation = self.link.send(topic, payload, false).await;
                self.unconfirmed.push_back((confirmation, Proof::Violation(verdict.id)));
            }
        }
        Ok(())
    }

    async fn send_statuses(&mut self) {
        let statuses = self.shared.pipeline.statuses();
        let mut turns = statuses.borrow().turns_since(&mut self.statuses_read);
        turns.retain(|(id, _)| id.device.is_none() && statuses.borrow().get(id).is_some());
        for (id, status) in turns {
            self.send_status(id.contract, status).await;
        }
    }

    async fn send_status(&mut self, id: ContractId, status: Status) {
        let Shared { pipeline, topics, .. } = self.shared;
        let before = self.states.insert(id, Some(status)).unwrap_or_else(|| {
            pipeline.write_soon(RecordWrite::put(STATES, id.to_string(), &true));
            None
        });
        if let Some(kept) = status.kept.filter(|_| before.is_none_or(|old| old.kept != status.kept))
        {
            self.retain(topics.state(id), if kept { "kept" } else { "violated" }, Proof::State)
                .await;
        }
        if before.is_none_or(|old| old.ongoing() != status.ongoing()) {
            let word = if status.ongoing() { "ON" } else { "OFF" };
            self.retain(topics.problem(id), word, Proof::State).await;
        }
    }

    async fn clear_deleted(&mut self) {
        let (statuses, topics) = (self.shared.pipeline.statuses(), &self.shared.topics);
        let is_gone = |id: &ContractId, _: &mut _| statuses.borrow().get(&(*id).into()).is_none();
        for (id, _) in self.states.extract_if(.., is_gone).collect::<Vec<_>>() {
            self.retain(topics.problem(id), "", Proof::State).await;
            self.retain(topics.state(id), "", Proof::Cleared(id)).await;
        }
    }

    async fn retain(&mut self, topic: String, word: &'static str, proof: Proof) {
        let confirmation = self.link.send(topic, word.into(), true).await;
        self.unconfirmed.push_back((confirmation, proof));
    }

    /// Only a violation that may yet get through holds up those behind it.
    fn confirmed(&mut self, outcome: Result<(), PublishError>) -> Result<(), PublishError> {
        let Some((_, proof)) = self.unconfirmed.pop_front() else { return Ok(()) };
        match (outcome, proof) {
            (Ok(()), Proof::Violation(id)) => {
                self.shared.report.published(self.shared.pipeline.now());
                self.shared.published.send_replace(id);
                self.violation_since_save = true;
            }
            (Ok(()), Proof::Cleared(id)) => {
                self.shared.pipeline.write_soon(RecordWrite::delete(STATES, id.to_string()));
            }
            (Ok(()), Proof::State) => {}
            (Err(error @ PublishError::Offline), _)
            | (Err(error @ PublishError::Refused { .. }), Proof::Violation(_)) => {
                return Err(error);
            }
            // The connection has reported it.
            (Err(_), _) => {}
        }
        Ok(())
    }

    /// Moves the position over kept verdicts, and stores it when a restart would repeat something.
    fn advance(&mut self) {
        if self.unconfirmed.is_empty() && *self.shared.published.borrow() != self.read {
            self.shared.published.send_replace(self.read);
        }
        let unsaved = self.shared.published.borrow().saturating_sub(self.saved);
        let worth_a_write = if self.violation_since_save {
            self.unconfirmed.is_empty() || unsaved >= PAGE as u64
        } else {
            unsaved >= SAVE_EVERY
        };
        if worth_a_write {
            save_position(self.shared);
            (self.saved, self.violation_since_save) = (self.saved + unsaved, false);
        }
    }
}

fn violation_payload(verdict: &Verdict) -> Option<Bytes> {
    serde_json::to_vec(&verdict.violation_event()?.published()).ok().map(Bytes::from)
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    store.record::<VerdictId>(TABLE, POSITION).and(store.records::<bool>(STATES)).map(drop)
}
