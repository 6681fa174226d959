//! Reading what the writer has published, without a turn in the queue.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;

use super::{ClockStatus, Intake, Metrics, Pipeline, PipelineStatus, Statuses, Unreadable};
use crate::engine::Definition;
use crate::model::{ContractId, Preferences, Time, TimeZone};
use crate::store::{Head, Store};

/// How soon a sleeper notices that the clock has stepped.
const LONGEST_SLEEP: Duration = Duration::from_secs(30);

impl Pipeline {
    pub fn store(&self) -> &Store {
        &self.shared.store
    }

    /// Changes after each commit that holds an event or a verdict.
    pub fn head(&self) -> watch::Receiver<Head> {
        self.shared.head.subscribe()
    }

    /// Changes after each commit that alters something which the owner has set.
    pub fn settings_changes(&self) -> watch::Receiver<()> {
        self.shared.settings_changes.subscribe()
    }

    /// The contracts, by id.
    pub fn definitions(&self) -> watch::Receiver<Arc<Vec<Arc<Definition>>>> {
        self.shared.definitions.subscribe()
    }

    pub fn definition(&self, id: ContractId) -> Option<Arc<Definition>> {
        let all = self.shared.definitions.borrow();
        all.binary_search_by_key(&id, |one| one.id).ok().map(|place| all[place].clone())
    }

    /// Never behind the head or the definitions. The writer waits while they are borrowed.
    pub fn statuses(&self) -> watch::Receiver<Statuses> {
        self.shared.statuses.subscribe()
    }

    pub fn intake(&self) -> watch::Receiver<Intake> {
        self.shared.intake.subscribe()
    }

    pub fn now(&self) -> Time {
        self.shared.clock.read().time
    }

    pub fn zone(&self) -> TimeZone {
        self.shared.zone.read().clone()
    }

    pub async fn sleep_until(&self, time: Time) {
        while self.now() < time {
            tokio::time::sleep((time - self.now()).to_std().min(LONGEST_SLEEP)).await;
        }
    }

    /// The preferences in force.
    pub fn preferences(&self) -> watch::Receiver<Preferences> {
        self.shared.preferences.subscribe()
    }

    /// Those set by a flag, a variable or the settings file, which outrank the stored ones.
    pub fn fixed_preferences(&self) -> &Preferences {
        &self.shared.fixed_preferences
    }

    pub fn stored_preferences(&self) -> Preferences {
        self.shared.stored_preferences.lock().clone()
    }

    pub fn is_holding(&self) -> bool {
        *self.shared.holding.borrow()
    }

    pub fn unreadable(&self) -> &Unreadable {
        &self.shared.unreadable
    }

    pub fn metrics(&self) -> &Metrics {
        let shared = &self.shared;
        shared.metrics.gauge(
            shared.queue_depth(),
            shared.store.head().events_stored,
            shared.unreadable.total(),
        );
        &shared.metrics
    }

    /// Resolves with the reason once a restart has been asked for.
    pub async fn restart_requested(&self) -> String {
        let mut restart = self.shared.restart.subscribe();
        restart
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|reason| reason.clone())
            .unwrap_or_default()
    }

    pub fn status(&self) -> PipelineStatus {
        let queue_depth = self.shared.queue_depth();
        let mut workers = {
            let judges = self.shared.judges.lock();
            vec![judges.triggered.clone(), judges.open.clone()]
        };
        workers[0].backlog += queue_depth as u64;
        let intake = self.shared.intake.borrow().clone();
        PipelineStatus {
            intake,
            queue_depth,
            clock: ClockStatus {
                now: self.now(),
                time_zone: self.zone().iana_name().unwrap_or("local").to_owned(),
                synchronised: self.shared.clock.synchronised(),
            },
            holding: self.is_holding(),
            workers,
            wear: self.shared.wear.read(),
        }
    }
}
