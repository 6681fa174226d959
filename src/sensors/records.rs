//! What the store holds about sensors.

use std::collections::BTreeMap;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::mapper::Last;
use super::spec::{Author, SensorSpec};
use crate::pipeline::Pipeline;
use crate::store::{RecordWrite, Store, StoreError, Table};

pub type SensorId = u64;

const DEFINITIONS: Table = Table("sensors");
const IDS: Table = Table("sensor_roster");
const IDS_KEY: &str = "ids";
/// Keyed by the sensor's id, a slash and the topic.
const VALUES: Table = Table("sensor_values");
/// The sensors whose `sensor:failed` has had no `sensor:recovered` yet.
const FAILURES: Table = Table("sensor_failures");

/// Hands out ids, which are never used again.
#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Ids {
    last_id: SensorId,
    /// Those in the settings file keep their id, and so their last values, as long as their name.
    configured: BTreeMap<String, SensorId>,
}

impl Ids {
    pub fn next_id(&mut self) -> SensorId {
        self.last_id += 1;
        self.last_id
    }

    pub fn record(&self) -> RecordWrite {
        RecordWrite::put(IDS, IDS_KEY, self)
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct StoredValue {
    /// [`SensorSpec::fingerprint`] when it was read.
    meaning: u32,
    last: Last,
}

/// A sensor, with what it remembers.
pub struct Loaded {
    pub spec: SensorSpec,
    pub from_config: bool,
    pub last: HashMap<String, Last>,
    pub failure_reported: bool,
}

impl Loaded {
    pub fn new(spec: SensorSpec, from_config: bool) -> Self {
        Self { spec, from_config, last: HashMap::default(), failure_reported: false }
    }
}

/// Also clears away what belongs to no sensor any more.
pub fn load(
    pipeline: &Pipeline,
    configured: Vec<SensorSpec>,
) -> Result<(Ids, BTreeMap<SensorId, Loaded>), StoreError> {
    let store = pipeline.store();
    let before: Ids = store.record(IDS, IDS_KEY)?.unwrap_or_default();
    let mut ids = Ids { last_id: before.last_id, ..Ids::default() };
    let mut sensors = BTreeMap::new();
    for spec in configured {
        let id = before.configured.get(&spec.name).copied().unwrap_or_else(|| ids.next_id());
        ids.configured.insert(spec.name.clone(), id);
        sensors.insert(id, Loaded::new(spec, true));
    }
    if ids != before {
        pipeline.write_soon(ids.record());
    }
    for (key, json) in store.records::<Value>(DEFINITIONS)? {
        // Checked again, because a backup from elsewhere must not bring a command with it.
        match (key.parse(), SensorSpec::from_json(json, Author::Store, None)) {
            (Ok(id), Ok(spec)) => _ = sensors.entry(id).or_insert(Loaded::new(spec, false)),
            (_, spec) => {
                let reason = spec.err().map(|invalid| invalid.message).unwrap_or_default();
                tracing::error!("The stored sensor {key} cannot be used. {reason}");
            }
        }
    }
    load_state(pipeline, &mut sensors)?;
    Ok((ids, sensors))
}

fn load_state(
    pipeline: &Pipeline,
    sensors: &mut BTreeMap<SensorId, Loaded>,
) -> Result<(), StoreError> {
    for (key, stored) in pipeline.store().records::<StoredValue>(VALUES)? {
        let (id, topic) = key.split_once('/').unwrap_or_default();
        let sensor = id.parse().ok().and_then(|id| sensors.get_mut(&id));
        match sensor.filter(|sensor| sensor.spec.fingerprint() == stored.meaning) {
            Some(sensor) => _ = sensor.last.insert(topic.to_owned(), stored.last),
            None => pipeline.write_soon(RecordWrite::delete(VALUES, key)),
        }
    }
    for (key, _) in pipeline.store().records::<bool>(FAILURES)? {
        match key.parse().ok().and_then(|id| sensors.get_mut(&id)) {
            Some(sensor) => sensor.failure_reported = true,
            None => pipeline.write_soon(RecordWrite::delete(FAILURES, key)),
        }
    }
    Ok(())
}

pub fn definition(id: SensorId, spec: &SensorSpec) -> RecordWrite {
    RecordWrite::put(DEFINITIONS, id.to_string(), spec).of_a_setting()
}

/// What the sensor remembers is cleared away at the next start.
pub fn deletion(id: SensorId) -> RecordWrite {
    RecordWrite::delete(DEFINITIONS, id.to_string()).of_a_setting()
}

pub fn last_value(id: SensorId, topic: &str, meaning: u32, last: Last) -> RecordWrite {
    RecordWrite::put(VALUES, format!("{id}/{topic}"), &StoredValue { meaning, last })
}

pub fn failure(id: SensorId, failed: bool) -> RecordWrite {
    match failed {
        true => RecordWrite::put(FAILURES, id.to_string(), &true),
        false => RecordWrite::delete(FAILURES, id.to_string()),
    }
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    store.record::<Ids>(IDS, IDS_KEY).and(store.records::<StoredValue>(VALUES))?;
    store.records::<bool>(FAILURES).map(drop)
}
