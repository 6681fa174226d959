//! Replacing the store: a new one is built beside it, and swapped in by renaming.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use super::commit::{Head, RawRecord};
use super::error::{At, Result, StoreError};
use super::folder::{self, FolderLock, STORE};
use super::reader::{RecordChanges, Store, record_name};
use super::writer::StoreWriter;
use super::{opening, room};
use crate::model::{Event, Verdict};

/// With a number after it, a store that is being built.
pub(super) const BUILDING: &str = "store.building.";
/// A whole store that waits for a decision.
const INCOMING: &str = "store.incoming";
/// A whole store that takes over at the next start.
const STAGED: &str = "store.staged";
/// The store that the last restore replaced.
pub const REPLACED: &str = "store.replaced";

/// A store that is being built. Dropping it leaves no trace.
pub struct Staging {
    writer: StoreWriter,
    folder: TemporaryFolder,
}

struct TemporaryFolder(PathBuf);

impl Drop for TemporaryFolder {
    fn drop(&mut self) {
        // What is left is removed at the next start.
        let _ = fs::remove_dir_all(&self.0);
    }
}

impl Staging {
    /// The calling process holds the lock of the data folder.
    pub fn begin(data_dir: &Path) -> Result<Self> {
        static BEGUN: AtomicU64 = AtomicU64::new(0);
        let number = BEGUN.fetch_add(1, Ordering::Relaxed);
        let folder = TemporaryFolder(data_dir.join(format!("{BUILDING}{number}")));
        folder::remove_all(&folder.0)?;
        check_room(data_dir)?;
        Ok(Self { writer: opening::open_at(&folder.0)?, folder })
    }

    pub fn store(&self) -> &Store {
        &self.writer.store
    }

    pub fn head(&self) -> Head {
        self.writer.view.head
    }

    /// Ids must rise, and may have gaps.
    pub fn append(&mut self, events: &[Event], verdicts: &[Verdict]) -> Result<()> {
        check_room(&self.folder.0)?;
        self.writer.write(events, verdicts, RecordChanges::new())
    }

    /// Makes these the only records, and moves the head past any ids that had been pruned.
    pub fn replace_records(
        &mut self,
        records: Vec<RawRecord>,
        last_event: u64,
        last_verdict: u64,
    ) -> Result<()> {
        check_room(&self.folder.0)?;
        let store = self.writer.store.clone();
        let name = |record: &RawRecord| record_name(&record.table, &record.key);
        let mut changes: RecordChanges =
            store.snapshot()?.records.iter().map(|record| (name(record), None)).collect();
        changes.extend(records.into_iter().map(|record| (name(&record), Some(record.json))));
        let head = &mut self.writer.view.head;
        head.last_event = head.last_event.max(last_event);
        head.last_verdict = head.last_verdict.max(last_verdict);
        self.writer.attempt(|writer| writer.fold(store.0.chunks.disk.batch(), changes))
    }

    /// From here on, the next start replaces the store with this one, even after a power cut.
    pub fn finish(self) -> Result<()> {
        self.close_as(STAGED)
    }

    /// Keeps the store, across restarts too, for [`stage_incoming`] or [`discard_incoming`].
    pub fn set_aside(self) -> Result<()> {
        self.close_as(INCOMING)
    }

    fn close_as(self, name: &str) -> Result<()> {
        let Self { writer, folder } = self;
        drop(writer);
        let data_dir = folder.0.parent().unwrap_or(&folder.0);
        discard(data_dir, name)?;
        rename(data_dir, &folder.0, name)
    }
}

/// Whether the folder surely has no store, not even one that takes over at the next start.
pub fn is_absent(data_dir: &Path) -> bool {
    [STORE, STAGED].iter().all(|name| match fs::read_dir(data_dir.join(name)) {
        Ok(mut files) => files.next().is_none(),
        Err(error) => error.kind() == std::io::ErrorKind::NotFound,
    })
}

/// Leaves the running store the room that it needs.
fn check_room(path: &Path) -> Result<()> {
    match room::free_bytes(path) {
        Some(free) if free < room::headroom(0) => Err(StoreError::Full(path.into())),
        _ => Ok(()),
    }
}

fn rename(data_dir: &Path, from: &Path, to: &str) -> Result<()> {
    fs::rename(from, data_dir.join(to)).at(data_dir)?;
    folder::sync(data_dir)
}

/// Makes the store that was set aside take over at the next start, and says if there was one.
pub fn stage_incoming(data_dir: &Path) -> Result<bool> {
    let incoming = data_dir.join(INCOMING);
    if !incoming.exists() {
        return Ok(false);
    }
    discard(data_dir, STAGED)?;
    rename(data_dir, &incoming, STAGED).map(|()| true)
}

pub fn discard_incoming(data_dir: &Path) -> Result<()> {
    discard(data_dir, INCOMING)
}

fn discard(data_dir: &Path, name: &str) -> Result<()> {
    if !data_dir.join(name).exists() {
        return Ok(());
    }
    // It is renamed first, so that a kill cannot leave half of it to be taken for whole.
    let discarded = format!("{BUILDING}discarded");
    folder::remove_all(&data_dir.join(&discarded))?;
    rename(data_dir, &data_dir.join(name), &discarded)?;
    folder::remove_all(&data_dir.join(discarded))
}

/// Swaps in the staged store, if there is one, and says so. Safe to repeat after a kill.
pub fn apply_staged(lock: &FolderLock) -> Result<bool> {
    let data_dir = &lock.data_dir;
    for entry in fs::read_dir(data_dir).at(data_dir)?.flatten() {
        if entry.file_name().to_string_lossy().starts_with(BUILDING) {
            folder::remove_all(&entry.path())?;
        }
    }
    let (store, staged) = (data_dir.join(STORE), data_dir.join(STAGED));
    if !staged.exists() {
        return Ok(false);
    }
    if store.exists() {
        folder::remove_all(&data_dir.join(REPLACED))?;
        rename(data_dir, &store, REPLACED)?;
    }
    rename(data_dir, &staged, STORE).map(|()| true)
}
