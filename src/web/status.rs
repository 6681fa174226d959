//! The state of every part, in one place.

use serde::Serialize;
use utoipa::ToSchema;

use super::App;
use crate::gpio;
use crate::model::Time;
use crate::mqtt::MqttStatus;
use crate::pipeline::PipelineStatus;
use crate::sensors::SensorView;

#[derive(Serialize, ToSchema)]
pub struct Status {
    pub version: &'static str,
    /// The history is made up, and is gone when Sentinel stops.
    pub demo: bool,
    pub events_stored: u64,
    pub last_event: u64,
    pub last_verdict: u64,
    pub oldest_event: Option<Time>,
    pub newest_event: Option<Time>,
    pub disk_bytes: u64,
    pub contracts: usize,
    /// How many MQTT messages could not be read.
    pub unreadable: u64,
    #[serde(flatten)]
    pub pipeline: PipelineStatus,
    pub mqtt: MqttStatus,
    pub sensors: Vec<SensorView>,
    /// The library that drives the pins, or null on a machine that has none.
    pub gpio: Option<gpio::Backend>,
}

pub fn gather(app: &App) -> Status {
    let store = app.pipeline.store();
    let head = store.head();
    let mut pipeline = app.pipeline.status();
    pipeline.workers.push(app.mqtt.worker());
    pipeline.workers.extend(app.notifier.workers());
    Status {
        version: env!("CARGO_PKG_VERSION"),
        demo: app.settings.demo,
        events_stored: head.events_stored,
        last_event: head.last_event,
        last_verdict: head.last_verdict,
        oldest_event: head.oldest,
        newest_event: head.newest,
        disk_bytes: store.disk_bytes(),
        contracts: app.pipeline.definitions().borrow().len(),
        unreadable: app.pipeline.unreadable().total(),
        pipeline,
        mqtt: app.mqtt.status(),
        sensors: app.sensors.list(),
        gpio: gpio::backend(),
    }
}
