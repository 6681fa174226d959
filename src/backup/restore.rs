//! Builds a new store from a backup. The present one is untouched until all has been checked.

use std::io::Read;
use std::path::Path;

use super::error::BackupError;
use super::read::{Entry, Reader};
use super::summary::{Reach, Summary};
use crate::store::{self, Staging, Store, StoreError};

/// History is committed after this much JSON.
const COMMIT_BYTES: usize = 512 * 1024;

/// A restore under way. Dropping it calls it off.
pub struct Restore {
    staging: Staging,
    summary: Summary,
}

impl Restore {
    /// The calling process holds the lock of the data folder.
    pub fn begin(data_dir: &Path) -> Result<Self, BackupError> {
        Ok(Self { staging: Staging::begin(data_dir)?, summary: Summary::default() })
    }

    /// Takes in a whole backup, or the part that follows what has been taken in so far.
    /// Each part's records replace all earlier ones.
    pub fn take_in(mut self, input: impl Read) -> Result<Self, BackupError> {
        let mut reader = Reader::new(input)?;
        if reader.header.after != Reach::from(self.staging.head()) {
            return Err(BackupError::OutOfTurn);
        }
        let (mut records, mut events, mut verdicts) = (Vec::new(), Vec::new(), Vec::new());
        let mut bytes = 0;
        while let Some(entry) = reader.next_entry()? {
            match entry {
                Entry::Record(record) => records.push(record),
                Entry::Event(event) => events.push(event),
                Entry::Verdict(verdict) => verdicts.push(*verdict),
            }
            bytes += reader.line_bytes();
            if bytes >= COMMIT_BYTES {
                self.staging.append(&events, &verdicts)?;
                (events, verdicts, bytes) = (Vec::new(), Vec::new(), 0);
            }
        }
        self.staging.append(&events, &verdicts)?;
        let part = reader.summary();
        self.staging.replace_records(records, part.reach.event, part.reach.verdict)?;
        let (events, verdicts) =
            (self.summary.events + part.events, self.summary.verdicts + part.verdicts);
        self.summary = Summary { events, verdicts, ..part };
        Ok(self)
    }

    pub fn store(&self) -> &Store {
        self.staging.store()
    }

    /// What has been taken in so far.
    pub fn summary(&self) -> &Summary {
        &self.summary
    }

    /// Keeps the new store, across restarts too, until [`store::stage_incoming`] decides for it.
    pub fn set_aside(self) -> Result<Summary, BackupError> {
        self.staging.set_aside()?;
        Ok(self.summary)
    }

    /// The point of no return: the next start runs on the new store.
    pub fn finish(self) -> Result<Summary, BackupError> {
        self.staging.finish()?;
        Ok(self.summary)
    }
}

/// Swaps in a finished restore, if there is one, and says so. Call it before opening the store.
pub fn apply_staged(data_dir: &Path) -> Result<bool, StoreError> {
    let applied = store::apply_staged(&store::lock(data_dir)?)?;
    if applied {
        tracing::info!("Switched to the restored data; what it replaced is in store.replaced");
    }
    Ok(applied)
}
