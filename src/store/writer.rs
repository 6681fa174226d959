//! Commits: into the journal while they are small, and folded into chunks when it is full.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::codec::{self, Row, Rows};
use super::commit::{Commit, Head};
use super::disk::{Area, Batch};
use super::error::{Result, StoreError};
use super::folder::FolderLock;
use super::keys::Keys;
use super::reader::{RecordChanges, Store, View, record_name};
use super::room::{Reserve, Room};
use super::watermark::WatermarkFile;
use crate::model::{Event, Time, Verdict};

/// Commit number `n` is journalled in slot `n % JOURNAL_SLOTS`. Part of the format on disk.
pub const JOURNAL_SLOTS: u64 = 64;
/// The journal is folded at this length before compression, which bounds the tail in memory.
const JOURNAL_BYTES: usize = 128 * 1024;
/// A commit with more events and verdicts than this would not fit a slot.
const SLOT_ITEMS: usize = 400;
/// So many readings still fit one.
const MOST_UNWRITTEN: usize = 300;

/// What a fold records besides the data.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct State {
    pub commit: u64,
    pub last_event: u64,
    pub last_verdict: u64,
    pub last_notification: u64,
    pub keys_seen: u64,
}

/// A commit in the journal, or the tails that a fold left unsealed.
#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub commit: u64,
    pub event_rows: Vec<u8>,
    pub verdict_rows: Vec<u8>,
    pub records: RecordChanges,
}

/// How far pruning has come in one pass over both logs, which removes what is older than `cutoff`.
#[derive(Debug, Clone, Copy)]
pub struct Sweep {
    pub cutoff: Time,
    pub after_event: u64,
    pub after_verdict: u64,
}

pub struct StoreWriter {
    pub(super) store: Store,
    /// Runs ahead of the readers' view while a commit is under way.
    pub(super) view: View,
    pub(super) keys: Keys,
    pub(super) commit: u64,
    pub(super) folded_commit: u64,
    pub(super) journal_bytes: usize,
    pub(super) watermark: Option<WatermarkFile>,
    pub(super) reserve: Option<Reserve>,
    pub(super) sweep: Option<Sweep>,
    /// After a failed write, what is on disk is unknown until the store is opened again.
    pub(super) failure: Option<StoreError>,
    pub(super) lock: Option<FolderLock>,
}

impl StoreWriter {
    pub fn store(&self) -> &Store {
        &self.store
    }

    /// Whether this key is among the latest that were committed.
    pub fn knows_key(&self, key: &str) -> bool {
        self.keys.contains(key)
    }

    pub fn knows_type(&self, event_type: &str) -> bool {
        self.store.0.catalogue.read().contains(event_type)
    }

    pub fn type_count(&self) -> usize {
        self.store.0.catalogue.read().count()
    }

    /// Whether events may be taken. Cheap enough to ask before every commit.
    pub fn room(&mut self) -> Room {
        let store_bytes = self.store.0.chunks.disk.file.metadata().map_or(0, |file| file.len());
        self.reserve.as_mut().map_or(Room::Enough, |reserve| reserve.check(store_bytes))
    }

    /// Writes all of the commit or none, and returns once it is on the device.
    /// After a write has failed, every later one fails too, until the store is opened again.
    pub fn commit(&mut self, commit: &Commit) -> Result<()> {
        if commit.is_empty() && !self.has_unwritten() {
            return Ok(());
        }
        let records = commit.records.iter();
        let records = records.map(|r| (record_name(r.table.0, &r.key), r.json.clone())).collect();
        self.write(&commit.events, &commit.verdicts, records)
    }

    /// Lets readers see events that are written only with the next commit. False when there are
    /// none, or too many would be waiting.
    pub fn show(&mut self, events: &[Event]) -> Result<bool> {
        check_order(events, self.view.head.last_event)?;
        if events.is_empty() || self.view.events.unwritten().count() + events.len() > MOST_UNWRITTEN
        {
            return Ok(false);
        }
        self.count(events, &[]);
        self.view.events.extend(events);
        self.view.events.unwritten += 1;
        self.publish();
        Ok(true)
    }

    pub fn has_unwritten(&self) -> bool {
        self.view.events.unwritten > 0
    }

    pub(super) fn write(
        &mut self,
        events: &[Event],
        verdicts: &[Verdict],
        mut records: RecordChanges,
    ) -> Result<()> {
        check_order(events, self.view.head.last_event)?;
        check_order(verdicts, self.view.head.last_verdict)?;
        self.attempt(|writer| {
            writer.count(events, verdicts);
            if writer.journal(events, verdicts, &mut records)? {
                return Ok(());
            }
            let store = writer.store.clone();
            let mut batch = store.0.chunks.disk.batch();
            writer.view.events.seal(events, &mut batch)?;
            writer.view.verdicts.seal(verdicts, &mut batch)?;
            writer.fold(batch, records)
        })
    }

    /// Runs `write` as the next commit.
    pub(super) fn attempt<T>(&mut self, write: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        self.commit += 1;
        let written = write(self);
        match &written {
            Ok(_) => self.save_watermark(),
            Err(error) => self.failure = Some(error.clone()),
        }
        written
    }

