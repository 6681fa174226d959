//! The sensors' counters.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;

use crate::pipeline::Metrics;

#[derive(Clone, Copy)]
pub enum Count {
    Start,
    Stop,
    Crash,
    Error,
    TokenIssued,
    TokenRevoked,
}

/// In the order of [`Count`].
const COUNTS: [(&str, &str); 6] = [
    ("sensor_starts", "Times that a sensor was started"),
    ("sensor_stops", "Times that a sensor was stopped"),
    ("sensor_crashes", "Times that a command ended by itself"),
    ("sensor_errors", "Failed reads and starts"),
    ("sensor_tokens_issued", "Tokens given to commands"),
    ("sensor_tokens_revoked", "Tokens taken back from commands"),
];

type Label = [(&'static str, String); 1];

#[derive(Default)]
pub struct SensorMetrics([Family<Label, Counter>; COUNTS.len()]);

fn label(sensor: &str) -> Label {
    [("sensor", sensor.to_owned())]
}

impl SensorMetrics {
    pub fn new(registry: &Metrics) -> Self {
        Self(COUNTS.map(|(name, help)| registry.add(name, help)))
    }

    /// Shows a sensor's counters from the start, at zero.
    pub fn add(&self, sensor: &str) {
        self.0.iter().for_each(|family| drop(family.get_or_create(&label(sensor))));
    }

    pub fn remove(&self, sensor: &str) {
        self.0.iter().for_each(|family| _ = family.remove(&label(sensor)));
    }

    /// Does nothing for a sensor that has been removed.
    pub fn count(&self, what: Count, sensor: &str) {
        if let Some(counter) = self.0[what as usize].get(&label(sensor)) {
            counter.inc();
        }
    }
}
