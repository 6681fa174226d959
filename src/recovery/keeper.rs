//! Takes the daily backups and their copies, and copies the settings at each change.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::copies::{self, Copies, TABLE};
use super::scrub::scrub;
use super::shelf::{Kept, Place, Shelf};
use super::{blocking, encryption};
use crate::backup::{self, BackupError, Reach};
use crate::model::{Event, EventId, Invalid, Millis};
use crate::pipeline::{Pipeline, Refusal, Submission};
use crate::settings::Settings;
use crate::store::{RecordWrite, StoreError};
use crate::tasks::Tasks;

/// The store names its own latest backup, so that one which was restored starts a new series.
const LATEST: &str = "latest";
const PARTS_IN_A_SERIES: u64 = 30;
/// So that a start is quick.
const FIRST_AFTER: Duration = Duration::from_secs(60);
const LOOK_EVERY: Duration = Duration::from_secs(3600);
const FAILURES_TO_TELL: u32 = 3;

#[derive(Clone)]
pub struct Keeper(Arc<Shared>);

struct Shared {
    pipeline: Pipeline,
    shelf: Shelf,
    stick: PathBuf,
    tasks: Tasks,
    shelving: tokio::sync::Mutex<()>,
    copying: tokio::sync::Mutex<()>,
    editing: tokio::sync::Mutex<()>,
    error: Mutex<Option<String>>,
}

impl Keeper {
    pub fn start(pipeline: Pipeline, settings: &Settings, tasks: &Tasks) -> Self {
        let (shelf, stick) =
            (Shelf::in_data_folder(&settings.data_dir), settings.usb_folder.clone());
        let (shelving, copying, editing, error) = Default::default();
        let keeper = Self(Arc::new(Shared {
            pipeline,
            shelf,
            stick,
            tasks: tasks.clone(),
            shelving,
            copying,
            editing,
            error,
        }));
        tasks.spawn_until_stopped("daily backups", keeper.clone().take_daily());
        tasks.spawn("copy of the settings", keeper.clone().copy_settings());
        tasks.spawn_until_stopped("scrub", scrub(keeper.0.pipeline.store().clone()));
        keeper
    }

    /// Newest first.
    pub fn list(&self) -> Vec<Kept> {
        self.0
            .shelf
            .places()
            .into_iter()
            .rev()
            .filter_map(|place| self.0.shelf.describe(place).ok())
            .collect()
    }

    pub fn latest(&self) -> Option<Kept> {
        self.0.shelf.describe(self.0.shelf.places().pop()?).ok()
    }

    /// Why the latest backup failed, if it did.
    pub fn error(&self) -> Option<String> {
        self.0.error.lock().clone()
    }

    /// Answers when the file and its copies have been read back.
    pub async fn take(&self) -> Result<Kept, BackupError> {
        let this = self.clone();
        let taking = self.0.tasks.run_to_end("backup", async move {
            let taken = match this.add_to_shelf().await {
                Ok(kept) => this.copy_off_the_card().await.map(|()| kept),
                failed => failed,
            };
            this.noted(taken)
        });
        taking.await.map_err(io::Error::other)?
    }

    fn noted<T>(&self, outcome: Result<T, BackupError>) -> Result<T, BackupError> {
        *self.0.error.lock() = outcome.as_ref().err().map(ToString::to_string);
        outcome
    }

    /// Has the next backup be a whole one, if an event that is gone could come back from this series.
    pub async fn forget(&self, event: EventId) -> Result<(), Refusal> {
        let _turn = self.0.shelving.lock().await;
        match self.latest().filter(|latest| event <= latest.reach.event) {
            Some(_) => self.0.pipeline.write(vec![RecordWrite::delete(TABLE, LATEST)]).await,
            None => Ok(()),
        }
    }

    pub fn copies(&self) -> Result<Copies, StoreError> {
        Copies::load(self.0.pipeline.store())
    }

    pub async fn set_copies(&self, given: Copies) -> Result<(), Refusal> {
        self.change_copies(|stored| given.checked(&stored)).await
    }

    /// Gives the file for the owner to keep. Earlier copies still need the earlier key.
    pub async fn make_key(&self) -> Result<String, Refusal> {
        let (public, file) = encryption::new_key();
        self.change_copies(|stored| Ok(Copies { public_key: Some(public), ..stored })).await?;
        Ok(file)
    }

    async fn change_copies(
        &self,
        change: impl FnOnce(Copies) -> Result<Copies, Invalid>,
    ) -> Result<(), Refusal> {
        let _alone = self.0.editing.lock().await;
        let stored = self.copies().map_err(|error| Refusal::Unavailable(error.to_string()))?;
        self.0.pipeline.write(vec![change(stored)?.record()]).await
    }

