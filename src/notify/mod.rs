//! Tells people of violations: once, in order, and calmly.
//!
//! The follower reads the log and feeds the policy, whose messages go into each channel's outbox in
//! the same commit as the follower's position. One courier for each channel empties its outbox.

mod alerts;
mod buttons;
mod channel;
mod channels;
mod courier;
mod discovery;
mod feed;
mod follower;
mod item;
mod metrics;
mod outbox;
mod policy;
mod route;
mod shared;
mod state;
#[cfg(test)]
mod tests;
mod views;
mod wording;

use std::sync::Arc;

use tokio::sync::watch;

pub use buttons::{Deed, Offer};
pub use channel::{ChannelId, ChannelSpec, Ntfy, Target};
pub use state::check_records;
pub use views::{AlertView, ChannelState, ChannelView, HeldMessage, QueuedMessage};

use crate::by_hand::ByHand;
use crate::model::Invalid;
use crate::mqtt::Mqtt;
use crate::pipeline::{Pipeline, Refusal};
use crate::settings::Settings;
use crate::store::StoreError;
use crate::tasks::Tasks;
use shared::Shared;

#[derive(Debug, thiserror::Error)]
pub enum NotifyError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    #[error("There is no channel {0}. It may have been deleted.")]
    NoSuchChannel(ChannelId),
    #[error("This link is not one that Sentinel made. It may have been cut short; copy all of it.")]
    ButtonForged,
    #[error("This button does nothing now. {0}. Open Sentinel to deal with the alert.")]
    ButtonSpent(&'static str),
    /// A test did not arrive.
    #[error("{0}")]
    Undelivered(String),
    #[error(transparent)]
    Refused(#[from] Refusal),
    #[error(transparent)]
    Store(#[from] StoreError),
}

#[derive(Clone)]
pub struct Notifier(Arc<Shared>);

pub fn start(
    settings: &Settings,
    pipeline: Pipeline,
    mqtt: Mqtt,
    by_hand: ByHand,
    tasks: &Tasks,
) -> Result<Notifier, StoreError> {
    let notifier = Notifier::start(pipeline, settings.listen.port(), by_hand, tasks)?;
    discovery::start(notifier.0.clone(), mqtt)?;
    Ok(notifier)
}

impl Notifier {
    fn start(
        pipeline: Pipeline,
        port: u16,
        by_hand: ByHand,
        tasks: &Tasks,
    ) -> Result<Self, StoreError> {
        let shared = Arc::new(Shared::load(pipeline, port, by_hand, tasks.clone())?);
        for (&id, channel) in &shared.state.lock().channels {
            shared.metrics.add(channel);
            courier::start(&shared, id, channel);
        }
        tasks.spawn("notifications", follower::run(shared.clone()));
        Ok(Self(shared))
    }

    /// The address that messages link to.
    pub fn site(&self) -> String {
        self.0.locale().site
    }

    /// Changes whenever an alert, a held message, a channel or an outbox may have.
    pub fn changes(&self) -> watch::Receiver<()> {
        self.0.changes.subscribe()
    }
}
