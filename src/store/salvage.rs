//! Reads what it can of a damaged store, from a copy, and trusts only what passes its checksum.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::path::Path;

use tempfile::TempDir;

use super::codec::Rows;
use super::commit::RawRecord;
use super::disk::{self, Area, Disk, SINGLE_BYTES};
use super::error::{At, Result, StoreError};
use super::folder::{self, DATABASE, FolderLock, STORE};
use super::log::Item;
use super::staging::BUILDING;
use super::summary::Summary;
use super::watermark::Watermark;
use super::writer::{Entry, JOURNAL_SLOTS, State};
use crate::model::{Event, Verdict, Visitor};

const WINDOW_BYTES: usize = 1 << 20;
/// Of the commits that are picked out of the file, the latest are held, up to this size.
const MOST_PICKED_BYTES: usize = 24 << 20;

/// Records as of one commit: all of them, or only some changes, in which nothing deletes.
pub struct RecordLayer {
    pub is_whole: bool,
    pub records: BTreeMap<(String, String), Option<String>>,
}

impl RecordLayer {
    pub fn whole(records: Vec<RawRecord>) -> Self {
        Self {
            is_whole: true,
            records: records
                .into_iter()
                .map(|one| ((one.table, one.key), Some(one.json)))
                .collect(),
        }
    }

    fn of(is_whole: bool, changes: impl IntoIterator<Item = (String, Option<String>)>) -> Self {
        let split = |(name, json): (String, _)| {
            name.split_once('\0').map(|(table, key)| ((table.into(), key.into()), json))
        };
        Self { is_whole, records: changes.into_iter().filter_map(split).collect() }
    }
}

pub struct Salvage {
    /// The database, if it opens, and how far its latest fold had come.
    folded: Option<(Disk, State)>,
    tails: Option<Entry>,
    /// Small commits by their number. sled drops all that follows damage, but it is still in the file.
    picked: BTreeMap<u64, Entry>,
    watermark: Option<Watermark>,
    _copy: TempDir,
}

impl Salvage {
    /// Fails only for what is no damage, such as a full disk.
    pub fn open(lock: &FolderLock) -> Result<Self> {
        let (data_dir, store) = (&lock.data_dir, lock.data_dir.join(STORE));
        let copy = tempfile::Builder::new().prefix(BUILDING).tempdir_in(data_dir).at(data_dir)?;
        let mut folded = None;
        // sled does without its settings, and its snapshot, more readily than with damaged ones.
        for left_out in [&[][..], &["conf"], &["conf", "snap."]] {
            let to = copy.path().join(left_out.len().to_string());
            copy_readable(&store.join(DATABASE), &to.join(DATABASE), left_out)?;
            folded = open_folded(&to)?;
            if folded.is_some() {
                break;
            }
            folder::remove_all(&to)?;
        }
        let tails = folded.as_ref().and_then(|(disk, _)| {
            disk.guarded(|| disk.decode(&disk.get(&Area::Tail.named(""))?.unwrap_or_default())).ok()
        });
        let picked = pick_commits(&store.join(DATABASE).join("db"));
        Ok(Self {
            folded,
            tails,
            picked,
            watermark: Watermark::look(&store).flatten(),
            _copy: copy,
        })
    }

    /// The last event and the last verdict that the store is known to have had.
    pub fn last_ids(&self) -> Option<[u64; 2]> {
        self.watermark?.ids
    }

    /// Whether every commit up to the latest was found, as far as can be told.
    pub fn reaches_the_end(&self) -> bool {
        let folded = self.folded.as_ref().map(|(_, state)| state.commit);
        let known = folded.zip(self.watermark);
        known.is_some_and(|(folded, watermark)| {
            (folded + 1..=watermark.commit).all(|commit| self.picked.contains_key(&commit))
        })
    }

    /// Oldest first, as far as the store's own order goes.
    pub fn record_layers(&self) -> Vec<RecordLayer> {
        let folded = self
            .folded
            .as_ref()
            .and_then(|(disk, _)| disk.guarded(|| disk.named(Area::Records, "")).ok());
        let as_text = |(name, json)| (name, String::from_utf8(json).ok());
        let folded = folded.map(|records| RecordLayer::of(true, records.into_iter().map(as_text)));
        let since = self
            .folded
            .as_ref()
            .filter(|_| folded.is_some())
            .map_or(0, |(_, state)| state.commit + 1);
        let later = self
            .picked
            .range(since..)
            .map(|(_, entry)| RecordLayer::of(false, entry.records.clone()));
        folded.into_iter().chain(later).collect()
    }

    /// Gives the events after an id in order, and the id up to which none can be missing.
    pub fn events(&self, after: u64, visit: Visitor<'_, Event>) -> u64 {
        self.items(after, |entry| &entry.event_rows, |state| state.last_event, visit)
    }

    pub fn verdicts(&self, after: u64, visit: Visitor<'_, Verdict>) -> u64 {
        self.items(after, |entry| &entry.verdict_rows, |state| state.last_verdict, visit)
    }

