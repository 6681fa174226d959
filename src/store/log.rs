//! A sequence of events or of verdicts: sealed chunks on disk, and a tail that is also in memory.

use std::ops::ControlFlow;
use std::sync::Arc;

use parking_lot::RwLock;

use super::codec::{Row, Rows};
use super::disk::{Area, Batch, Disk};
use super::error::Result;
use super::summary::{Filter, Mark, Summary, SummaryBuilder};
use crate::model::{Event, Verdict, Visitor};

/// A chunk is sealed at whichever comes first: this many bytes before compression, or items.
const CHUNK_BYTES: usize = 16 * 1024;
const CHUNK_ITEMS: usize = 512;
const GROUP_CHUNKS: u32 = 64;

pub trait Item: Row + Clone {
    /// By the last id.
    const CHUNKS: Area;
    /// By the last id.
    const SUMMARIES: Area;
    /// By the first id.
    const GROUPS: Area;

    fn mark<'a>(&'a self, summary: &mut SummaryBuilder<'a>);
}

impl Item for Event {
    const CHUNKS: Area = Area::EventChunks;
    const SUMMARIES: Area = Area::EventSummaries;
    const GROUPS: Area = Area::EventGroups;

    fn mark<'a>(&'a self, summary: &mut SummaryBuilder<'a>) {
        summary.mark(Mark::Type(&self.event_type), self.value);
        self.tags.iter().for_each(|tag| summary.mark(Mark::Tag(tag), self.value));
        if let Some(violation) = &self.violation {
            summary.mark(Mark::ViolationOf(violation.contract_id), self.value);
        }
    }
}

impl Item for Verdict {
    const CHUNKS: Area = Area::VerdictChunks;
    const SUMMARIES: Area = Area::VerdictSummaries;
    const GROUPS: Area = Area::VerdictGroups;

    fn mark<'a>(&'a self, summary: &mut SummaryBuilder<'a>) {
        summary.mark(Mark::Verdict(None, self.kept), None);
        summary.mark(Mark::Verdict(Some(self.contract_id), self.kept), None);
        self.device.iter().for_each(|device| summary.mark(Mark::Device(device), None));
    }
}

/// A log as it stood after one commit. Cheap to copy.
#[derive(Clone)]
pub struct Log<T> {
    /// The summary of each group of chunks, in the order of their ids.
    pub groups: Arc<Vec<Arc<Summary>>>,
    /// What is in no chunk yet, commit by commit.
    pub tail: Vec<Arc<[T]>>,
    /// How many of the tail's last pieces are not on disk yet.
    pub unwritten: usize,
}

impl<T: Item> Log<T> {
    pub fn load(disk: &Disk) -> Result<Self> {
        let groups = disk.numbered(T::GROUPS, 0..=u64::MAX).collect::<Result<_>>()?;
        Ok(Self { groups: Arc::new(groups), tail: Vec::new(), unwritten: 0 })
    }

    pub fn unsealed(&self) -> impl Iterator<Item = &T> {
        self.tail.iter().flat_map(|items| items.iter())
    }

    pub fn extend(&mut self, items: &[T]) {
        if !items.is_empty() {
            self.tail.push(items.into());
        }
    }

    pub fn unwritten(&self) -> impl Iterator<Item = &T> {
        self.tail[self.tail.len() - self.unwritten..].iter().flat_map(|items| items.iter())
    }

    /// Joins those pieces into one, so that the tail stays short.
    pub fn note_written(&mut self) {
        let items: Vec<T> = self.unwritten().cloned().collect();
        self.tail.truncate(self.tail.len() - std::mem::take(&mut self.unwritten));
        self.extend(&items);
    }

