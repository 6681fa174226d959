//! One sensor while Sentinel runs: what it remembers, and how it is doing. It outlives edits.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use smol_str::format_smolstr;
use tokio::sync::watch;

use super::demand::Demand;
use super::mapper::{Mapper, PassedOver, Sample};
use super::metrics::{Count, SensorMetrics};
use super::records::{self, Loaded, SensorId};
use super::spec::SensorSpec;
use crate::access::Access;
use crate::backoff::Backoff;
use crate::engine::Definition;
use crate::gpio::{Backend, Claim};
use crate::model::{Event, Time};
use crate::mqtt::{Message, Reader};
use crate::pipeline::{Origin, Pipeline, Refusal, Submission};
use crate::tasks::Tasks;

/// The pauses before a pin or a command is tried again.
pub const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(60));
/// This many failures in a row are worth an event.
const KEEPS_FAILING: u32 = 3;

/// What every sensor needs of the rest of the appliance.
pub struct Services {
    pub pipeline: Pipeline,
    pub access: Access,
    pub api_url: String,
    pub metrics: SensorMetrics,
    pub tasks: Tasks,
}

/// What the supervisor wants of the sensor.
#[derive(Clone)]
pub struct Plan {
    pub spec: Arc<SensorSpec>,
    pub pin: Option<Claim>,
    pub demand: Demand,
}

#[derive(Clone, Default)]
pub struct Health {
    /// It has been started, and not stopped since.
    pub active: bool,
    /// Its latest attempt failed.
    pub failing: bool,
    failures: u32,
    failure_reported: bool,
    pub last_value: Option<String>,
    pub last_seen: Option<Time>,
    pub last_error: Option<String>,
    pub last_heard: Option<Time>,
    /// Why that gave no event.
    pub passed_over: Option<PassedOver>,
    pub restarts: u64,
    pub events: u64,
    pub pid: Option<u32>,
    pub backend: Option<Backend>,
}

struct Memory {
    mapper: Mapper,
    fingerprint: u32,
}

pub struct Sensor {
    pub id: SensorId,
    pub from_config: bool,
    pub services: Arc<Services>,
    pub plan: watch::Sender<Plan>,
    pub health: Mutex<Health>,
    memory: Mutex<Memory>,
    feeding: tokio::sync::Mutex<()>,
}

/// What a sensor made of a hook's call.
#[derive(serde::Serialize, utoipa::ToSchema)]
pub struct Fed {
    pub events: usize,
    /// Why it gave none.
    pub passed_over: Option<String>,
}

impl Memory {
    fn new(spec: &SensorSpec) -> Self {
        Self { mapper: spec.mapper(), fingerprint: spec.fingerprint() }
    }
}

impl Sensor {
    pub fn new(id: SensorId, loaded: Loaded, pin: Option<Claim>, services: Arc<Services>) -> Self {
        let Loaded { spec, from_config, last, failure_reported } = loaded;
        let latest = last.values().max_by_key(|last| last.at);
        let health = Health {
            last_value: latest.map(|last| last.text.clone()),
            last_seen: latest.map(|last| Time(last.at)),
            failure_reported,
            ..Health::default()
        };
        let mut memory = Memory::new(&spec);
        memory.mapper.last = last;
        services.metrics.add(&spec.name);
        let plan = watch::Sender::new(Plan { spec: spec.into(), pin, demand: Demand::default() });
        Self {
            id,
            from_config,
            services,
            plan,
            health: health.into(),
            memory: memory.into(),
            feeding: ().into(),
        }
    }

    pub fn spec(&self) -> Arc<SensorSpec> {
        self.plan.borrow().spec.clone()
    }

    /// Keeps the last values where they still mean the same, so that an edit makes no event.
    pub fn redefine(&self, spec: SensorSpec, pin: Option<Claim>) {
        let (mut memory, mut new) = (self.memory.lock(), Memory::new(&spec));
        if new.fingerprint == memory.fingerprint {
            new.mapper.last = std::mem::take(&mut memory.mapper.last);
        }
        *memory = new;
        let old_name = self.spec().name.clone();
        if old_name != spec.name {
            self.services.metrics.remove(&old_name);
            self.services.metrics.add(&spec.name);
        }
        self.plan.send_modify(|plan| (plan.spec, plan.pin) = (spec.into(), pin));
    }

    /// Tells it which values the contracts that hold it must not miss.
    pub fn serve(&self, holders: &[Arc<Definition>]) {
        self.memory.lock().mapper.tested =
            holders.iter().flat_map(|one| one.rule.comparisons()).collect();
    }

    pub fn warning(&self) -> Option<String> {
        self.memory.lock().mapper.warning()
    }

    /// Takes a hook's call, and resolves when what it gave is on disk.
    pub async fn feed(&self, payload: &[u8]) -> Result<Fed, Refusal> {
        // Calls are committed in the order in which they were compared.
        let turn = self.feeding.lock().await;
        let mut submission = Submission { origin: Origin::Sensor, ..Submission::default() };
        self.map("", payload, false, &mut submission);
        let passed_over = self.health.lock().passed_over.map(|why| why.to_string());
        let pending = self.services.pipeline.enqueue(submission).await?;
        drop(turn);
        Ok(Fed { events: pending.await?.events.len(), passed_over })
    }