    fn items<T: Item>(
        &self,
        mut after: u64,
        rows: fn(&Entry) -> &Vec<u8>,
        last: fn(&State) -> u64,
        visit: Visitor<'_, T>,
    ) -> u64 {
        let disk = self.folded.as_ref().map(|(disk, _)| disk);
        let chunk = |number| -> Option<Vec<T>> {
            let disk = disk?;
            Rows::read(&disk.guarded(|| disk.get_uncached(&T::CHUNKS.numbered(number))).ok()??)
        };
        let numbers = disk
            .map(|disk| &disk.readable_numbers(T::CHUNKS) | &disk.readable_numbers(T::SUMMARIES))
            .unwrap_or_default();
        let groups = disk.and_then(|disk| {
            disk.guarded(|| {
                disk.numbered(T::GROUPS, 0..=u64::MAX).collect::<Result<Vec<Summary>>>()
            })
            .ok()
        });
        let is_whole = self.tails.is_some()
            && groups.is_some_and(|groups| {
                groups.iter().map(|group| group.chunks as usize).sum::<usize>() == numbers.len()
            })
            && numbers.range(after + 1..).all(|number| chunk(*number).is_some());
        // Where all is there, an older commit could only bring back what was taken back.
        let sure =
            self.folded.as_ref().filter(|_| is_whole).map(|(_, state)| (state.commit, last(state)));
        let entries = self
            .picked
            .range(sure.map_or(0, |(commit, _)| commit + 1)..)
            .map(|(_, entry)| entry)
            .chain(&self.tails);
        let loose = entries.flat_map(|entry| Rows::read::<T>(rows(entry)).unwrap_or_default());
        let mut loose: BTreeMap<u64, T> =
            loose.map(|item| (item.position().id, item)).filter(|(id, _)| *id > after).collect();
        for number in numbers.range(after + 1..).copied().chain([u64::MAX]) {
            loose
                .extend(chunk(number).into_iter().flatten().map(|item| (item.position().id, item)));
            while let Some(next) = loose.first_entry().filter(|next| *next.key() <= number) {
                let (id, item) = next.remove_entry();
                if id > after && visit(&item).is_break() {
                    return 0;
                }
                after = after.max(id);
            }
        }
        sure.map_or(0, |(_, last)| last)
    }
}

fn open_folded(store: &Path) -> Result<Option<(Disk, State)>> {
    let opened = Disk::open(store).and_then(|disk| {
        let state =
            disk.guarded(|| disk.decode(&disk.get(&Area::State.named(""))?.unwrap_or_default()))?;
        Ok((disk, state))
    });
    match opened {
        Err(full @ StoreError::Full(_)) => Err(full),
        opened => Ok(opened.ok()),
    }
}

/// A file that is missing or cannot be read is part of the damage.
fn copy_readable(from: &Path, to: &Path, left_out: &[&str]) -> Result<()> {
    folder::create_private(to)?;
    for entry in fs::read_dir(from).into_iter().flatten().flatten() {
        let (name, from) = (entry.file_name(), entry.path());
        if from.is_dir() {
            copy_readable(&from, &to.join(name), left_out)?;
        } else if !left_out.iter().any(|start| name.to_string_lossy().starts_with(start))
            && let Err(full @ StoreError::Full(_)) = fs::copy(&from, to.join(name)).at(to)
        {
            return Err(full);
        }
    }
    Ok(())
}

/// Finds the journal's values in sled's file by their checksums, without sled.
fn pick_commits(database: &Path) -> BTreeMap<u64, Entry> {
    let (mut picked, mut held, mut window) = (BTreeMap::new(), 0, Vec::new());
    let Ok(mut file) = File::open(database) else { return picked };
    let size = |entry: &Entry| {
        512 + entry.event_rows.len()
            + entry.verdict_rows.len()
            + entry.records.values().flatten().map(String::len).sum::<usize>()
    };
    let key_of = |value: &[u8]| {
        let entry: Entry = postcard::from_bytes(value).ok()?;
        Some((Area::Journal.numbered(entry.commit % JOURNAL_SLOTS), entry))
    };
    for start in (0..file.metadata().map_or(0, |file| file.len())).step_by(WINDOW_BYTES) {
        window.clear();
        // A part that cannot be read is passed over.
        let _ = file.seek(SeekFrom::Start(start)).and_then(|_| {
            (&file).take((WINDOW_BYTES + SINGLE_BYTES) as u64).read_to_end(&mut window)
        });
        for entry in (0..window.len().min(WINDOW_BYTES))
            .filter_map(|at| disk::single_value(&window[at..], key_of))
        {
            held += size(&entry);
            held -= picked.insert(entry.commit, entry).as_ref().map_or(0, size);
            while held > MOST_PICKED_BYTES {
                held -= picked.pop_first().map_or(held, |(_, oldest)| size(&oldest));
            }
        }
    }
    picked
}
