//! Sensors turn outside signals into events, and run only while they are needed.

pub mod change;
mod command;
mod demand;
mod gpio;
mod listen;
pub mod mapper;
pub mod mapping;
mod metrics;
pub mod payload;
mod poll;
mod presets;
mod process;
mod records;
mod replay;
mod runner;
mod sensor;
mod spec;
mod supervisor;
mod view;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::BoxStream;
use serde_json::Value;

pub use listen::{Heard, first_heard};
pub use presets::{PRESETS, Preset, PresetView};
pub use records::{SensorId, check_records};
pub use replay::{message_readers, read_sensors};
pub use sensor::Fed;
pub use spec::{SensorSpec, Source, Target};
pub use view::{SensorState, SensorView};

use self::metrics::SensorMetrics;
use self::records::Ids;
use self::sensor::Services;
use self::spec::Author;
use self::supervisor::{Supervisor, claim};
use crate::access::Access;
use crate::model::{Invalid, Pattern, text};
use crate::mqtt::Mqtt;
use crate::pipeline::{Pipeline, Refusal};
use crate::settings::Settings;
use crate::store::StoreError;
use crate::tasks::Tasks;

const MOST_SENSORS: usize = 500;
/// How long saving waits for the broker, so that a message sent straight after it is not missed.
const SUBSCRIBING: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum SensorError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("There is no sensor {0}. It may have been deleted.")]
    NotFound(SensorId),
    #[error("There is no sensor of the kind `hook` called \"{0}\". Check the address, or add one.")]
    NoHook(String),
    #[error(
        "The sensor \"{0}\" is set in the settings file. Change it there, and restart Sentinel."
    )]
    Configured(String),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone)]
pub struct Sensors {
    supervisor: Arc<Supervisor>,
    /// Held from checking a change until it is on disk and in force.
    ids: Arc<tokio::sync::Mutex<Ids>>,
}

/// Checks the `[[sensors]]` tables of the settings file.
pub fn check_configured(tables: &[Value]) -> Result<(), Invalid> {
    configured(tables).map(drop)
}

fn configured(tables: &[Value]) -> Result<Vec<SensorSpec>, Invalid> {
    checked_tables(tables, " in the settings file")
}

fn checked_tables(tables: &[Value], of_what: &str) -> Result<Vec<SensorSpec>, Invalid> {
    let (mut names, mut pins) = (BTreeSet::new(), Vec::new());
    let mut check = |table: &Value| {
        let spec = SensorSpec::from_json(table.clone(), Author::SettingsFile, None)?;
        if !names.insert(spec.name.clone()) {
            return Err(name_is_taken(&spec.name));
        }
        pins.push(claim(&spec, None)?);
        Ok(spec)
    };
    let place = |number| format!("Sensor {number}{of_what}");
    (1..)
        .zip(tables)
        .map(|(number, table)| check(table).map_err(|bad| bad.at(place(number))))
        .collect()
}

fn name_is_taken(name: &str) -> Invalid {
    Invalid::field(
        "name",
        format!("There is a sensor called \"{name}\" already. Choose another name."),
    )
}

/// Those that read MQTT have subscribed when it returns, so that the backlog finds them.
pub fn start(
    settings: &Settings,
    api_url: String,
    pipeline: Pipeline,
    mqtt: Mqtt,
    access: Access,
    tasks: Tasks,
) -> Result<Sensors, SensorError> {
    let (ids, loaded) = records::load(&pipeline, configured(&settings.sensors)?)?;
    process::end_leftovers(&pipeline)?;
    let metrics = SensorMetrics::new(pipeline.metrics());
    let services = Arc::new(Services { pipeline, access, api_url, metrics, tasks });
    let supervisor = Supervisor::start(services, mqtt, loaded);
    Ok(Sensors { supervisor, ids: Arc::new(ids.into()) })
}

impl Sensors {
    /// By id.
    pub fn list(&self) -> Vec<SensorView> {
        self.supervisor.views()
    }

    /// Whether any sensor, on or off, can give events of this type.
    pub fn give(&self, event_type: &str) -> bool {
        self.supervisor.any(|spec| spec.gives(&Pattern::Type(event_type.into())))
    }

    pub fn get(&self, id: SensorId) -> Result<SensorView, SensorError> {
        self.supervisor.view(id).ok_or(SensorError::NotFound(id))
    }