    /// Hands a level, an answer or a line to the pipeline. A `replayed` one held already.
    pub async fn report(&self, payload: &[u8], replayed: bool) {
        let is_unpromised = matches!(self.spec().source, super::Source::Poll(_));
        let mut submission =
            Submission { origin: Origin::Sensor, is_unpromised, ..Submission::default() };
        self.map("", payload, replayed, &mut submission);
        if !submission.events.is_empty() || !submission.records.is_empty() {
            self.submit(submission).await;
        }
    }

    fn map(&self, topic: &str, payload: &[u8], replayed: bool, into: &mut Submission) {
        let (now, zone) = (self.services.pipeline.now(), self.services.pipeline.zone());
        let mut memory = self.memory.lock();
        let outcomes = memory.mapper.read(Sample { topic, payload, replayed, now, zone: &zone });
        for (place, outcome) in outcomes.into_iter().enumerate() {
            let mut health = self.health.lock();
            if outcome.value.is_some() {
                (health.last_value, health.last_seen) = (outcome.value, Some(now));
            }
            // One item that gives an event speaks for the whole list.
            health.last_heard = Some(now);
            if place == 0 || health.passed_over.is_some() || outcome.event.is_ok() {
                health.passed_over = outcome.event.as_ref().err().copied();
            }
            let fingerprint = memory.fingerprint;
            into.records.extend(
                outcome
                    .store
                    .map(|(of, last)| records::last_value(self.id, &of, fingerprint, last)),
            );
            match outcome.event {
                Ok(event) => {
                    health.events += 1;
                    into.events.push(event);
                }
                Err(pass @ (PassedOver::TooManyTopics | PassedOver::TooLarge)) => {
                    health.last_error = Some(pass.to_string())
                }
                Err(_) => {}
            }
        }
    }

    /// A task of its own, because what the sensor remembers already counts on this commit.
    async fn submit(&self, submission: Submission) {
        let (pipeline, name) = (self.services.pipeline.clone(), self.spec().name.clone());
        let (queued, is_queued) = tokio::sync::oneshot::channel::<()>();
        let stopping = self.services.tasks.stopping();
        self.services.tasks.spawn("sensor event", async move {
            let pending = tokio::select! {
                biased;
                pending = pipeline.enqueue(submission) => pending,
                () = stopping.cancelled() => return,
            };
            drop(queued);
            if let Ok(pending) = pending
                && let Err(why) = pending.await
            {
                tracing::warn!(sensor = name, "An event of the sensor {name} was refused. {why}");
            }
        });
        let _ = is_queued.await;
    }

    pub fn count(&self, what: Count) {
        self.services.metrics.count(what, &self.spec().name);
    }

    pub fn started(&self) {
        let mut health = self.health.lock();
        (health.active, health.failing, health.failures) = (true, false, 0);
        drop(health);
        self.count(Count::Start);
        let name = &self.spec().name;
        tracing::info!(sensor = name, "Started the sensor {name}");
    }

    pub fn stopped(&self) {
        self.count(Count::Stop);
        let name = &self.spec().name;
        let Health { active, last_value, restarts, .. } = &mut *self.health.lock();
        *active = false;
        tracing::info!(sensor = name, last_value, restarts, "Stopped the sensor {name}");
    }

    /// Shows a problem, and logs it unless it is the same as the last.
    pub fn show_error(&self, problem: &str) {
        self.count(Count::Error);
        let name = &self.spec().name;
        let mut health = self.health.lock();
        let before = health.last_error.replace(problem.to_owned());
        if health.failures == 0 || before.as_deref() != Some(problem) {
            let Health { last_value, restarts, .. } = &*health;
            tracing::warn!(
                sensor = name,
                last_value,
                restarts,
                "The sensor {name} failed. {problem}"
            );
        }
        (health.failing, health.failures) = (true, health.failures.saturating_add(1));
    }

    /// As [`Sensor::show_error`], and tells the owner once when it keeps happening.
    pub async fn failed(&self, problem: &str) {
        self.show_error(problem);
        let is_first = {
            let mut health = self.health.lock();
            health.failures >= KEEPS_FAILING
                && !std::mem::replace(&mut health.failure_reported, true)
        };
        if is_first {
            self.announce(true, &format!("keeps failing. {problem}")).await;
        }
    }

    pub async fn works(&self) {
        let was_reported = {
            let mut health = self.health.lock();
            (health.failing, health.failures) = (false, 0);
            std::mem::take(&mut health.failure_reported)
        };
        if was_reported {
            self.announce(false, "works again.").await;
        }
    }

    async fn announce(&self, failed: bool, news: &str) {
        let name = &self.spec().name;
        tracing::info!(sensor = name, "The sensor {name} {news}");
        let event_type = if failed { "sensor:failed" } else { "sensor:recovered" };
        let mut event = Event::notice(
            event_type,
            format!("The sensor \"{name}\" {news}"),
            self.services.pipeline.now(),
        );
        event.tags.push(format_smolstr!("sensor:{name}"));
        let records = vec![records::failure(self.id, failed)];
        self.submit(Submission { records, ..Submission::own(event) }).await;
    }
}

impl Reader for Sensor {
    fn read(&self, message: &Message, into: &mut Submission) {
        self.map(&message.topic, &message.payload, message.retained, into);
    }
}