    /// Seals the tail and then `more` into chunks. What does not fill one stays as the tail.
    pub fn seal(&mut self, more: &[T], batch: &mut Batch<'_>) -> Result<()> {
        let tail = std::mem::take(&mut self.tail);
        self.unwritten = 0;
        let items = tail.iter().flat_map(|items| items.iter()).chain(more);
        let (mut rows, mut chunk) = (Rows::default(), Vec::new());
        let mut first_changed = None;
        for item in items {
            rows.push(item);
            chunk.push(item);
            if rows.bytes.len() >= CHUNK_BYTES || chunk.len() >= CHUNK_ITEMS {
                let ids = (chunk[0].position().id, item.position().id);
                self.add_to_group(write_chunk(batch, ids, &rows.bytes, chunk.drain(..))?);
                first_changed.get_or_insert(self.groups.len() - 1);
                rows = Rows::default();
            }
        }
        for group in self.groups.iter().skip(first_changed.unwrap_or(usize::MAX)) {
            batch.put(&T::GROUPS.numbered(group.first), group)?;
        }
        self.tail.extend((!chunk.is_empty()).then(|| chunk.into_iter().cloned().collect()));
        Ok(())
    }

    fn add_to_group(&mut self, chunk: Summary) {
        let groups = Arc::make_mut(&mut self.groups);
        match groups.last_mut() {
            Some(group) if group.chunks < GROUP_CHUNKS => Arc::make_mut(group).merge(&chunk),
            _ => groups.push(Arc::new(chunk)),
        }
    }

    /// Visits, in the order of arrival, the items after an id in the chunks that pass the filter.
    pub fn visit_after(
        &self,
        chunks: &Chunks,
        after: u64,
        filter: &Filter,
        visit: Visitor<'_, T>,
    ) -> Result<()> {
        let mut visit_all = |items: &[T]| {
            let seen = items.partition_point(|item| item.position().id <= after);
            items[seen..].iter().try_for_each(&mut *visit)
        };
        let seen = self.groups.partition_point(|group| group.last <= after);
        for group in self.groups[seen..].iter().filter(|group| filter.passes(group)) {
            for summary in chunks.summaries::<T>(group.first.max(after + 1), group.last)? {
                if filter.passes(&summary) && visit_all(&chunks.read(summary.last)?.0).is_break() {
                    return Ok(());
                }
            }
        }
        let _: ControlFlow<()> = self.tail.iter().try_for_each(|items| visit_all(items));
        Ok(())
    }
}

/// Adds a chunk and its summary to the batch.
pub fn write_chunk<'a, T: Item + 'a>(
    batch: &mut Batch<'_>,
    (first, last): (u64, u64),
    rows: &[u8],
    items: impl Iterator<Item = &'a T>,
) -> Result<Summary> {
    let mut summary = SummaryBuilder::default();
    for item in items {
        summary.place(item.position());
        item.mark(&mut summary);
    }
    let stored = batch.put_bytes(&T::CHUNKS.numbered(last), rows)?;
    let summary = summary.finish(first, last, stored as u64);
    batch.put(&T::SUMMARIES.numbered(last), &summary)?;
    Ok(summary)
}

/// Reads sealed chunks, which only pruning ever changes.
pub struct Chunks {
    pub disk: Disk,
    /// Held by pruning while it writes, so that no value is read half old and half new.
    pub pruning: RwLock<()>,
}

impl Chunks {
    /// The summaries of the chunks that end within these ids.
    pub fn summaries<T: Item>(&self, first: u64, last: u64) -> Result<Vec<Summary>> {
        let _steady = self.pruning.read();
        self.disk.guarded(|| self.disk.numbered(T::SUMMARIES, first..=last).collect())
    }

    /// A chunk's items, and their length as rows. One that has just been pruned is empty.
    pub fn read<T: Item>(&self, last: u64) -> Result<(Vec<T>, usize)> {
        self.disk.guarded(|| self.read_unguarded(last))
    }

    fn read_unguarded<T: Item>(&self, last: u64) -> Result<(Vec<T>, usize)> {
        let steady = self.pruning.read();
        let rows = match self.disk.get_uncached(&T::CHUNKS.numbered(last))? {
            Some(rows) => rows,
            None if self.disk.get(&T::SUMMARIES.numbered(last))?.is_none() => Vec::new(),
            None => return Err(self.disk.damaged("a part of history")),
        };
        drop(steady);
        let items = Rows::read(&rows).ok_or_else(|| self.disk.damaged("a part of history"))?;
        Ok((items, rows.len()))
    }
}
