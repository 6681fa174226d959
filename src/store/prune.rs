//! Retention: removing old history in small steps, and sparing what contracts still need.

use std::sync::Arc;

use super::codec::Rows;
use super::disk::Batch;
use super::error::Result;
use super::log::{Chunks, Item, Log, write_chunk};
use super::reader::{RecordChanges, View};
use super::room;
use super::summary::Summary;
use super::writer::{StoreWriter, Sweep};
use crate::model::{Event, Position, Selector, Time, Verdict};

/// How many chunks of each log one step reads. The writer takes no events meanwhile.
const STEP_CHUNKS: usize = 32;
/// sled's file stays within this many times the bytes that are live in it.
const AMPLIFICATION: u64 = 5;

#[derive(Debug, Clone, Default)]
pub struct Retention {
    /// What is older than this goes.
    pub before: Option<Time>,
    /// The oldest history goes to keep the store near this size, or half the disk if that is less.
    pub max_bytes: Option<u64>,
    /// What stays however old it is: the events that match a selector, from its position on.
    pub spare: Vec<(Selector, Position)>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Pruned {
    pub events: u64,
    pub verdicts: u64,
    /// Another step is due.
    pub more: bool,
}

/// What one step does to a log.
struct Removal<T> {
    removed: Vec<T>,
    is_done: bool,
}

impl StoreWriter {
    /// Takes one bounded step. Does nothing while a [`super::Snapshot`] is being read.
    pub fn prune(&mut self, retention: &Retention) -> Result<Pruned> {
        let earlier = self.sweep.take();
        if self.is_being_copied() {
            return Ok(Pruned::default());
        }
        let cutoff = retention.before.max(self.cutoff_for_size(retention, None));
        let Some(mut sweep) = earlier.or(cutoff.map(Sweep::new)) else {
            return Ok(Pruned::default());
        };
        let mut pruned = self.step(&mut sweep, &retention.spare)?;
        self.sweep = if pruned.more {
            Some(sweep)
        } else {
            // What was spared still takes room, so younger history may have to go in its place.
            self.cutoff_for_size(retention, Some(sweep.cutoff)).map(Sweep::new)
        };
        pruned.more = self.sweep.is_some();
        Ok(pruned)
    }

    /// The time before which enough lies to bring the store down to size, if it is over.
    fn cutoff_for_size(&self, retention: &Retention, swept: Option<Time>) -> Option<Time> {
        let half_the_disk = room::total_bytes(&self.store.0.chunks.disk.path).map(|all| all / 2);
        let allowed = retention.max_bytes?.min(half_the_disk.unwrap_or(u64::MAX)) / AMPLIFICATION;
        let logs = [&self.view.events.groups, &self.view.verdicts.groups];
        let stored: u64 = logs.iter().flat_map(|groups| groups.iter()).map(|g| g.bytes).sum();
        let mut excess = stored.checked_sub(allowed).filter(|excess| *excess > 0)?;

        // Each log's newest group is left out, so that the present is never what goes.
        let mut groups: Vec<&Arc<Summary>> =
            logs.iter().flat_map(|groups| groups.iter().rev().skip(1)).collect();
        groups.retain(|group| swept.is_none_or(|swept| group.latest().time >= swept));
        groups.sort_unstable_by_key(|group| group.latest());
        let enough = groups.iter().find(|group| {
            excess = excess.saturating_sub(group.bytes);
            excess == 0
        });
        enough.or(groups.last()).map(|group| Time(group.latest().time.0.saturating_add(1)))
    }

    fn step(&mut self, sweep: &mut Sweep, spare: &[(Selector, Position)]) -> Result<Pruned> {
        let cutoff = sweep.cutoff;
        let needed: Vec<_> = spare.iter().filter(|(_, from)| from.time < cutoff).collect();
        let event_goes = |event: &Event| {
            let needs = |(selector, from): &&(Selector, Position)| {
                event.position() >= *from && selector.matches(event)
            };
            event.timestamp < cutoff && !needed.iter().any(needs)
        };
        let verdict_goes = |verdict: &Verdict| verdict.at < cutoff;
        let is_old = |summary: &Summary| summary.earliest().time < cutoff;

        let (store, mut view) = (self.store.clone(), self.view.clone());
        let chunks = &store.0.chunks;
        let mut batch = chunks.disk.batch();
        let events =
            view.events.prune(chunks, &mut batch, &is_old, &mut sweep.after_event, &event_goes)?;
        let verdicts = view.verdicts.prune(
            chunks,
            &mut batch,
            &is_old,
            &mut sweep.after_verdict,
            &verdict_goes,
        )?;
        let pruned = Pruned {
            events: events.removed.len() as u64,
            verdicts: verdicts.removed.len() as u64,
            more: !(events.is_done && verdicts.is_done),
        };
        if pruned.events + pruned.verdicts > 0 {
            self.commit_removal(view, batch, &events.removed)?;
        }
        Ok(pruned)
    }

