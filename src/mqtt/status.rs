//! How the connection is doing, for the API, the pages, the journal and the metrics.

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use serde::Serialize;
use utoipa::ToSchema;

use super::address::Address;
use super::wire::Version;
use crate::model::Time;
use crate::pipeline::Metrics;

#[derive(Debug, Clone, Default, Serialize, ToSchema)]
pub struct MqttStatus {
    /// True once connected and subscribed.
    pub connected: bool,
    /// The broker's URL, without any login.
    pub broker: String,
    /// The address that the built-in broker listens on, when it is in use.
    pub builtin: Option<String>,
    /// `5` or `3.1.1`, as of the latest connection.
    pub protocol: Option<&'static str>,
    pub client_id: String,
    pub prefix: String,
    /// What has gone wrong since the latest connection was made.
    pub last_error: Option<String>,
    /// This and the other counts are since Sentinel started, except `unreadable`.
    pub connections: u64,
    pub received: u64,
    /// Messages that the broker sent again although they were stored, and that were passed over.
    pub redelivered: u64,
    /// Messages at QoS 0 for which there was no room while intake was closed.
    pub dropped: u64,
    pub unreadable: u64,
    pub violations_published: u64,
}

#[derive(Default)]
pub struct Report {
    latest: Mutex<MqttStatus>,
    last_published: Mutex<Option<Time>>,
    pub received: Counter,
    pub redelivered: Counter,
    dropped: Counter,
    published: Counter,
    connections: Counter,
}

impl Report {
    pub fn new(metrics: &Metrics) -> Self {
        Self {
            received: metrics.add("mqtt_received", "Messages from the broker"),
            redelivered: metrics.add("mqtt_redelivered", "Repeats of stored messages, passed over"),
            dropped: metrics.add("mqtt_dropped", "Messages at QoS 0 lost while intake was closed"),
            published: metrics.add("mqtt_violations_published", "Violations that the broker took"),
            connections: metrics.add("mqtt_connections", "Connections made to the broker"),
            ..Self::default()
        }
    }

    pub fn connected(&self, address: &Address, version: Version, session_present: bool) {
        let (protocol, session) =
            (version.name(), if session_present { "the same" } else { "a new" });
        tracing::info!(
            "Connected to the broker at {address} with MQTT {protocol}, in {session} session"
        );
        self.connections.inc();
        let mut latest = self.latest.lock();
        (latest.protocol, latest.last_error) = (Some(protocol), None);
    }

    pub fn forget_error(&self) {
        self.latest.lock().last_error = None;
    }

    /// Logs a problem once, however often it repeats.
    pub fn failed(&self, problem: String) {
        let before = self.latest.lock().last_error.replace(problem.clone());
        if before.as_ref() != Some(&problem) {
            tracing::warn!("{problem}");
        }
    }

    pub fn drop_one(&self) {
        self.dropped.inc();
        let problem = "Messages at QoS 0 were dropped while intake was closed. Those at QoS 1 wait in the broker.";
        self.failed(problem.to_owned());
    }

    pub fn published(&self, now: Time) {
        self.published.inc();
        *self.last_published.lock() = Some(now);
    }

    pub fn last_published(&self) -> Option<Time> {
        *self.last_published.lock()
    }

    /// The counts and the latest error. The caller fills in the rest.
    pub fn status(&self) -> MqttStatus {
        MqttStatus {
            connections: self.connections.get(),
            received: self.received.get(),
            redelivered: self.redelivered.get(),
            dropped: self.dropped.get(),
            violations_published: self.published.get(),
            ..self.latest.lock().clone()
        }
    }
}
