//! Does one thing to the Pi at a time, and says which.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Serialize;
use tokio::sync::watch;
use utoipa::ToSchema;

use super::card::Card;
use super::error::SystemError;
use super::readings::Readings;
use super::service::Service;
use super::wifi::{Network, WifiLogin};
use crate::model::Event;
use crate::mqtt::Mqtt;
use crate::pipeline::{Pipeline, Refusal, Submission};
use crate::tasks::Tasks;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum Activity {
    Idle,
    Receiving,
    BackingUp,
    Installing {
        percent: u8,
    },
    Joining,
    Restarting,
    ShuttingDown,
    /// The latest update or change of Wi-Fi failed, and nothing is under way.
    Failed {
        reason: String,
    },
}

impl Activity {
    pub fn is_busy(&self) -> bool {
        !matches!(self, Self::Idle | Self::Failed { .. })
    }
}

impl fmt::Display for Activity {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Idle => "",
            Self::Receiving => "An update is being received and checked.",
            Self::BackingUp => "A backup is being taken before the update.",
            Self::Installing { .. } => "The update is being written. Judging goes on.",
            Self::Joining => "The Pi is joining another network.",
            Self::Restarting => "The Pi is restarting, which takes about two minutes.",
            Self::ShuttingDown => "The Pi is shutting down. Unplug it in half a minute.",
            Self::Failed { reason } => reason,
        })
    }
}

#[derive(Clone)]
pub struct System {
    pub(super) data_dir: Arc<PathBuf>,
    pub(super) pipeline: Pipeline,
    pub(super) mqtt: Mqtt,
    tasks: Tasks,
    pub(super) activity: watch::Sender<Activity>,
}

/// The right to change the Pi. Unless it is finished, dropping it leaves the Pi idle.
pub(super) struct Turn(Option<watch::Sender<Activity>>);

impl Turn {
    fn show(&self, now: Activity) {
        self.0.iter().for_each(|activity| drop(activity.send_replace(now.clone())));
    }

    fn finish(mut self, last: Activity) {
        self.show(last);
        self.0 = None;
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.show(Activity::Idle);
    }
}

impl System {
    pub(super) fn new(data_dir: PathBuf, pipeline: Pipeline, mqtt: Mqtt, tasks: Tasks) -> Self {
        let activity = watch::Sender::new(Activity::Idle);
        Self { data_dir: Arc::new(data_dir), pipeline, mqtt, tasks, activity }
    }

    pub fn activity(&self) -> watch::Receiver<Activity> {
        self.activity.subscribe()
    }

    pub fn readings(&self) -> Readings {
        Readings::take(&self.data_dir)
    }

    pub async fn card(&self) -> Result<Card, SystemError> {
        Ok(Service::find()?.ask("status").await?.into())
    }

    /// Text for a bug report, with the journal and no secrets.
    pub async fn report(&self) -> Result<String, SystemError> {
        let fields = Service::find()?.ask("report").await?;
        Ok(fields.all("line").flat_map(|line| [line, "\n"]).collect())
    }

    pub async fn networks(&self) -> Result<Vec<Network>, SystemError> {
        Ok(Network::list(Service::find()?.ask("scan").await?.all("network")))
    }

    pub async fn restart(&self) -> Result<(), SystemError> {
        self.end_with("restart", Activity::Restarting).await
    }

    pub async fn shut_down(&self) -> Result<(), SystemError> {
        self.end_with("shut-down", Activity::ShuttingDown).await
    }

    /// Restarts into the other slot, which is then on trial as an update is.
    pub async fn go_back(&self) -> Result<(), SystemError> {
        self.end_with("go-back", Activity::Restarting).await
    }

    async fn end_with(&self, word: &str, activity: Activity) -> Result<(), SystemError> {
        let (service, turn) = (Service::find()?, self.take_turn(activity.clone())?);
        service.ask(word).await?;
        turn.finish(activity);
        Ok(())
    }

    /// Answers at once, since whoever asked over Wi-Fi is about to be cut off.
    pub fn join(&self, login: &WifiLogin) -> Result<(), SystemError> {
        let (service, lines) = (Service::find()?, login.lines()?);
        let turn = self.take_turn(Activity::Joining)?;
        self.carry_on(turn, "sentinel:wifi_failed", async move {
            let mut request = service.begin("join").await?;
            request.send(lines.as_bytes()).await?;
            request.finish(|_, _| ()).await.map(|_| Activity::Idle)
        });
        Ok(())
    }

    pub(super) fn take_turn(&self, first: Activity) -> Result<Turn, SystemError> {
        let mut busy = None;
        self.activity.send_if_modified(|activity| {
            if activity.is_busy() {
                busy = Some(SystemError::Busy(activity.to_string()));
            } else {
                *activity = first;
            }
            busy.is_none()
        });
        busy.map_or_else(|| Ok(Turn(Some(self.activity.clone()))), Err)
    }

    /// Finishes work that nobody waits for, so a failure becomes an event of the type given.
    pub(super) fn carry_on(
        &self,
        turn: Turn,
        failure: &'static str,
        work: impl Future<Output = Result<Activity, SystemError>> + Send + 'static,
    ) {
        let pipeline = self.pipeline.clone();
        self.tasks.spawn_until_stopped("change to the system", async move {
            match work.await {
                Ok(last) => turn.finish(last),
                Err(error) => {
                    let notice = Event::notice(failure, error.to_string(), pipeline.now());
                    turn.finish(Activity::Failed { reason: error.to_string() });
                    let _ = tell(&pipeline, notice).await;
                }
            }
        });
    }
}

/// Logs a notice, and answers once it is stored.
pub(super) async fn tell(pipeline: &Pipeline, notice: Event) -> Result<(), Refusal> {
    tracing::info!("{}", notice.description.as_deref().unwrap_or_default());
    pipeline.enqueue(Submission::own(notice)).await?.await.map(drop)
}
