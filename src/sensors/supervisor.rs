//! The one place that decides which sensors run.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::DropGuard;

use super::demand::{Demand, Needs};
use super::records::{Loaded, SensorId};
use super::runner;
use super::sensor::{Sensor, Services};
use super::spec::{SensorSpec, Source};
use super::view::SensorView;
use crate::gpio::Claim;
use crate::model::{Invalid, Time};
use crate::mqtt::{Mqtt, Subscription};

struct Entry {
    sensor: Arc<Sensor>,
    /// A sensor that reads MQTT has no task at work: it runs while it has this, made for this definition.
    subscription: Option<(Arc<SensorSpec>, Subscription)>,
    /// Stops the sensor's task.
    _alive: DropGuard,
}

pub struct Supervisor {
    pub services: Arc<Services>,
    pub mqtt: Mqtt,
    entries: Mutex<BTreeMap<SensorId, Entry>>,
    /// A first sensor may bring a contract's end into play.
    edited: Notify,
}

/// Takes the pin of a GPIO sensor.
pub fn claim(spec: &SensorSpec, replacing: Option<&Claim>) -> Result<Option<Claim>, Invalid> {
    let Source::Gpio(gpio) = &spec.source else { return Ok(None) };
    let owner = format!("the sensor \"{}\"", spec.name);
    Claim::new(gpio.pin, gpio.chip.as_deref(), owner, replacing).map(Some)
}

impl Supervisor {
    pub fn start(
        services: Arc<Services>,
        mqtt: Mqtt,
        sensors: BTreeMap<SensorId, Loaded>,
    ) -> Arc<Self> {
        let this =
            Arc::new(Self { services, mqtt, entries: Mutex::default(), edited: Notify::new() });
        // The settings file has first choice of pins.
        let (configured, stored): (Vec<_>, Vec<_>) =
            sensors.into_iter().partition(|(_, one)| one.from_config);
        for (id, loaded) in configured.into_iter().chain(stored) {
            let pin = claim(&loaded.spec, None);
            let sensor = this.add(id, loaded, pin.clone().ok().flatten());
            sensor.health.lock().last_error = pin.err().map(|taken| taken.message);
        }
        this.reconcile();
        this.services.tasks.spawn("sensor supervisor", this.clone().watch());
        this
    }

    fn add(&self, id: SensorId, loaded: Loaded, pin: Option<Claim>) -> Arc<Sensor> {
        let sensor = Arc::new(Sensor::new(id, loaded, pin, self.services.clone()));
        let stop = self.services.tasks.stopping().child_token();
        self.services.tasks.spawn(
            format!("sensor {}", sensor.spec().name),
            runner::run(sensor.clone(), stop.clone()),
        );
        let entry = Entry { sensor: sensor.clone(), subscription: None, _alive: stop.drop_guard() };
        self.entries.lock().insert(id, entry);
        sensor
    }

    pub fn put(&self, id: SensorId, spec: SensorSpec, pin: Option<Claim>) {
        match self.sensor(id) {
            Some(sensor) => sensor.redefine(spec, pin),
            None => _ = self.add(id, Loaded::new(spec, false), pin),
        }
        self.reconcile();
        self.edited.notify_one();
    }

    pub fn remove(&self, id: SensorId) {
        let Some(Entry { sensor, subscription, .. }) = self.entries.lock().remove(&id) else {
            return;
        };
        if subscription.is_some() {
            sensor.stopped();
        }
        sensor.plan.send_modify(|plan| plan.pin = None);
        self.services.metrics.remove(&sensor.spec().name);
    }

    async fn watch(self: Arc<Self>) {
        let (pipeline, stopping) = (&self.services.pipeline, self.services.tasks.stopping());
        let mut contracts = pipeline.definitions();
        loop {
            let next_end = self.reconcile();
            tokio::select! {
                Ok(()) = contracts.changed() => {}
                () = self.edited.notified() => {}
                () = pipeline.sleep_until(next_end.unwrap_or_default()), if next_end.is_some() => {}
                () = stopping.cancelled() => break,
            }
        }
        // The broker is to queue the devices' messages while Sentinel is off.
        let mut entries = self.entries.lock();
        let subscriptions = entries.values_mut().filter_map(|entry| entry.subscription.take());
        subscriptions.for_each(|(_, subscription)| subscription.keep());
    }

