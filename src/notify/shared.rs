//! What the follower, the couriers and the API share: the state, and the ways to advance and save it.

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use super::NotifyError;
use super::feed::{self, Place};
use super::metrics::Deliveries;
use super::policy::{self, Context};
use super::state::State;
use super::wording::Locale;
use crate::by_hand::ByHand;
use crate::model::{ContractId, InstanceId};
use crate::pipeline::{Intake, Pipeline, Refusal};
use crate::store::StoreError;
use crate::tasks::Tasks;

pub struct Shared {
    pub pipeline: Pipeline,
    pub tasks: Tasks,
    pub state: Mutex<State>,
    pub metrics: Deliveries,
    pub changes: watch::Sender<()>,
    /// Has the follower look at the time of its next duty again.
    pub wake: Notify,
    /// Held while the log is being read, and while a change must not meet a half-read log.
    pub turn: tokio::sync::Mutex<()>,
    pub by_hand: ByHand,
    /// Keeps a button that is pressed twice at once from working twice.
    pub pressing: tokio::sync::Mutex<()>,
    /// Keeps saves in order.
    saving: tokio::sync::Mutex<()>,
    port: u16,
}

impl Shared {
    pub fn load(
        pipeline: Pipeline,
        port: u16,
        by_hand: ByHand,
        tasks: Tasks,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            state: Mutex::new(State::load(pipeline.store())?),
            metrics: Deliveries::register(pipeline.metrics()),
            pipeline,
            tasks,
            changes: watch::Sender::default(),
            wake: Notify::new(),
            turn: tokio::sync::Mutex::default(),
            by_hand,
            pressing: tokio::sync::Mutex::default(),
            saving: tokio::sync::Mutex::default(),
            port,
        })
    }

    pub fn with_state<T>(&self, work: impl FnOnce(&mut State, &Context<'_>) -> T) -> T {
        let pipeline = &self.pipeline;
        let definitions = pipeline.definitions().borrow().clone();
        let contract = |id: ContractId| {
            let index = definitions.binary_search_by_key(&id, |definition| definition.id).ok()?;
            Some(&definitions[index].spec)
        };
        let statuses = pipeline.statuses();
        let quiet_hours = pipeline.preferences().borrow().quiet_hours;
        let mut state = self.state.lock();
        let specs = state.channels.values().map(|channel| &channel.spec);
        let routes: Vec<_> = specs.filter(|s| s.carries_messages()).map(|s| s.route()).collect();
        let now = pipeline.now();
        let context = Context {
            now,
            quiet_until: quiet_hours.and_then(|h| policy::quiet_until(h, now, &pipeline.zone())),
            starting: pipeline.is_holding(),
            contract: &contract,
            status: &|id: &InstanceId| statuses.borrow().get(id),
            routes: &routes,
        };
        work(&mut state, &context)
    }

    /// Feeds the policy all that has been committed. The caller holds the `turn`.
    pub async fn catch_up(&self) -> Result<(), StoreError> {
        let head = *self.pipeline.head().borrow();
        loop {
            let (place, wants_notices) = {
                let mut state = self.state.lock();
                let wants_notices = state.channels.values().any(|c| c.spec.carries_messages());
                if !state.place.has_news(&head, wants_notices) {
                    state.place = Place::of(&head);
                    return Ok(());
                }
                (state.place, wants_notices)
            };
            let store = self.pipeline.store().clone();
            let read = move || feed::read(&store, place, &head, wants_notices);
            let Some(page) = blocking(read).await else { return Ok(()) };
            let (entries, reached) = page?;
            self.with_state(|state, context| state.take_in(&entries, reached, context));
        }
    }

    /// Commits the policy's state, the outboxes and the place in the log together.
    pub async fn commit(&self) -> Result<(), Refusal> {
        let _in_order = self.saving.lock().await;
        let (records, last_message) = {
            let mut state = self.state.lock();
            (state.take_records(), state.last_message)
        };
        self.pipeline.write(records).await?;
        let mut state = self.state.lock();
        state.saved_message = last_message;
        for channel in state.channels.values() {
            self.metrics.backlog(channel);
            channel.wake.notify_one();
        }
        self.changes.send_replace(());
        Ok(())
    }

    /// Saves with someone else's commit. That may split the records, which is harmless while no
    /// message is among them: the place goes last, and an alert passes over verdicts it has seen.
    pub async fn checkpoint(&self) {
        let _in_order = self.saving.lock().await;
        let mut state = self.state.lock();
        if !state.must_commit() {
            state.take_records().into_iter().for_each(|record| self.pipeline.write_soon(record));
        }
    }

    /// Makes a user's change on an up-to-date state and commits it, even if the user hangs up.
    pub async fn change<T, F>(
        self: &Arc<Self>,
        change: impl FnOnce(Arc<Self>) -> F + Send + 'static,
    ) -> Result<T, NotifyError>
    where
        T: Send + 'static,
        F: Future<Output = Result<T, NotifyError>> + Send,
    {
        let shared = self.clone();
        let task = self.tasks.run_to_end("change of notifications", async move {
            let _turn = shared.turn.lock().await;
            // A paused appliance is being copied to its successor, which would not get the change.
            if let Intake::Paused(reason) = &*shared.pipeline.intake().borrow() {
                return Err(Refusal::Unavailable(reason.clone()).into());
            }
            shared.catch_up().await?;
            shared.wake.notify_one();
            let outcome = change(shared.clone()).await?;
            shared.with_state(|state, context| state.settle(true, context));
            shared.commit().await?;
            Ok(outcome)
        });
        task.await.map_err(Refusal::from)?
    }

    pub fn locale(&self) -> Locale {
        let chosen = self.pipeline.preferences().borrow().public_url.clone();
        let site = chosen.map(|url| url.trim_end_matches('/').to_owned()).unwrap_or_else(|| {
            let system = rustix::system::uname();
            let name = system.nodename().to_string_lossy();
            format!("http://{}.local:{}", name.split('.').next().unwrap_or_default(), self.port)
        });
        Locale { zone: self.pipeline.zone(), site }
    }
}

/// Runs a read of the store off the runtime's threads. It gives nothing when the runtime is ending.
pub async fn blocking<T: Send + 'static>(read: impl FnOnce() -> T + Send + 'static) -> Option<T> {
    match tokio::task::spawn_blocking(read).await.map_err(|error| error.try_into_panic()) {
        Ok(value) => Some(value),
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Err(Err(_)) => None,
    }
}
