//! Loads what was stored, and starts the writer's thread.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, mpsc};

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Semaphore, oneshot, watch};

use super::clock::{Clock, ClockSource};
use super::input::{Input, QUEUE_WEIGHT};
use super::shared::{Judges, Shared};
use super::state::{self, Alive};
use super::wear::WearGauge;
use super::writer::Writer;
use super::{Intake, Metrics, Pipeline, Statuses, Unreadable, Worker};
use crate::engine::Engine;
use crate::model::{Locality, Preferences, TimeZone};
use crate::settings::RetentionSettings;
use crate::store::{StoreError, StoreWriter};

pub struct Options {
    pub clock: Box<dyn ClockSource>,
    /// These outrank the stored preferences.
    pub preferences: Preferences,
    pub retention: RetentionSettings,
    pub readings_may_wait: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum WriterError {
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error("The writer crashed. Everything acknowledged is on disk; start Sentinel again.")]
    Crashed,
}

/// The owner's end of the writer.
pub struct WriterThread {
    pipeline: Pipeline,
    ended: oneshot::Receiver<Result<(), StoreError>>,
}

impl WriterThread {
    /// Resolves once, when the writer has ended and let go of the store.
    pub async fn ended(&mut self) -> Result<(), WriterError> {
        Ok((&mut self.ended).await.map_err(|_| WriterError::Crashed)??)
    }

    /// Commits everything that is queued, and then ends.
    pub async fn stop(mut self) -> Result<(), WriterError> {
        self.pipeline.close_intake();
        self.pipeline.send(Input::Stop, None);
        self.ended().await
    }
}

pub fn start(disk: StoreWriter, options: Options) -> Result<(Pipeline, WriterThread), StoreError> {
    let store = disk.store().clone();
    let alive = Alive::load(&store)?;
    let clock = Clock::new(options.clock, alive.map(|alive| alive.at));
    let stored_preferences = state::load_preferences(&store)?;
    let preferences = options.preferences.clone().or(stored_preferences.clone());
    let zone = preferences.zone().unwrap_or_else(|unknown| {
        tracing::warn!("Using UTC until a time zone is chosen in Settings: {unknown}");
        TimeZone::UTC
    });
    let locality = Locality { zone: zone.clone(), location: preferences.location };
    let engine = Engine::start(state::load_engine(&store, locality)?, clock.read().time);
    let head = store.head();
    let worker =
        |name: &str, position| Worker { name: name.to_owned(), position, ..Worker::default() };
    let shared = Arc::new(Shared {
        clock,
        room_in_queue: Arc::new(Semaphore::new(QUEUE_WEIGHT)),
        intake: watch::Sender::new(Intake::Open),
        holding: watch::Sender::new(false),
        head: watch::Sender::new(head),
        definitions: watch::Sender::new(Arc::new(engine.definitions())),
        statuses: watch::Sender::new(Statuses::new(engine.statuses())),
        fixed_preferences: options.preferences,
        stored_preferences: Mutex::new(stored_preferences),
        preferences: watch::Sender::new(preferences),
        zone: RwLock::new(zone),
        judges: Mutex::new(Judges {
            triggered: worker("triggered", head.last_event),
            open: worker("open", head.last_verdict),
        }),
        unreadable: Unreadable::new(state::load_unreadable(&store)?),
        metrics: Metrics::new(),
        wear: WearGauge::start(store.path()),
        settings_changes: watch::Sender::default(),
        markers: AtomicU64::new(1),
        restart: watch::Sender::new(None),
        store,
    });
    let writer = Writer::new(
        shared.clone(),
        disk,
        engine,
        alive,
        options.retention,
        options.readings_may_wait,
    )?;
    let (queue, inputs) = mpsc::channel();
    let (report, ended) = oneshot::channel();
    let pipeline = Pipeline { shared, queue };
    std::thread::spawn(move || drop(report.send(writer.run(inputs))));
    Ok((pipeline.clone(), WriterThread { pipeline, ended }))
}
