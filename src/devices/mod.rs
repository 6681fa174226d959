//! Devices that announce themselves on the broker. They are listed, and give events once watched.

mod announcements;
mod device;
mod home_assistant;
mod known;
mod registry;
mod tasmota;
mod template;
mod view;
mod zigbee;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until};

use self::registry::Registry;
pub use self::view::DeviceView;
use crate::files::MessageReader;
use crate::model::{Event, Invalid, Selector};
use crate::mqtt::{Message, Mqtt, Reader, Subscription};
use crate::pipeline::{Origin, Pipeline, Refusal, Submission};
use crate::sensors::mapper::LARGEST_PAYLOAD;
use crate::sensors::payload;
use crate::store::{Store, StoreError};
use crate::tasks::Tasks;

/// How long watching waits for the broker, so that a message sent straight after it is not missed.
const SUBSCRIBING: Duration = Duration::from_secs(3);
/// Announcements come by the hundred, and are subscribed to together.
const GATHERING: Duration = Duration::from_millis(20);
/// For this long after the list was asked for, devices that are not watched show their values too.
const SHOWN_FOR: Duration = Duration::from_secs(600);

#[derive(Clone)]
pub struct Devices(Arc<Shared>);

struct Shared {
    pipeline: Pipeline,
    mqtt: Mqtt,
    tasks: Tasks,
    registry: Mutex<Registry>,
    subscriptions: Mutex<BTreeMap<String, Subscription>>,
    shown_until: Mutex<Option<Instant>>,
    filters_changed: Notify,
    changes: watch::Sender<()>,
}

/// It has subscribed when it returns, so that the backlog finds it.
pub fn start(pipeline: Pipeline, mqtt: Mqtt, tasks: Tasks) -> Result<Devices, StoreError> {
    let registry = Registry::load(pipeline.store())?.into();
    let devices = Devices(Arc::new(Shared {
        pipeline,
        mqtt,
        tasks,
        registry,
        subscriptions: Mutex::default(),
        shown_until: Mutex::default(),
        filters_changed: Notify::new(),
        changes: watch::Sender::default(),
    }));
    devices.subscribe();
    devices.0.tasks.spawn("devices", devices.clone().follow());
    Ok(devices)
}

/// Reads a log of messages for the devices that announce themselves in it.
pub fn announced_in_log(tested: &[Selector]) -> Box<dyn MessageReader> {
    Box::new(Registry::watching_all(tested.to_vec()))
}

impl Devices {
    /// By name.
    pub fn list(&self) -> Vec<DeviceView> {
        if self.0.shown_until.lock().replace(Instant::now() + SHOWN_FOR).is_none() {
            self.0.filters_changed.notify_one();
        }
        let registry = self.0.registry.lock();
        let mut views: Vec<_> = registry
            .names()
            .into_iter()
            .map(|(id, name)| DeviceView::of(name, &registry.known[&id]))
            .collect();
        views.sort_by(|one, other| one.name.cmp(&other.name));
        views
    }

    /// How many devices are watched, and how many more "all" would add.
    pub fn counts(&self) -> (usize, usize) {
        self.0.registry.lock().counts()
    }

    /// Whether events of this type are a watched device's.
    pub fn give(&self, event_type: &str) -> bool {
        self.0.registry.lock().gives(event_type)
    }

    /// An event of each type that the watched devices say they give.
    pub fn promised_events(&self) -> Vec<Event> {
        self.0.registry.lock().promised_events()
    }

    /// Makes readers of a log of messages, for the devices that are watched now.
    pub fn message_reader(&self) -> impl Fn() -> Box<dyn MessageReader> + use<> {
        let watched = self.0.registry.lock().afresh();
        move || Box::new(watched.afresh())
    }