    pub(super) fn save_watermark(&self) {
        if let Some(watermark) = &self.watermark {
            watermark.note(self.commit, &self.view.head, &self.store.0.chunks.disk.file);
        }
    }

    /// Brings the head, the types and the keys up to date with a commit.
    pub(super) fn count(&mut self, events: &[Event], verdicts: &[Verdict]) {
        let (head, mut catalogue) = (&mut self.view.head, self.store.0.catalogue.write());
        for event in events {
            head.last_event = event.id;
            head.include(1, event.timestamp, event.timestamp);
            if event.has_tag(Event::NOTIFICATION_TAG) && !event.imported {
                head.last_notification = event.id;
            }
            catalogue.add(event);
            event.key.iter().for_each(|key| self.keys.add(key));
        }
        head.last_verdict = verdicts.last().map_or(head.last_verdict, |verdict| verdict.id);
    }

    /// Writes the commit as one value, taking its records, unless it or the journal is too long.
    fn journal(
        &mut self,
        events: &[Event],
        verdicts: &[Verdict],
        records: &mut RecordChanges,
    ) -> Result<bool> {
        if self.commit - self.folded_commit > JOURNAL_SLOTS
            || events.len() + verdicts.len() > SLOT_ITEMS
        {
            return Ok(false);
        }
        let mut bytes = Vec::new();
        let (event_rows, verdict_rows) =
            (Rows::of(self.view.events.unwritten().chain(events)), Rows::of(verdicts));
        let entry = Entry {
            commit: self.commit,
            event_rows,
            verdict_rows,
            records: std::mem::take(records),
        };
        codec::append(&mut bytes, &entry);
        let slot = Area::Journal.numbered(self.commit % JOURNAL_SLOTS);
        if self.journal_bytes + bytes.len() > JOURNAL_BYTES
            || !self.store.0.chunks.disk.put_single(&slot, &bytes)?
        {
            *records = entry.records;
            return Ok(false);
        }
        self.view.events.note_written();
        self.publish_journalled(events, verdicts, entry.records, bytes.len());
        Ok(true)
    }

    pub(super) fn publish_journalled(
        &mut self,
        events: &[Event],
        verdicts: &[Verdict],
        records: RecordChanges,
        bytes: usize,
    ) {
        self.journal_bytes += bytes;
        self.view.events.extend(events);
        self.view.verdicts.extend(verdicts);
        let mut journalled = self.store.0.journalled.write();
        journalled.extend(records);
        self.publish();
    }

    /// Commits the batch with all that was only in the journal, which makes its slots free.
    pub(super) fn fold(&mut self, mut batch: Batch<'_>, records: RecordChanges) -> Result<()> {
        self.view.events.unwritten = 0;
        let shared = &*self.store.0;
        shared.catalogue.write().save(&mut batch)?;
        self.keys.save(&mut batch)?;
        let Head { last_event, last_verdict, last_notification, .. } = self.view.head;
        let (commit, keys_seen) = (self.commit, self.keys.seen);
        let state = State { commit, last_event, last_verdict, last_notification, keys_seen };
        batch.put(&Area::State.named(""), &state)?;
        let event_rows = Rows::of(self.view.events.unsealed());
        let verdict_rows = Rows::of(self.view.verdicts.unsealed());
        let tails = Entry { commit, event_rows, verdict_rows, records: RecordChanges::new() };
        batch.put(&Area::Tail.named(""), &tails)?;

        let mut journalled = shared.journalled.write();
        let older = journalled.iter().filter(|(name, _)| !records.contains_key(*name));
        for (name, json) in older.chain(&records) {
            let key = Area::Records.named(name);
            match json {
                Some(json) => batch.put_bytes(&key, json.as_bytes()).map(drop)?,
                None => batch.remove(&key)?,
            }
        }
        batch.commit()?;
        journalled.clear();
        self.publish();
        (self.folded_commit, self.journal_bytes) = (self.commit, 0);
        Ok(())
    }

    pub(super) fn publish(&self) {
        *self.store.0.view.write() = Arc::new(self.view.clone());
    }
}

fn check_order(items: &[impl Row], mut last: u64) -> Result<()> {
    for id in items.iter().map(|item| item.position().id) {
        if id <= last {
            return Err(StoreError::OutOfOrder { id, last });
        }
        last = id;
    }
    Ok(())
}

impl Head {
    fn include(&mut self, count: u64, oldest: Time, newest: Time) {
        self.events_stored += count;
        self.oldest = Some(self.oldest.map_or(oldest, |time| time.min(oldest)));
        self.newest = self.newest.max(Some(newest));
    }
}

impl View {
    /// Works out afresh how many events there are, and the times that they span.
    pub fn recount(&mut self) {
        let head = &mut self.head;
        (head.events_stored, head.oldest, head.newest) = (0, None, None);
        for group in self.events.groups.iter() {
            head.include(group.count, group.earliest().time, group.latest().time);
        }
        self.events.unsealed().for_each(|event| head.include(1, event.timestamp, event.timestamp));
    }
}
