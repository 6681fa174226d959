//! Moves a running appliance to a new one, as a two-phase commit that the old one leads.
//!
//! 1. The old one makes an offer, which the new one checks.
//! 2. It sends its history in parts while it still runs, and the new one builds a store aside.
//! 3. It pauses and sends the rest. The new one parks that store on disk, and confirms its reach.
//! 4. It writes the file that retires it. **This is the commit point.**
//! 5. It shows the new one a ticket that it has kept secret until now, and the new one restarts
//!    on the parked store. This step can be repeated, by anyone who has the ticket.

mod arrival;
mod departure;
mod messages;
mod remote;
mod retirement;

use std::sync::Arc;

use tokio::sync::Mutex;

use crate::backup::BackupError;
use crate::model::Invalid;
use crate::mqtt::Mqtt;
use crate::pipeline::{Pipeline, Refusal};
use crate::settings::Settings;
use crate::store::StoreError;
use crate::tasks::Tasks;
pub use messages::{Acceptance, Commitment, Offer, Order, Progress, Takeover};
pub use remote::Remote;
pub use retirement::{Retirement, retirement};

const VERSION: &str = env!("CARGO_PKG_VERSION");

#[derive(Debug, thiserror::Error)]
pub enum SwitchoverError {
    #[error(transparent)]
    Invalid(#[from] Invalid),
    /// This appliance's state does not allow it.
    #[error("{0}")]
    Conflict(String),
    /// The other appliance said no.
    #[error("The new appliance refused. {0}")]
    Declined(String),
    #[error("{0}")]
    Unreachable(String),
    #[error("Cannot use the file {0}: {1}. Check the disk and the folder's permissions.")]
    File(String, std::io::Error),
    #[error(transparent)]
    Backup(#[from] BackupError),
    #[error(transparent)]
    Store(#[from] StoreError),
    #[error(transparent)]
    Refused(#[from] Refusal),
}

type Result<T, E = SwitchoverError> = std::result::Result<T, E>;

/// Either end of a move.
#[derive(Clone)]
pub struct Switchover {
    settings: Arc<Settings>,
    pipeline: Pipeline,
    mqtt: Mqtt,
    tasks: Tasks,
    /// Held by a move away from here.
    departing: Arc<Mutex<()>>,
    arrival: Arc<Mutex<arrival::Stage>>,
}

impl Switchover {
    pub fn new(settings: Arc<Settings>, pipeline: Pipeline, mqtt: Mqtt, tasks: Tasks) -> Self {
        Self { settings, pipeline, mqtt, tasks, departing: Arc::default(), arrival: Arc::default() }
    }

    /// Takes nothing more in, and fires no timer.
    async fn pause(&self, reason: &str) -> Result<()> {
        self.mqtt.stop_intake().await;
        self.pipeline.pause(reason.to_owned()).await?;
        Ok(())
    }

    async fn resume(&self) {
        self.pipeline.resume().await;
        self.mqtt.resume_intake();
    }
}

/// Runs work that waits for the disk.
async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    let outcome = tokio::task::spawn_blocking(work).await;
    outcome.map_err(|error| {
        SwitchoverError::Conflict(format!("A step of the move was cut short: {error}."))
    })?
}
