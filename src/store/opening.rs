//! Opening a store: creating it, or checking it and replaying its journal.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;

use super::catalogue::Catalogue;
use super::codec::Rows;
use super::commit::Head;
use super::disk::{Area, Disk};
use super::error::{At, Result, StoreError};
use super::folder::{self, DATABASE, STORE};
use super::keys::Keys;
use super::log::{Chunks, Log};
use super::reader::{RecordChanges, Shared, Store, View};
use super::room::Reserve;
use super::watermark::{Watermark, WatermarkFile};
use super::writer::{Entry, JOURNAL_SLOTS, State, StoreWriter};
use crate::model::{Event, Verdict};

/// Where a suspect database is copied to and tried, within the store.
const TRIAL: &str = "trial";

/// Locks the data folder and opens the store in it, creating either if need be.
pub fn open(data_dir: &Path) -> Result<StoreWriter> {
    let lock = folder::lock(data_dir)?;
    let path = data_dir.join(STORE);
    // Opening needs room too, so on a full disk the ballast goes first.
    let reserve = Reserve::new(data_dir, folder::size(&path));
    let mut writer = open_at(&path)?;
    (writer.lock, writer.reserve) = (Some(lock), Some(reserve));
    Ok(writer)
}

pub(super) fn open_at(path: &Path) -> Result<StoreWriter> {
    let mut writer = if folder::prepare(path)? { create(path)? } else { reopen(path)? };
    writer.watermark = Some(WatermarkFile::open(path)?);
    writer.save_watermark();
    Ok(writer)
}

fn create(path: &Path) -> Result<StoreWriter> {
    let mut writer = assemble(Disk::open(path)?, &State::default())?;
    let store = writer.store.clone();
    writer.fold(store.0.chunks.disk.batch(), RecordChanges::new())?;
    folder::sync(&path.join(DATABASE).join("conf"))?;
    folder::finish(path)?;
    Ok(writer)
}

fn reopen(path: &Path) -> Result<StoreWriter> {
    let watermark = Watermark::read(path);
    folder::remove_all(&path.join(TRIAL))?;
    if watermark.suggests_damage(path) {
        try_a_copy(path, &watermark)?;
    }
    let writer = load(path, &watermark)?;
    folder::raise_format(path).map(|()| writer)
}

/// Finds damage without letting sled "repair" the only copy.
fn try_a_copy(path: &Path, watermark: &Watermark) -> Result<()> {
    if !path.join(DATABASE).join("db").try_exists().at(path)? {
        return Err(StoreError::damaged(path, "its database file is missing"));
    }
    let trial = path.join(TRIAL);
    let tried = copy_folder(&path.join(DATABASE), &trial.join(DATABASE))
        .and_then(|()| load(&trial, watermark).map(drop));
    folder::remove_all(&trial)?;
    match tried {
        Err(StoreError::Damaged { cause, .. }) => Err(StoreError::damaged(path, cause)),
        // Anything else, such as no room for the copy, says nothing against the store.
        _ => Ok(()),
    }
}

fn copy_folder(from: &Path, to: &Path) -> Result<()> {
    folder::create_private(to)?;
    for entry in fs::read_dir(from).at(from)? {
        let entry = entry.at(from)?;
        let (from, to) = (entry.path(), to.join(entry.file_name()));
        if from.is_dir() {
            copy_folder(&from, &to)?;
        } else {
            fs::copy(&from, &to).at(&to)?;
        }
    }
    Ok(())
}

fn load(path: &Path, watermark: &Watermark) -> Result<StoreWriter> {
    // sled asserts what it reads, so damage can also show as a panic.
    let loaded = std::panic::catch_unwind(|| {
        let disk = Disk::open(path)?;
        let state = disk.get(&Area::State.named(""))?.ok_or_else(|| disk.damaged("its state"))?;
        let state = disk.decode(&state)?;
        let mut writer = assemble(disk, &state)?;
        load_tails(&mut writer)?;
        replay_journal(&mut writer)?;
        Ok(writer)
    });
    let writer = loaded.map_err(|_| StoreError::damaged(path, "its database cannot be read"))??;
    if writer.commit < watermark.commit {
        let (found, made) = (writer.commit, watermark.commit);
        let cause = format!("it holds only {found} of the {made} commits that were made to it");
        return Err(StoreError::damaged(path, cause));
    }
    Ok(writer)
}

fn assemble(disk: Disk, state: &State) -> Result<StoreWriter> {
    let &State { commit, last_event, last_verdict, last_notification, keys_seen } = state;
    let head = Head { last_event, last_verdict, last_notification, ..Head::default() };
    let view = View { head, events: Log::load(&disk)?, verdicts: Log::load(&disk)? };
    let keys = Keys::load(&disk, keys_seen)?;
    let shared = Shared {
        view: RwLock::new(Arc::new(view.clone())),
        catalogue: RwLock::new(Catalogue::load(&disk)?),
        journalled: RwLock::default(),
        snapshots: Arc::default(),
        chunks: Chunks { disk, pruning: RwLock::default() },
    };
    Ok(StoreWriter {
        store: Store(Arc::new(shared)),
        view,
        keys,
        commit,
        folded_commit: commit,
        journal_bytes: 0,
        watermark: None,
        reserve: None,
        sweep: None,
        failure: None,
        lock: None,
    })
}

fn load_tails(writer: &mut StoreWriter) -> Result<()> {
    let disk = &writer.store.0.chunks.disk;
    let tails = disk.get(&Area::Tail.named(""))?.ok_or_else(|| disk.damaged("its tail"))?;
    let (events, verdicts) = read_rows(disk, &disk.decode(&tails)?)?;
    writer.view.events.extend(&events);
    writer.view.verdicts.extend(&verdicts);
    writer.view.recount();
    writer.publish();
    Ok(())
}

/// The journal ends at the first slot that holds an older commit.
fn replay_journal(writer: &mut StoreWriter) -> Result<()> {
    let store = writer.store.clone();
    let disk = &store.0.chunks.disk;
    while let Some(bytes) =
        disk.get(&Area::Journal.numbered((writer.commit + 1) % JOURNAL_SLOTS))?
    {
        let entry: Entry = disk.decode(&bytes)?;
        if entry.commit != writer.commit + 1 {
            break;
        }
        let (events, verdicts) = read_rows(disk, &entry)?;
        writer.commit = entry.commit;
        writer.count(&events, &verdicts);
        writer.publish_journalled(&events, &verdicts, entry.records, bytes.len());
    }
    Ok(())
}

fn read_rows(disk: &Disk, entry: &Entry) -> Result<(Vec<Event>, Vec<Verdict>)> {
    let rows = Rows::read(&entry.event_rows).zip(Rows::read(&entry.verdict_rows));
    rows.ok_or_else(|| disk.damaged("its journal"))
}
