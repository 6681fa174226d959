//! The connection to the broker: events and devices' messages in, violations and states out.
//!
//! Three tasks share the work. The client owns the socket and never waits for the pipeline, intake
//! commits what has arrived, and the outbox follows the verdicts.

mod address;
#[cfg(feature = "broker")]
mod builtin;
mod choice;
mod client;
mod connection;
mod dedup;
mod events;
mod filter_list;
mod handshake;
mod inbox;
mod intake;
mod link;
mod location;
mod message;
mod outbox;
mod refusals;
mod routes;
mod session;
mod shared;
mod status;
mod subscriptions;
#[cfg(test)]
#[cfg(feature = "broker")]
mod tests;
mod topics;
mod trial;
mod wire;

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

pub use choice::BrokerChoice;
pub use events::{EventTopics, SOURCE};
pub use link::PublishError;
pub use message::Message;
pub use routes::{Listener, Reader, Subscription, SubscriptionState};
pub use status::MqttStatus;
pub use topics::{Topics, check_filter, covers};

use self::inbox::{Inbox, Item};
use self::location::Location;
use self::session::Session;
use self::shared::{Mode, Shared};
use self::status::Report;
use crate::model::Invalid;
use crate::pipeline::{Pipeline, Worker};
use crate::settings::{MqttSettings, Settings};
use crate::store::{Store, StoreError};
use crate::tasks::Tasks;

/// How long each step of stopping waits for the broker or the disk.
const STOP_STEP: Duration = Duration::from_millis(700);

#[derive(Clone)]
pub struct Mqtt {
    shared: Arc<Shared>,
    /// What the tasks will own, until they start.
    unstarted: Arc<Mutex<Option<(intake::Intake, Session)>>>,
}

/// Checks the settings without connecting.
pub fn check(settings: &MqttSettings) -> Result<(), Invalid> {
    Topics::new(&settings.prefix)?;
    Location::new(settings).map(drop)
}

impl Mqtt {
    /// Does not connect yet, so that sensors can subscribe before the backlog comes.
    pub fn new(settings: &Settings, pipeline: Pipeline, tasks: Tasks) -> Result<Self, Invalid> {
        let unreadable = |error| Invalid::new(format!("The MQTT session cannot be read: {error}"));
        let (inbox, items) = Inbox::new();
        let intake = intake::Intake::load(items, pipeline.store()).map_err(unreadable)?;
        let topics = Topics::new(&settings.mqtt.prefix)?;
        let client_id = settings.mqtt.client_id.clone();
        let session =
            Session::load(pipeline.store(), client_id, topics.prefix()).map_err(unreadable)?;
        let (is_fixed, choice) =
            (settings.mqtt.is_fixed, BrokerChoice::load(pipeline.store()).map_err(unreadable)?);
        let shared = Shared {
            tasks,
            default: Default::default(),
            is_fixed,
            choice: Mutex::new(if is_fixed { BrokerChoice::default() } else { choice }),
            refusals: Mutex::default(),
            choosing: Default::default(),
            found: watch::Sender::default(),
            client_gone: Default::default(),
            location: Location::new(&settings.mqtt)?,
            topics,
            client_id: session.client_id.clone(),
            mode: watch::Sender::new(Mode::Running),
            link: watch::Sender::default(),
            connections: watch::Sender::default(),
            routes: Arc::default(),
            inbox,
            published: watch::Sender::new(outbox::load_position(&pipeline).map_err(unreadable)?),
            report: Report::new(pipeline.metrics()),
            pipeline,
        };
        let unstarted = Arc::new(Mutex::new(Some((intake, session))));
        Ok(Self { shared: Arc::new(shared), unstarted })
    }

    /// Starts the built-in broker if it is needed, and connects in the background.
    pub async fn start(&self) {
        let Some((intake, session)) = self.unstarted.lock().take() else { return };
        let (shared, tasks) = (&self.shared, &self.shared.tasks);
        let client_gone = shared.client_gone.clone().drop_guard();
        shared.found.send_replace(Some(shared.find(&self.choice()).await));
        tasks.spawn_until_stopped("MQTT intake", intake.run(shared.clone()));
        let (mqtt, stopping) = (self.clone(), tasks.stopping());
        tasks.spawn("MQTT client", async move {
            let leave = async {
                stopping.cancelled().await;
                mqtt.violations_are_out().await;
                outbox::save_position(&mqtt.shared);
                mqtt.shared.mode.send_replace(Mode::HandedOver);
                mqtt.disconnected().await;
            };
            tokio::select! {
                () = client::run(&mqtt.shared, session) => {}
                () = outbox::run(&mqtt.shared) => {}
                () = filter_list::keep_current(&mqtt.shared) => {}
                () = leave => {}
            }
            drop(client_gone);
        });
    }