    /// Creates a sensor, or replaces the one with this id. It is in force on return.
    pub async fn save(
        &self,
        id: Option<SensorId>,
        definition: Value,
    ) -> Result<SensorView, SensorError> {
        let id =
            self.uninterrupted(async move |this: Self| this.write(id, definition).await).await?;
        let _ = tokio::time::timeout(SUBSCRIBING, self.supervisor.subscribed(id)).await;
        self.get(id)
    }

    pub async fn delete(&self, id: SensorId) -> Result<(), SensorError> {
        self.uninterrupted(async move |this: Self| {
            let _turn = this.ids.lock().await;
            this.editable(id)?;
            this.supervisor.services.pipeline.write(vec![records::deletion(id)]).await?;
            this.supervisor.remove(id);
            Ok(())
        })
        .await
    }

    /// Hands a payload to the hook sensor of this name. One that is off, or not needed, takes nothing.
    pub async fn feed(&self, name: &str, payload: &[u8]) -> Result<Fed, SensorError> {
        let sensor =
            self.supervisor.named(name).filter(|sensor| sensor.spec().source == Source::Hook);
        let sensor =
            sensor.ok_or_else(|| SensorError::NoHook(text::shorten(name, 200).into_owned()))?;
        if !sensor.plan.borrow().demand.runs {
            return Ok(Fed {
                events: 0,
                passed_over: Some("The sensor is off, or no contract needs it.".to_owned()),
            });
        }
        Ok(sensor.feed(payload).await?)
    }

    /// Shows what a definition, finished or not, makes of what its topic or address says now.
    /// It stores nothing.
    pub async fn listen(
        &self,
        mut definition: Value,
    ) -> Result<BoxStream<'static, Heard>, SensorError> {
        let stored = definition["id"].as_u64().and_then(|id| self.editable(id).ok());
        if let Some(keys) = definition.as_object_mut() {
            keys.entry("kind").or_insert("mqtt".into());
            if keys.get("name").and_then(Value::as_str).is_none_or(|name| name.trim().is_empty()) {
                keys.insert("name".to_owned(), "sensor".into());
            }
        }
        let spec = SensorSpec::draft(definition, Author::Api, stored.as_deref())?;
        self.check_topic(&spec)?;
        Ok(listen::listen(&self.supervisor, spec).await?)
    }

    async fn write(
        &self,
        id: Option<SensorId>,
        definition: Value,
    ) -> Result<SensorId, SensorError> {
        let mut ids = self.ids.lock().await;
        let stored = id.map(|id| self.editable(id)).transpose()?;
        let spec = SensorSpec::from_json(definition, Author::Api, stored.as_deref())?;
        self.check_topic(&spec)?;
        let others = self.supervisor.names_except(id);
        if others.contains(&spec.name) {
            return Err(name_is_taken(&spec.name).into());
        }
        if id.is_none() && others.len() >= MOST_SENSORS {
            let message = format!(
                "There are {MOST_SENSORS} sensors already. Delete one, or use a wildcard in a topic."
            );
            return Err(Invalid::new(message).into());
        }
        let pin = claim(&spec, id.and_then(|id| self.supervisor.pin_of(id)).as_ref())?;
        let id = id.unwrap_or_else(|| ids.next_id());
        let records = vec![ids.record(), records::definition(id, &spec)];
        self.supervisor.services.pipeline.write(records).await?;
        self.supervisor.put(id, spec, pin);
        Ok(id)
    }

    fn check_topic(&self, spec: &SensorSpec) -> Result<(), Invalid> {
        spec.source
            .topic()
            .iter()
            .try_for_each(|topic| self.supervisor.mqtt.topics().check_foreign(topic))
    }

    fn editable(&self, id: SensorId) -> Result<Arc<SensorSpec>, SensorError> {
        let sensor = self.supervisor.sensor(id).ok_or(SensorError::NotFound(id))?;
        match sensor.from_config {
            true => Err(SensorError::Configured(sensor.spec().name.clone())),
            false => Ok(sensor.spec()),
        }
    }

    /// Runs a change as a task of its own, so that a client who leaves cannot part memory from disk.
    async fn uninterrupted<T: Send + 'static, F>(
        &self,
        change: impl FnOnce(Self) -> F,
    ) -> Result<T, SensorError>
    where
        F: Future<Output = Result<T, SensorError>> + Send + 'static,
    {
        let change =
            self.supervisor.services.tasks.run_to_end("sensor change", change(self.clone()));
        change.await.map_err(Refusal::from)?
    }
}
