//! The file that keeps an appliance from ever running again after it has moved.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::error::{Result, SwitchoverError, blocking};
use super::remote::Remote;
use crate::access::write_private;
use crate::backoff::Backoff;

const FILE: &str = "retired";
const BACKOFF: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(60));

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Retirement {
    to: String,
    ticket: String,
    /// The new appliance has said that it runs on the moved data.
    #[serde(default)]
    finished: bool,
    #[serde(skip)]
    data_dir: PathBuf,
}

/// Ask before starting anything else.
pub fn retirement(data_dir: &Path) -> Result<Option<Retirement>> {
    let path = data_dir.join(FILE);
    match std::fs::read(&path).and_then(|json| Ok(serde_json::from_slice(&json)?)) {
        Ok(saved) => Ok(Some(Retirement { data_dir: data_dir.to_owned(), ..saved })),
        // A folder that cannot be entered is the store's to report.
        Err(_) if !path.exists() => Ok(None),
        Err(error) => Err(SwitchoverError::File(path.display().to_string(), error)),
    }
}

impl Retirement {
    /// The commit point. On an error, it has not been passed.
    pub(super) async fn begin(data_dir: &Path, to: &str, ticket: String) -> Result<Self> {
        let retirement =
            Self { to: to.to_owned(), ticket, finished: false, data_dir: data_dir.to_owned() };
        blocking(move || match retirement.save() {
            Err(error) if retirement.take_back() => {
                Err(SwitchoverError::File(retirement.path().display().to_string(), error))
            }
            _ => Ok(retirement),
        })
        .await
    }

    /// Says whether the file is gone. While it is there, it counts.
    fn take_back(&self) -> bool {
        std::fs::remove_file(self.path()).map_or_else(
            |error| error.kind() == ErrorKind::NotFound || !self.path().exists(),
            |()| true,
        )
    }

    fn save(&self) -> io::Result<()> {
        write_private(&self.data_dir, FILE, &serde_json::to_vec_pretty(self)?)
    }

    fn path(&self) -> PathBuf {
        self.data_dir.join(FILE)
    }

    /// What has happened, and what is left to do.
    pub fn explanation(&self) -> String {
        let Self { to, ticket, .. } = self;
        if self.finished {
            return format!("This appliance has moved to {to} and is retired. Use that address.");
        }
        format!(
            "This appliance is retired, and {to} has yet to confirm that it took over. Nothing is lost. Start it, and the move finishes by itself; or run `sentinel switchover --to {to} --finish {ticket}` from any machine."
        )
    }

    /// Has the new appliance take over, unless it has already.
    pub(super) async fn finish(&mut self, patience: Duration) -> Result<()> {
        if !self.finished {
            Remote::new(&self.to, None)?.finish(&self.ticket, patience).await?;
            self.finished = true;
            let finished = self.clone();
            // Unsaved, it is only asked again at the next start.
            let _ = tokio::task::spawn_blocking(move || finished.save()).await;
        }
        Ok(())
    }

    /// Tries again and again to finish, and says so to `report` when there is news.
    pub async fn see_through(mut self, report: impl Fn(String)) {
        let (mut backoff, mut said) = (BACKOFF, String::new());
        loop {
            let outcome = self.finish(Duration::ZERO).await;
            let news = match &outcome {
                Ok(()) => self.explanation(),
                Err(error) => format!("{} The last try: {error}", self.explanation()),
            };
            if news != said {
                tracing::warn!("{news}");
                report(news.clone());
                said = news;
            }
            if outcome.is_ok() {
                return;
            }
            tokio::time::sleep(backoff.next_wait()).await;
        }
    }
}