    /// Changes whenever the list may have.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.0.changes.subscribe()
    }

    /// With no names: all, and those that are paired later.
    pub async fn watch(&self, names: Option<Vec<String>>) -> Result<(), Refusal> {
        let now = self.0.pipeline.now();
        self.change(move |registry, into| registry.watch(names.as_deref(), now, into)).await
    }

    pub async fn unwatch(&self, name: String) -> Result<(), Refusal> {
        self.change(move |registry, into| registry.unwatch(&name, into)).await
    }

    /// A task of its own, so that a client who leaves cannot part memory from disk.
    async fn change(
        &self,
        change: impl FnOnce(&mut Registry, &mut Submission) -> Result<(), Invalid> + Send + 'static,
    ) -> Result<(), Refusal> {
        let this = self.clone();
        let task = self.0.tasks.run_to_end("change of devices", async move {
            let mut submission = Submission { origin: Origin::Sensor, ..Submission::default() };
            change(&mut this.0.registry.lock(), &mut submission)?;
            this.0.pipeline.enqueue(submission).await?.await?;
            this.subscribe();
            this.0.changes.send_replace(());
            let answers: Vec<_> =
                this.0.subscriptions.lock().values().map(Subscription::answered).collect();
            let answered = async {
                for answer in answers {
                    answer.await;
                }
            };
            let _ = tokio::time::timeout(SUBSCRIBING, answered).await;
            Ok(())
        });
        task.await?
    }

    fn subscribe(&self) {
        let mut subscriptions = self.0.subscriptions.lock();
        let is_shown = self.0.shown_until.lock().is_some();
        let mut wanted: BTreeSet<String> =
            self.0.registry.lock().filters(is_shown).into_iter().map(str::to_owned).collect();
        wanted.extend(announcements::FILTERS.map(str::to_owned));
        subscriptions.retain(|filter, _| wanted.remove(filter));
        for filter in wanted {
            let reader = Arc::new(Route {
                shared: Arc::downgrade(&self.0),
                announces: announcements::FILTERS.contains(&filter.as_str()),
            });
            subscriptions.extend(
                self.0
                    .mqtt
                    .subscribe(&filter, reader)
                    .ok()
                    .map(|subscription| (filter, subscription)),
            );
        }
    }

    async fn follow(self) {
        let (mut contracts, stopping) = (self.0.pipeline.definitions(), self.0.tasks.stopping());
        contracts.mark_changed();
        loop {
            let shown_until = *self.0.shown_until.lock();
            tokio::select! {
                Ok(()) = contracts.changed() => self.0.registry.lock().tested = self.0.pipeline.comparisons(),
                () = sleep_until(shown_until.unwrap_or_else(Instant::now)), if shown_until.is_some() => {
                    self.0.shown_until.lock().take_if(|until| *until <= Instant::now());
                    self.subscribe();
                }
                () = self.0.filters_changed.notified() => {
                    self.subscribe();
                    tokio::time::sleep(GATHERING).await;
                }
                () = stopping.cancelled() => break,
            }
        }
        // The broker is to queue the devices' messages while Sentinel is off.
        std::mem::take(&mut *self.0.subscriptions.lock())
            .into_values()
            .for_each(Subscription::keep);
    }
}

struct Route {
    shared: Weak<Shared>,
    announces: bool,
}

impl Reader for Route {
    /// Or `+/bridge/devices` and a sensor's `home/#` would become a subscription to everything.
    fn minds_copies(&self) -> bool {
        !self.announces
    }

    fn read(&self, message: &Message, into: &mut Submission) {
        let Some(shared) = self.shared.upgrade() else { return };
        let (mut registry, now) = (shared.registry.lock(), shared.pipeline.now());
        if self.announces {
            registry.announce(
                (&message.topic, &message.payload),
                |topic| shared.mqtt.topics().is_own(topic),
                now,
                into,
            );
            shared.filters_changed.notify_one();
        } else if registry.is_listened_to(&message.topic)
            && message.payload.len() <= LARGEST_PAYLOAD
            && let Ok(text) = str::from_utf8(&message.payload)
        {
            registry.hear(&message.topic, &payload::mended(text), message.retained, now, into);
        } else {
            return;
        }
        shared.changes.send_replace(());
    }
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    Registry::load(store).map(drop)
}
