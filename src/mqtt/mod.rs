//! The connection to the broker: events and devices' messages in, violations and states out.
//!
//! Three tasks share the work. The client owns the socket and never waits for the pipeline, intake
//! commits what has arrived, and the outbox follows the verdicts.

mod address;
#[cfg(feature = "broker")]
mod builtin;
mod client;
mod connection;
mod events;
mod flood;
mod handshake;
mod inbox;
mod intake;
mod inventory;
mod ledger;
mod link;
mod location;
mod outbox;
mod routes;
mod session;
mod status;
mod subscriptions;
#[cfg(all(test, feature = "broker"))]
mod tests;
mod topics;
mod wire;

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;

pub use events::SOURCE;
pub use link::PublishError;
pub use routes::{Listener, Reader, Subscription, SubscriptionState};
pub use status::MqttStatus;
pub use topics::{Topics, check_filter};

use self::inbox::{Inbox, Item};
use self::link::Link;
use self::location::{Found, Location};
use self::routes::Routes;
use self::session::Session;
use self::status::Report;
use crate::model::{Invalid, VerdictId};
use crate::pipeline::{Pipeline, Worker};
use crate::settings::{MqttSettings, Settings};
use crate::tasks::Tasks;

/// How long each step of stopping waits for the broker or the disk.
const STOP_STEP: Duration = Duration::from_millis(700);

#[derive(Debug, Clone, Default)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    /// The broker replayed it because of a subscription, so it may be old.
    pub retained: bool,
    /// The size of a payload that was too large to show to a listener, and is left out.
    pub oversize: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Mode {
    Running,
    /// Connected, but taking no messages and changing no subscription.
    Paused,
    /// Disconnected, so that another appliance may take the session.
    HandedOver,
}

#[derive(Clone)]
pub struct Mqtt(Arc<Shared>);

struct Shared {
    pipeline: Pipeline,
    location: Location,
    found: OnceLock<Found>,
    topics: Topics,
    client_id: String,
    mode: watch::Sender<Mode>,
    /// The open connection, if there is one.
    link: watch::Sender<Option<Link>>,
    /// How many connections have got as far as being subscribed.
    connections: watch::Sender<u64>,
    routes: Arc<Routes>,
    inbox: Inbox,
    /// The last verdict up to which the broker has confirmed every violation.
    published: watch::Sender<VerdictId>,
    report: Report,
    /// What the tasks will own, until they start.
    unstarted: Mutex<Option<(intake::Intake, Session)>>,
}

/// Checks the settings without connecting.
pub fn check(settings: &MqttSettings) -> Result<(), Invalid> {
    Topics::new(&settings.prefix)?;
    Location::new(settings).map(drop)
}

impl Mqtt {
    /// Does not connect yet, so that sensors can subscribe before the backlog comes.
    pub fn new(settings: &Settings, pipeline: Pipeline) -> Result<Self, Invalid> {
        let unreadable = |error| Invalid::new(format!("The MQTT session cannot be read: {error}"));
        let (inbox, items) = Inbox::new();
        let intake = intake::Intake::load(items, pipeline.store()).map_err(unreadable)?;
        let topics = Topics::new(&settings.mqtt.prefix)?;
        let client_id = settings.mqtt.client_id.clone();
        let session =
            Session::load(pipeline.store(), client_id, topics.prefix()).map_err(unreadable)?;
        Ok(Self(Arc::new(Shared {
            found: OnceLock::new(),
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
            unstarted: Mutex::new(Some((intake, session))),
            pipeline,
        })))
    }

    /// Starts the built-in broker if it is needed, and connects in the background.
    pub async fn start(&self, tasks: Tasks) {
        let Some((intake, session)) = self.0.unstarted.lock().take() else { return };
        let shared = &self.0;
        let (client_gone, wait_for_client) = oneshot::channel::<()>();
        let found = shared.location.find(&tasks, wait_for_client).await;
        let address = shared.found.get_or_init(|| found).address.clone();
        tasks.spawn_until_stopped("MQTT intake", intake.run(shared.clone()));
        let (mqtt, stopping) = (self.clone(), tasks.stopping());
        tasks.spawn("MQTT client", async move {
            let leave = async {
                stopping.cancelled().await;
                mqtt.violations_are_out().await;
                outbox::save_position(&mqtt.0);
                mqtt.0.mode.send_replace(Mode::HandedOver);
                mqtt.disconnected().await;
            };
            tokio::select! {
                () = client::run(&mqtt.0, &address, session) => {}
                () = outbox::run(&mqtt.0) => {}
                () = inventory::keep_current(&mqtt) => {}
                () = leave => {}
            }
            drop(client_gone);
        });
    }

