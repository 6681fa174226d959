//! What every handler can reach.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::ApiError;
use super::suggestions::Suggestions;
use crate::access::Access;
use crate::by_hand::ByHand;
use crate::devices::Devices;
use crate::mqtt::Mqtt;
use crate::notify::Notifier;
use crate::pipeline::Pipeline;
use crate::recovery::Keeper;
use crate::sensors::Sensors;
use crate::settings::Settings;
use crate::store::{Store, StoreError};
use crate::system::System;

/// Each read that may scan takes a thread and some memory, so the rest wait their turn.
static READS: Semaphore = Semaphore::const_new(4);

#[derive(Clone)]
pub struct App {
    pub settings: Arc<Settings>,
    pub pipeline: Pipeline,
    pub access: Access,
    pub mqtt: Mqtt,
    pub sensors: Sensors,
    pub devices: Devices,
    pub notifier: Notifier,
    pub backups: Keeper,
    pub by_hand: ByHand,
    pub suggestions: Arc<Suggestions>,
    pub system: System,
}

impl App {
    /// Reads the store off the runtime.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let turn = READS.acquire().await.map_err(ApiError::internal)?;
        let store = self.pipeline.store().clone();
        let thread = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            read(&store)
        });
        Ok(thread.await.map_err(ApiError::internal)??)
    }
}
