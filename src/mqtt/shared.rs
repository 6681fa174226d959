//! What the client, intake and the outbox share.

use std::sync::{Arc, OnceLock};

use bytes::Bytes;
use tokio::sync::watch;

use super::inbox::Inbox;
use super::link::{Link, PublishError};
use super::location::{Found, Location};
use super::routes::Routes;
use super::status::Report;
use super::topics::Topics;
use crate::model::VerdictId;
use crate::pipeline::Pipeline;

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
    pub location: Location,
    pub found: OnceLock<Found>,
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
