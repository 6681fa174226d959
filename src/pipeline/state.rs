//! The records in which the engine and the pipeline outlive a restart.

use serde::{Deserialize, Serialize};

use super::unreadable::UnreadableList;
use crate::engine::{Changes, Start};
use crate::model::{Locality, Millis, Preferences, Time, TimeZone};
use crate::store::{Commit, RecordLayer, RecordWrite, Store, StoreError, Table};

const CONTRACTS: Table = Table("contracts");
const DEVICES: Table = Table("contract_devices");
pub(super) const PIPELINE: Table = Table("pipeline");
const PROGRESS: &str = "progress";
const ALIVE: &str = "alive";
const PREFERENCES: &str = "preferences";
const UNREADABLE: &str = "unreadable";

/// The last time at which Sentinel was known to run.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(super) struct Alive {
    pub at: Time,
    /// When it last listened, if it had not caught up since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub off_since: Option<Time>,
    /// How much of that time is leaps of a clock that nothing has confirmed.
    #[serde(default)]
    pub unproven_ms: i64,
    /// The network had set the clock, and so can be expected to do so after a boot.
    #[serde(default)]
    pub synchronised: bool,
}

impl Alive {
    pub fn unproven(self) -> Millis {
        Millis(self.unproven_ms)
    }

    pub fn load(store: &Store) -> Result<Option<Self>, StoreError> {
        store.record(PIPELINE, ALIVE)
    }

    pub fn record(self) -> RecordWrite {
        RecordWrite::put(PIPELINE, ALIVE, &self)
    }
}

/// When the commit was made that some records come from, as each commit notes the time.
pub fn time_of(layer: &RecordLayer) -> Option<Time> {
    let json = layer.records.get(&(PIPELINE.0.to_owned(), ALIVE.to_owned()))?.as_ref()?;
    serde_json::from_str::<Alive>(json).ok().map(|alive| alive.at)
}

pub fn load_engine(store: &Store, locality: Locality) -> Result<Start, StoreError> {
    let head = store.head();
    Ok(Start {
        locality,
        devices: store
            .records(DEVICES)?
            .into_iter()
            .filter_map(|(key, device)| Some((key.parse().ok()?, device)))
            .collect(),
        oldest: head.oldest,
        contracts: store.records(CONTRACTS)?.into_iter().map(|(_, contract)| contract).collect(),
        progress: store.record(PIPELINE, PROGRESS)?.unwrap_or_default(),
        last_event: head.last_event,
        last_verdict: head.last_verdict,
    })
}

/// Everything that the engine did, as one commit.
pub fn commit_of(changes: Changes) -> Commit {
    let contracts = changes.contracts.iter().map(|(id, contract)| {
        // Padded, so that the order of keys is the order of ids.
        let key = format!("{id:010}");
        match contract {
            Some(contract) => RecordWrite::put(CONTRACTS, key, contract),
            None => RecordWrite::delete(CONTRACTS, key),
        }
    });
    let devices = changes.devices.iter().map(|(id, device)| match device {
        Some(device) => RecordWrite::put(DEVICES, id.to_string(), device),
        None => RecordWrite::delete(DEVICES, id.to_string()),
    });
    let progress =
        changes.progress.iter().map(|progress| RecordWrite::put(PIPELINE, PROGRESS, progress));
    Commit {
        records: contracts.chain(devices).chain(progress).collect(),
        events: changes.events,
        verdicts: changes.verdicts,
    }
}

pub fn load_preferences(store: &Store) -> Result<Preferences, StoreError> {
    Ok(store.record(PIPELINE, PREFERENCES)?.unwrap_or_default())
}

pub(super) fn preferences_record(preferences: &Preferences) -> RecordWrite {
    RecordWrite::put(PIPELINE, PREFERENCES, preferences)
}

pub(super) fn load_unreadable(store: &Store) -> Result<UnreadableList, StoreError> {
    Ok(store.record(PIPELINE, UNREADABLE)?.unwrap_or_default())
}

pub(super) fn unreadable_record(list: &UnreadableList) -> RecordWrite {
    RecordWrite::put(PIPELINE, UNREADABLE, list)
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    load_engine(store, Locality { zone: TimeZone::UTC, location: None })?;
    load_preferences(store).and(load_unreadable(store)).and(Alive::load(store))?;
    super::Loss::load(store).map(drop)
}
