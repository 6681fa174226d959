//! What the client, intake and the outbox share.

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{OnceCell, watch};
use tokio_util::sync::CancellationToken;

use super::choice::BrokerChoice;
use super::inbox::Inbox;
use super::link::{Link, PublishError};
use super::location::{Found, Location};
use super::refusals::Refusals;
use super::routes::Routes;
use super::status::Report;
use super::topics::Topics;
use crate::model::VerdictId;
use crate::pipeline::Pipeline;
use crate::tasks::Tasks;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Running,
    /// Connected, but taking no messages and changing no subscription.
    Paused,
    /// Disconnected, so that another appliance may take the session.
    HandedOver,
}

pub struct Shared {
    pub pipeline: Pipeline,
    pub tasks: Tasks,
    /// The broker that the settings give, and what was found there.
    pub location: Location,
    pub default: OnceCell<Found>,
    pub is_fixed: bool,
    pub choice: Mutex<BrokerChoice>,
    pub choosing: tokio::sync::Mutex<()>,
    /// The broker in use.
    pub found: watch::Sender<Option<Found>>,
    /// Ends the built-in broker.
    pub client_gone: CancellationToken,
    pub topics: Topics,
    pub client_id: String,
    pub mode: watch::Sender<Mode>,
    /// The open connection, if there is one.
    pub link: watch::Sender<Option<Link>>,
    /// How many connections have got as far as being subscribed.
    pub connections: watch::Sender<u64>,
    pub routes: Arc<Routes>,
    pub inbox: Inbox,
    /// The last verdict up to which the broker has confirmed every violation.
    pub published: watch::Sender<VerdictId>,
    pub report: Report,
    pub refusals: Mutex<Refusals>,
}

impl Shared {
    pub async fn publish(
        &self,
        topic: String,
        payload: Bytes,
        retain: bool,
    ) -> Result<(), PublishError> {
        let link = self.link.borrow().clone().ok_or(PublishError::Offline)?;
        link.send(topic, payload, retain).await.await
    }
}
