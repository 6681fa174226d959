//! What the writer publishes and every handle reads.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::{Mutex, RwLock};
use tokio::sync::{Semaphore, watch};

use super::clock::Clock;
use super::input::QUEUE_WEIGHT;
use super::wear::WearGauge;
use super::{Intake, Metrics, Statuses, Unreadable, Worker};
use crate::engine::Definition;
use crate::model::{Preferences, TimeZone};
use crate::store::{Head, Store};

pub struct Shared {
    pub store: Store,
    pub clock: Clock,
    pub room_in_queue: Arc<Semaphore>,
    pub intake: watch::Sender<Intake>,
    pub holding: watch::Sender<bool>,
    pub head: watch::Sender<Head>,
    pub definitions: watch::Sender<Arc<Vec<Arc<Definition>>>>,
    pub statuses: watch::Sender<Statuses>,
    pub fixed_preferences: Preferences,
    pub stored_preferences: Mutex<Preferences>,
    pub preferences: watch::Sender<Preferences>,
    pub zone: RwLock<TimeZone>,
    pub judges: Mutex<Judges>,
    pub unreadable: Unreadable,
    pub metrics: Metrics,
    pub wear: WearGauge,
    pub settings_changes: watch::Sender<()>,
    pub markers: AtomicU64,
    pub restart: watch::Sender<Option<String>>,
}

/// The writer's two jobs, as workers: judging triggers, and judging what falls due.
pub struct Judges {
    pub triggered: Worker,
    pub open: Worker,
}

impl Shared {
    pub fn queue_depth(&self) -> usize {
        QUEUE_WEIGHT.saturating_sub(self.room_in_queue.available_permits())
    }
}