    /// Commits and acknowledges what has arrived, and leaves the rest with the broker.
    pub async fn stop_intake(&self) {
        if *self.0.mode.borrow() != Mode::Running {
            return;
        }
        if self.0.found.get().is_some_and(|found| found.builtin.is_some()) {
            let _ = timeout(STOP_STEP, self.empty_the_broker()).await;
        }
        self.0.mode.send_replace(Mode::Paused);
        if self.0.unstarted.lock().is_none() {
            let (done, settled) = oneshot::channel();
            self.0.inbox.push(Item::Pause(done));
            // With a full disk it never settles, and what waits stays unacknowledged.
            let _ = timeout(STOP_STEP, settled).await;
        }
    }

    /// Undoes [`Mqtt::stop_intake`] and [`Mqtt::hand_over`].
    pub fn resume_intake(&self) {
        self.0.mode.send_replace(Mode::Running);
    }

    /// Publishes outstanding violations, and commits how far that got, so that a copy of the store
    /// repeats none.
    pub async fn flush(&self) {
        self.violations_are_out().await;
        let _ = self.0.pipeline.write(vec![outbox::position_record(&self.0)]).await;
    }

    /// Disconnects and stays away, leaving the session for another appliance.
    pub async fn hand_over(&self) {
        self.stop_intake().await;
        self.0.mode.send_replace(Mode::HandedOver);
        self.disconnected().await;
    }

    /// Disconnects for good, and has the broker forget this appliance's session.
    pub async fn abandon(&self) {
        self.hand_over().await;
        if let Some(found) = self.0.found.get() {
            let _ = timeout(STOP_STEP * 2, client::drop_session(&self.0, &found.address)).await;
        }
    }

    /// Publishes at QoS 1, and answers when the broker has. Fails at once while disconnected.
    pub async fn publish(
        &self,
        topic: impl Into<String>,
        payload: impl Into<Bytes>,
        retain: bool,
    ) -> Result<(), PublishError> {
        let link = self.0.link.borrow().clone().ok_or(PublishError::Offline)?;
        link.send(topic.into(), payload.into(), retain).await.await
    }

    /// Goes up each time that the client is connected and subscribed.
    pub fn connections(&self) -> watch::Receiver<u64> {
        self.0.connections.subscribe()
    }

    /// Has `reader` turn the messages on `filter` into events, retained ones first.
    pub fn subscribe(
        &self,
        filter: &str,
        reader: Arc<dyn Reader>,
    ) -> Result<Subscription, Invalid> {
        self.0.topics.check_foreign(filter)?;
        self.0.routes.subscribe(filter, reader)
    }

    /// Shows the messages on `filter`, retained ones first, for as long as the listener is kept.
    pub fn listen(&self, filter: &str) -> Result<Listener, Invalid> {
        self.0.routes.listen(filter)
    }

    /// Declares topics as Sentinel's own output, which no sensor may read back.
    pub fn reserve(&self, filter: impl Into<String>) {
        self.0.routes.reserve(filter.into());
    }

    pub fn topics(&self) -> &Topics {
        &self.0.topics
    }

    pub fn client_id(&self) -> &str {
        &self.0.client_id
    }

    pub fn status(&self) -> MqttStatus {
        self.0.report.status(&self.0)
    }

    /// How far the publishing of violations has got.
    pub fn worker(&self) -> Worker {
        let position = *self.0.published.borrow();
        Worker {
            name: "mqtt".to_owned(),
            position,
            backlog: self.0.pipeline.store().head().last_verdict.saturating_sub(position),
            last_run: self.0.report.last_published(),
        }
    }

    async fn violations_are_out(&self) {
        if self.0.link.borrow().is_some() {
            let last = self.0.pipeline.store().head().last_verdict;
            let mut published = self.0.published.subscribe();
            let _ = timeout(STOP_STEP, published.wait_for(|position| *position >= last)).await;
        }
    }

    async fn disconnected(&self) {
        let _ = timeout(STOP_STEP, self.0.link.subscribe().wait_for(Option::is_none)).await;
    }

    /// The built-in broker's queue ends with this process, so it is read to its end first.
    async fn empty_the_broker(&self) -> Option<()> {
        let mut markers = self.listen(&self.0.topics.marker()).ok()?;
        self.publish(self.0.topics.marker(), "last", false).await.ok()?;
        while markers.next().await.payload != "last" {}
        Some(())
    }
}
