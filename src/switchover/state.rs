//! What both ends of a move work with.

use std::sync::Arc;

use tokio::sync::Mutex;

use super::error::Result;
use crate::access::secret::Digest;
use crate::backup::Restore;
use crate::mqtt::Mqtt;
use crate::pipeline::Pipeline;
use crate::settings::Settings;
use crate::tasks::Tasks;

/// How far a move to this appliance has got.
#[derive(Default)]
pub enum Stage {
    #[default]
    Idle,
    Copying(Box<Copy>),
    /// Paused, with the copy parked.
    Prepared(Digest),
    Restarting,
}

pub struct Copy {
    pub id: Digest,
    pub replace: bool,
    pub restore: Restore,
    pub parts: u32,
}

/// Either end of a move.
#[derive(Clone)]
pub struct Switchover {
    pub(super) settings: Arc<Settings>,
    pub(super) pipeline: Pipeline,
    pub(super) mqtt: Mqtt,
    pub(super) tasks: Tasks,
    /// Locked by a move away from here.
    pub(super) departing: Arc<Mutex<()>>,
    pub(super) arrival: Arc<Mutex<Stage>>,
}

impl Switchover {
    pub fn new(settings: Arc<Settings>, pipeline: Pipeline, mqtt: Mqtt, tasks: Tasks) -> Self {
        Self { settings, pipeline, mqtt, tasks, departing: Arc::default(), arrival: Arc::default() }
    }

    /// Takes nothing more in, and fires no timer.
    pub(super) async fn pause(&self, reason: &str) -> Result<()> {
        self.mqtt.stop_intake().await;
        self.pipeline.pause(reason.to_owned()).await?;
        Ok(())
    }

    pub(super) async fn resume(&self) {
        self.pipeline.resume().await;
        self.mqtt.resume_intake();
    }
}
