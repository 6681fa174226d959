//! Follows the verdicts: publishes each violation in order, and each contract's state on change.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::link::{Confirmation, Link, PublishError};
use super::session::TABLE;
use super::shared::Shared;
use crate::engine::Definition;
use crate::model::{ContractId, Verdict, VerdictId};
use crate::pipeline::{Pipeline, Refusal};
use crate::store::{RecordWrite, StoreError, Table};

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
    #[error(transparent)]
    Pipeline(#[from] Refusal),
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
    /// The states that were sent on connecting already reflect the verdicts up to this one.
    states_as_of: VerdictId,
    /// What the broker retains; nothing where that is unknown.
    states: BTreeMap<ContractId, Option<bool>>,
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
    let position = *shared.published.borrow();
    let mut outbox = Outbox {
        shared,
        link: link.clone(),
        read: position,
        states_as_of: head.borrow().last_verdict,
        states: BTreeMap::new(),
        unconfirmed: VecDeque::new(),
        saved: position,
        violation_since_save: false,
    };
    outbox.send_all_states().await?;
    definitions.mark_changed();
    loop {
        let last = head.borrow_and_update().last_verdict;
        let has_room = outbox.unconfirmed.len() < PAGE;
        tokio::select! {
            biased;
            outcome = first(&mut outbox.unconfirmed) => outbox.confirmed(outcome)?,
            Ok(()) = definitions.changed() => {
                let contracts = definitions.borrow_and_update().clone();
                outbox.clear_deleted(&contracts).await;
            }
            () = async {}, if has_room && outbox.read < last => {
                let contracts = definitions.borrow().clone();
                outbox.send_page(last, &contracts).await?;
            }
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

fn exists(contracts: &[Arc<Definition>], id: ContractId) -> bool {
    contracts.binary_search_by_key(&id, |contract| contract.id).is_ok()
}

impl Outbox<'_> {
    async fn send_all_states(&mut self) -> Result<(), Setback> {
        let pipeline = &self.shared.pipeline;
        let stored = pipeline.store().records::<bool>(STATES)?;
        self.states = stored.iter().filter_map(|(id, _)| Some((id.parse().ok()?, None))).collect();
        let standings = pipeline.standings().await?.into_iter();
        let states: Vec<_> =
            standings.filter_map(|one| Some((one.contract.id, one.kept?))).collect();
        for (id, kept) in states {
            self.send_state(id, kept).await;
        }
        Ok(())
    }

    async fn send_page(
        &mut self,
        last: VerdictId,
        contracts: &[Arc<Definition>],
    ) -> Result<(), Setback> {
        let verdicts = self.shared.pipeline.store().verdicts_after(self.read, PAGE)?;
        // An empty page means that retention took them while the broker was away.
        self.read = verdicts.last().map_or(last, |verdict| verdict.id);
        for verdict in verdicts {
            if let Some(payload) = violation_payload(&verdict) {
                let topic = self.shared.topics.violations();
                let confirmation = self.link.send(topic, payload, false).await;
                self.unconfirmed.push_back((confirmation, Proof::Violation(verdict.id)));
            }
            if verdict.id > self.states_as_of && exists(contracts, verdict.contract_id) {
                self.send_state(verdict.contract_id, verdict.kept).await;
            }
        }
        Ok(())
    }

    async fn send_state(&mut self, id: ContractId, kept: bool) {
        match self.states.insert(id, Some(kept)) {
            Some(Some(before)) if before == kept => return,
            Some(_) => {}
            None => {
                self.shared.pipeline.write_soon(RecordWrite::put(STATES, id.to_string(), &true))
            }
        }
        let word = if kept { "kept" } else { "violated" };
        let confirmation = self.link.send(self.shared.topics.state(id), word.into(), true).await;
        self.unconfirmed.push_back((confirmation, Proof::State));
    }

    async fn clear_deleted(&mut self, contracts: &[Arc<Definition>]) {
        let deleted: Vec<_> = self.states.extract_if(.., |id, _| !exists(contracts, *id)).collect();
        for (id, _) in deleted {
            let confirmation =
                self.link.send(self.shared.topics.state(id), Bytes::new(), true).await;
            self.unconfirmed.push_back((confirmation, Proof::Cleared(id)));
        }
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
            | (Err(error @ PublishError::Refused(_)), Proof::Violation(_)) => return Err(error),
            (Err(error), _) => self.shared.report.failed(error.to_string()),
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