    /// Commits and acknowledges what has arrived, and leaves the rest with the broker.
    pub async fn stop_intake(&self) {
        if *self.shared.mode.borrow() != Mode::Running {
            return;
        }
        if self.status().builtin.is_some() {
            let _ = timeout(STOP_STEP, self.empty_the_broker()).await;
        }
        self.shared.mode.send_replace(Mode::Paused);
        if self.unstarted.lock().is_none() {
            let (done, settled) = oneshot::channel();
            self.shared.inbox.push(Item::Pause(done));
            // With a full disk it never settles, and what waits stays unacknowledged.
            let _ = timeout(STOP_STEP, settled).await;
        }
    }

    /// Undoes [`Mqtt::stop_intake`] and [`Mqtt::hand_over`].
    pub fn resume_intake(&self) {
        self.shared.mode.send_replace(Mode::Running);
    }

    /// Publishes outstanding violations, and commits how far that got, so that a copy of the store
    /// repeats none.
    pub async fn flush(&self) {
        self.violations_are_out().await;
        let _ = self.shared.pipeline.write(vec![outbox::position_record(&self.shared)]).await;
    }

    /// Disconnects and stays away, leaving the session for another appliance.
    pub async fn hand_over(&self) {
        self.stop_intake().await;
        self.shared.mode.send_replace(Mode::HandedOver);
        self.disconnected().await;
    }

    /// Disconnects for good, and has the broker forget this appliance's session.
    pub async fn abandon(&self) {
        self.hand_over().await;
        let found = self.shared.found.borrow().clone();
        if let Some(found) = found {
            let _ =
                timeout(STOP_STEP * 2, client::drop_session(&self.shared, &found.address)).await;
        }
    }

    /// Publishes at QoS 1, and answers when the broker has. Fails at once while disconnected.
    pub async fn publish(
        &self,
        topic: impl Into<String>,
        payload: impl Into<Bytes>,
        retain: bool,
    ) -> Result<(), PublishError> {
        self.shared.publish(topic.into(), payload.into(), retain).await
    }

    /// Goes up each time that the client is connected and subscribed.
    pub fn connections(&self) -> watch::Receiver<u64> {
        self.shared.connections.subscribe()
    }

    /// Has `reader` turn the messages on `filter` into events, retained ones first.
    pub fn subscribe(
        &self,
        filter: &str,
        reader: Arc<dyn Reader>,
    ) -> Result<Subscription, Invalid> {
        self.shared.topics.check_foreign(filter)?;
        self.shared.routes.subscribe(filter, reader)
    }

    /// Shows the messages on `filter`, retained ones first, for as long as the listener is kept.
    pub fn listen(&self, filter: &str) -> Result<Listener, Invalid> {
        self.shared.routes.listen(filter)
    }

    /// Declares topics as Sentinel's own output, which no sensor may read back.
    pub fn reserve(&self, filter: impl Into<String>) {
        self.shared.routes.reserve(filter.into());
    }

    pub fn topics(&self) -> &Topics {
        &self.shared.topics
    }

    pub fn client_id(&self) -> &str {
        &self.shared.client_id
    }

    pub fn status(&self) -> MqttStatus {
        let found = self.shared.found.borrow().clone();
        let found = found.as_ref();
        MqttStatus {
            connected: self.shared.routes.answers.borrow().through.is_some(),
            broker: found.map(|found| found.address.to_string()).unwrap_or_default(),
            builtin: found.and_then(|found| Some(found.builtin?.to_string())),
            client_id: self.shared.client_id.clone(),
            prefix: self.shared.topics.prefix().to_owned(),
            unreadable: self.shared.pipeline.unreadable().total(),
            ..self.shared.report.status()
        }
    }

    /// How far the publishing of violations has got.
    pub fn worker(&self) -> Worker {
        let position = *self.shared.published.borrow();
        Worker {
            name: "mqtt".to_owned(),
            position,
            backlog: self.shared.pipeline.store().head().last_verdict.saturating_sub(position),
            last_run: self.shared.report.last_published(),
        }
    }

    async fn violations_are_out(&self) {
        if self.shared.link.borrow().is_some() {
            let last = self.shared.pipeline.store().head().last_verdict;
            let mut published = self.shared.published.subscribe();
            let _ = timeout(STOP_STEP, published.wait_for(|position| *position >= last)).await;
        }
    }

    async fn disconnected(&self) {
        let _ = timeout(STOP_STEP, self.shared.link.subscribe().wait_for(Option::is_none)).await;
    }

    /// The built-in broker's queue ends with this process, so it is read to its end first.
    async fn empty_the_broker(&self) -> Option<()> {
        let mut markers = self.listen(&self.shared.topics.marker()).ok()?;
        self.publish(self.shared.topics.marker(), "last", false).await.ok()?;
        while markers.next().await.payload != "last" {}
        Some(())
    }
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    BrokerChoice::load(store).and(dedup::Dedup::load(store)).and(Session::load(store, None, ""))?;
    outbox::check_records(store)
}
