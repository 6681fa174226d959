//! Takes in an update bundle, backs up, and has it installed.

use std::fmt::Display;
use std::path::PathBuf;
use std::pin::pin;

use bytes::Bytes;
use futures_util::{Stream, StreamExt};

use super::error::SystemError;
use super::manager::{Activity, System};
use super::service::Service;
use crate::backup::Reach;
use crate::model::Invalid;
use crate::recovery::write_verified;

/// No more would fit in a slot.
pub const LARGEST_BUNDLE: u64 = 768 << 20;
const BACKUP: &str = "before-update.backup";
const UNFINISHED: &str = "before-update.unfinished";

impl System {
    /// The backup that was taken before the latest update.
    pub fn backup_path(&self) -> PathBuf {
        self.data_dir.join(BACKUP)
    }

    /// Gives the bundle's version once it is verified. The rest shows in [`System::activity`].
    pub async fn update<E: Display>(
        &self,
        bundle: impl Stream<Item = Result<Bytes, E>>,
    ) -> Result<String, SystemError> {
        let (service, turn) = (Service::find()?, self.take_turn(Activity::Receiving)?);
        let mut request = service.begin("receive").await?;
        let mut bundle = pin!(bundle);
        while let Some(chunk) = bundle.next().await {
            let chunk = chunk.map_err(|cause| {
                Invalid::new(format!("The file did not arrive whole ({cause}). Send it again."))
            })?;
            request.send(&chunk).await?;
        }
        let version = request.finish(|_, _| ()).await?;
        tracing::info!("Updating to {version}");
        self.activity.send_replace(Activity::BackingUp);
        self.carry_on(turn, "sentinel:update_failed", self.clone().install(service));
        Ok(version)
    }

    async fn install(self, service: Service) -> Result<Activity, SystemError> {
        self.back_up().await.map_err(|cause| {
            SystemError::Failed(format!("Nothing was updated, because the backup failed. {cause}"))
        })?;
        let show = |percent| drop(self.activity.send_replace(Activity::Installing { percent }));
        show(0);
        let see = |name: &str, value: &str| {
            value.parse().into_iter().filter(|_| name == "progress").for_each(show);
        };
        service.begin("install").await?.finish(see).await?;
        Ok(Activity::Restarting)
    }

    async fn back_up(&self) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        self.pipeline.marker().await?;
        let (pipeline, path) = (self.pipeline.clone(), self.backup_path());
        let writing = tokio::task::spawn_blocking(move || {
            let snapshot = pipeline.store().snapshot()?;
            write_verified(&path, UNFINISHED, snapshot, Reach::default(), pipeline.now())
        });
        Ok(writing.await??)
    }
}