    /// A whole backup, so that one file and the key bring everything back. It replaces last week's.
    async fn copy_off_the_card(&self) -> Result<(), BackupError> {
        let _turn = self.0.copying.lock().await;
        let (copies, pipeline) = (self.copies()?, &self.0.pipeline);
        let Some(public) = copies.public_key.clone().filter(|_| copies.are_wanted()) else {
            return Ok(());
        };
        let (this, now, usb) = (self.clone(), pipeline.now(), copies.usb);
        let name = now
            .local(&pipeline.zone())
            .strftime("sentinel-%A.backup.age")
            .to_string()
            .to_lowercase();
        let own_name = name.clone();
        let (file, on_stick) = blocking(move || {
            let snapshot = this.0.pipeline.store().snapshot()?;
            let file = this.0.shelf.scratch(|out| {
                encryption::encrypt(&public, out, |out| {
                    backup::write(snapshot, Reach::default(), now, out)
                })
            })?;
            let on_stick =
                if usb { copies::to_stick(&this.0.stick, &own_name, &file) } else { Ok(()) };
            Ok((file, on_stick))
        })
        .await?;
        let stopping = self.0.tasks.stopping();
        stopping
            .run_until_cancelled(copies.to_webdav(&name, &file))
            .await
            .ok_or(io::Error::from(io::ErrorKind::Interrupted))?
            .and(on_stick)
    }

    fn own_latest(&self) -> Result<Option<Place>, StoreError> {
        let named: Option<Place> = self.0.pipeline.store().record(TABLE, LATEST)?;
        Ok(named.filter(|named| self.0.shelf.places().last() == Some(named)))
    }

    async fn add_to_shelf(&self) -> Result<Kept, BackupError> {
        let _turn = self.0.shelving.lock().await;
        let (pipeline, this) = (&self.0.pipeline, self.clone());
        pipeline.marker().await.map_err(io::Error::other)?;
        let (place, after, snapshot) = blocking(move || {
            let shelf = &this.0.shelf;
            let latest = this.own_latest()?.filter(|(_, part)| part + 1 < PARTS_IN_A_SERIES);
            let sound = latest.and_then(|latest| {
                shelf.sound_part_of(latest.0).pop().filter(|(last, _)| *last == latest)
            });
            let (place, after) = match sound {
                Some(((series, part), summary)) => ((series, part + 1), summary.reach),
                None => (
                    (shelf.places().last().map_or(1, |(series, _)| series + 1), 0),
                    Reach::default(),
                ),
            };
            Ok((place, after, this.0.pipeline.store().snapshot()?))
        })
        .await?;
        // A reading that a power cut took from the store must not live on here, under an id that is used again.
        pipeline.flush().await.map_err(io::Error::other)?;
        let (shelf, now) = (self.0.shelf.clone(), pipeline.now());
        let kept = blocking(move || {
            shelf.put(&shelf.path(place), snapshot, after, now)?;
            shelf.rotate()?;
            shelf.describe(place)
        });
        let kept = kept.await?;
        pipeline
            .write(vec![RecordWrite::put(TABLE, LATEST, &place)])
            .await
            .map_err(io::Error::other)?;
        Ok(kept)
    }

    fn is_due(&self) -> bool {
        let latest = self.own_latest().ok().flatten().and_then(|_| self.latest());
        let age = latest.map(|latest| self.0.pipeline.now() - latest.taken_at);
        age.is_none_or(|age| !(Millis(0)..Millis::DAY).contains(&age))
    }

    async fn take_daily(self) {
        let mut failures = 0;
        sleep(FIRST_AFTER).await;
        loop {
            let outcome = if self.is_due() {
                self.take().await.map(drop)
            } else if self.error().is_some() {
                // The card has its backup for today, so a missing stick adds no further ones.
                self.noted(self.copy_off_the_card().await)
            } else {
                Ok(())
            };
            failures = if outcome.is_ok() { 0 } else { failures + 1 };
            if let Err(error) = outcome {
                self.report_failure(&error, failures).await;
            }
            sleep(LOOK_EVERY).await;
        }
    }

    async fn report_failure(&self, error: &BackupError, in_a_row: u32) {
        tracing::warn!("The daily backup failed. {error}");
        if in_a_row % 24 == FAILURES_TO_TELL {
            let words = format!("The daily backup keeps failing. {error}");
            let notice = Event::notice("sentinel:backup_failed", words, Event::UNDATED);
            let _ = self.0.pipeline.submit(Submission::own(notice)).await;
        }
    }

    async fn copy_settings(self) {
        let (mut changes, stopping) = (self.0.pipeline.settings_changes(), self.0.tasks.stopping());
        loop {
            let (this, began) = (self.clone(), Instant::now());
            changes.mark_unchanged();
            let copied = blocking(move || {
                let (shelf, snapshot) = (&this.0.shelf, this.0.pipeline.store().snapshot()?);
                let after = snapshot.head().into();
                shelf.put(&shelf.settings(), snapshot, after, this.0.pipeline.now())
            });
            if let Err(error) = copied.await {
                tracing::warn!("The second copy of the settings is out of date. {error}");
            }
            // An import of many contracts would otherwise copy them all for each one.
            stopping.run_until_cancelled(sleep(began.elapsed() * 4)).await;
            tokio::select! {
                biased;
                Ok(()) = changes.changed() => {}
                () = stopping.cancelled() => return,
            }
        }
    }
}