    /// Removes one event. False while a [`super::Snapshot`] is being read.
    pub fn remove(&mut self, event: &Event) -> Result<bool> {
        if self.is_being_copied() {
            return Ok(false);
        }
        let (store, mut view) = (self.store.clone(), self.view.clone());
        let (chunks, goes) = (&store.0.chunks, |other: &Event| other.id == event.id);
        let mut batch = chunks.disk.batch();
        let holds_it = |summary: &Summary| (summary.first..=summary.last).contains(&event.id);
        let removal = view.events.prune(chunks, &mut batch, &holds_it, &mut 0, &goes)?;
        self.commit_removal(view, batch, &removal.removed).map(|()| true)
    }

    fn is_being_copied(&self) -> bool {
        Arc::strong_count(&self.store.0.snapshots) > 1
    }

    fn commit_removal(
        &mut self,
        mut view: View,
        batch: Batch<'_>,
        removed: &[Event],
    ) -> Result<()> {
        view.recount();
        let store = self.store.clone();
        self.attempt(|writer| {
            writer.view = view;
            let mut catalogue = store.0.catalogue.write();
            removed.iter().for_each(|event| catalogue.subtract(event));
            drop(catalogue);
            let _alone = store.0.chunks.pruning.write();
            writer.fold(batch, RecordChanges::new())
        })
    }
}

impl Sweep {
    fn new(cutoff: Time) -> Self {
        Self { cutoff, after_event: 0, after_verdict: 0 }
    }
}

impl<T: Item> Log<T> {
    /// Removes what `goes` from some chunks past the id `after`, and moves `after` on.
    fn prune(
        &mut self,
        chunks: &Chunks,
        batch: &mut Batch<'_>,
        may_hold: &dyn Fn(&Summary) -> bool,
        after: &mut u64,
        goes: &dyn Fn(&T) -> bool,
    ) -> Result<Removal<T>> {
        let is_due = |summary: &Summary, after: u64| summary.last > after && may_hold(summary);
        let mut removed = Vec::new();
        let Some(index) = self.groups.iter().position(|group| is_due(group, *after)) else {
            self.prune_tail(goes, &mut removed);
            return Ok(Removal { removed, is_done: true });
        };
        let (first, last) = (self.groups[index].first, self.groups[index].last);
        let (mut left, mut read, mut reached) = (Vec::new(), 0, last);
        for summary in chunks.summaries::<T>(first, last)? {
            if read == STEP_CHUNKS || !is_due(&summary, *after) {
                left.push(summary);
                continue;
            }
            read += 1;
            if read == STEP_CHUNKS {
                reached = summary.last;
            }
            left.extend(prune_chunk(chunks, batch, summary, goes, &mut removed)?);
        }
        *after = reached;
        self.replace_group(index, left, batch)?;
        Ok(Removal { removed, is_done: false })
    }

    fn prune_tail(&mut self, goes: &dyn Fn(&T) -> bool, removed: &mut Vec<T>) {
        if self.unsealed().any(goes) {
            let (gone, kept): (Vec<T>, Vec<T>) = self.unsealed().cloned().partition(goes);
            removed.extend(gone);
            (self.tail, self.unwritten) = (vec![kept.into()], 0);
        }
    }

    fn replace_group(
        &mut self,
        index: usize,
        chunks: Vec<Summary>,
        batch: &mut Batch<'_>,
    ) -> Result<()> {
        let groups = Arc::make_mut(&mut self.groups);
        let first = groups[index].first;
        let group = chunks.into_iter().reduce(|mut group, chunk| {
            group.merge(&chunk);
            group
        });
        let Some(mut group) = group else {
            groups.remove(index);
            return batch.remove(&T::GROUPS.numbered(first));
        };
        group.first = first;
        groups[index] = Arc::new(group);
        batch.put(&T::GROUPS.numbered(first), &groups[index])
    }
}

/// Rewrites a chunk without what `goes`, and returns its summary if anything is left.
fn prune_chunk<T: Item>(
    chunks: &Chunks,
    batch: &mut Batch<'_>,
    summary: Summary,
    goes: &dyn Fn(&T) -> bool,
    removed: &mut Vec<T>,
) -> Result<Option<Summary>> {
    let (gone, kept): (Vec<T>, Vec<T>) = chunks.read(summary.last)?.0.into_iter().partition(goes);
    if gone.is_empty() {
        return Ok(Some(summary));
    }
    removed.extend(gone);
    if kept.is_empty() {
        batch.remove(&T::CHUNKS.numbered(summary.last))?;
        batch.remove(&T::SUMMARIES.numbered(summary.last))?;
        return Ok(None);
    }
    write_chunk(batch, (summary.first, summary.last), &Rows::of(&kept), kept.iter()).map(Some)
}