    /// Brings every sensor into line with the contracts, and says when time alone will change that.
    fn reconcile(&self) -> Option<Time> {
        let mut entries = self.entries.lock();
        if entries.is_empty() || self.services.tasks.stopping().is_cancelled() {
            return None;
        }
        let contracts = self.services.pipeline.definitions().borrow().clone();
        let needs = Needs::new(&contracts, self.services.pipeline.now());
        for entry in entries.values_mut() {
            let spec = entry.sensor.spec();
            let demand = needs.of(&spec);
            entry.sensor.serve(&demand.holders);
            if let Err(invalid) = self.follow_topic(entry, &spec, demand.runs) {
                entry.sensor.show_error(&invalid.message);
            }
            entry.sensor.plan.send_modify(|plan| {
                log_change(&spec.name, &plan.demand, &demand);
                plan.demand = demand;
            });
        }
        needs.next_end()
    }

    fn follow_topic(
        &self,
        entry: &mut Entry,
        spec: &Arc<SensorSpec>,
        runs: bool,
    ) -> Result<(), Invalid> {
        match (&mut entry.subscription, spec.source.topic().filter(|_| runs)) {
            (None, Some(topic)) => {
                entry.subscription =
                    Some((spec.clone(), self.mqtt.subscribe(topic, entry.sensor.clone())?));
                entry.sensor.started();
            }
            // After an edit, the retained messages show what holds in the new terms.
            (Some((made_for, subscription)), Some(topic)) if !Arc::ptr_eq(made_for, spec) => {
                subscription.renew(topic)?;
                *made_for = spec.clone();
            }
            (Some(_), None) => {
                entry.subscription = None;
                entry.sensor.stopped();
            }
            _ => {}
        }
        Ok(())
    }

    pub fn sensor(&self, id: SensorId) -> Option<Arc<Sensor>> {
        self.entries.lock().get(&id).map(|entry| entry.sensor.clone())
    }

    pub fn named(&self, name: &str) -> Option<Arc<Sensor>> {
        self.entries
            .lock()
            .values()
            .find(|entry| entry.sensor.spec().name == name)
            .map(|entry| entry.sensor.clone())
    }

    pub fn any(&self, is_wanted: impl Fn(&SensorSpec) -> bool) -> bool {
        self.entries.lock().values().any(|entry| is_wanted(&entry.sensor.spec()))
    }

    pub fn pin_of(&self, id: SensorId) -> Option<Claim> {
        self.sensor(id)?.plan.borrow().pin.clone()
    }

    pub fn names_except(&self, id: Option<SensorId>) -> Vec<String> {
        let entries = self.entries.lock();
        let others = entries.values().filter(|entry| Some(entry.sensor.id) != id);
        others.map(|entry| entry.sensor.spec().name.clone()).collect()
    }

    /// Resolves when the broker has answered for the sensor, or there is nothing to wait for.
    pub async fn subscribed(&self, id: SensorId) {
        let answered = self
            .entries
            .lock()
            .get(&id)
            .and_then(|entry| Some(entry.subscription.as_ref()?.1.answered()));
        if let Some(answered) = answered {
            answered.await;
        }
    }

    pub fn view(&self, id: SensorId) -> Option<SensorView> {
        self.entries.lock().get(&id).map(Entry::view)
    }

    pub fn views(&self) -> Vec<SensorView> {
        self.entries.lock().values().map(Entry::view).collect()
    }
}

impl Entry {
    fn view(&self) -> SensorView {
        SensorView::of(&self.sensor, self.subscription.as_ref().map(|(_, one)| one.state()))
    }
}

fn log_change(sensor: &str, before: &Demand, now: &Demand) {
    let references = now.holders.len();
    if (before.holders.len(), before.interval) == (references, now.interval) {
        return;
    }
    let names: Vec<_> = now.holders.iter().take(5).map(|one| one.spec.name.as_str()).collect();
    let holders = match references - names.len() {
        _ if references == 0 => "no contract".to_owned(),
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    };
    let pace = now
        .interval
        .map(|every| format!(", and reads every {}", every.spoken()))
        .unwrap_or_default();
    tracing::info!(sensor, references, "The sensor {sensor} is held by {holders}{pace}");
}
