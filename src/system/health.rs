//! Sentinel's part of the check that an update must pass.

use std::time::Duration;

use serde::Serialize;
use utoipa::ToSchema;

use super::manager::System;
use crate::pipeline::Refusal;

const BROKER_PATIENCE: Duration = Duration::from_secs(10);
const REPEAT_MARKER_EVERY: Duration = Duration::from_millis(500);

#[derive(Serialize, ToSchema)]
pub struct Health {
    /// Whether a marker came back from the broker.
    pub broker: bool,
}

impl System {
    /// Fails unless a marker goes through the store's writer.
    pub async fn health(&self) -> Result<Health, Refusal> {
        self.pipeline.marker().await?;
        let topic = format!("{}/markers/{:x}", self.mqtt.topics().prefix(), fastrand::u64(..));
        let mut listener = self.mqtt.listen(&topic)?;
        // Repeated, because the first may overtake the subscription.
        let send = async {
            while self.mqtt.publish(&topic, "marker", false).await.is_ok() {
                tokio::time::sleep(REPEAT_MARKER_EVERY).await;
            }
        };
        let broker = tokio::select! {
            _ = listener.next() => true,
            _ = tokio::time::timeout(BROKER_PATIENCE, send) => false,
        };
        Ok(Health { broker })
    }
}
