//! Reads a log in the order of history, although late and imported items make its chunks overlap.
//!
//! Groups, chunks and loaded items wait in one queue, each at the earliest rank that it could
//! yield. So a chunk is read only when its turn comes, and only overlapping ones are held at once.

use std::cmp::Ordering;
use std::collections::BinaryHeap;

use super::error::Result;
use super::log::{Chunks, Item, Log};
use super::summary::{Filter, Summary};
use crate::model::{Order, Position, Scan, Visitor};

/// When loaded items take more memory than this, the further half is dropped, to be read again.
const MOST_LOADED_BYTES: usize = if cfg!(test) { 256 << 10 } else { 6 << 20 };

/// A position as one number, which rises in the direction of the scan.
type Rank = i128;

#[derive(Clone, Copy)]
enum Place {
    Chunk(u64),
    Tail(usize),
}

enum Source<T> {
    Group { first: u64, last: u64 },
    Unread(Place),
    Loaded(Run<T>),
}

struct Run<T> {
    place: Place,
    /// The next one is last.
    items: Vec<T>,
    bytes_each: usize,
    /// Where to read the place again from, after these items.
    resume: Option<Rank>,
}

struct Waiting<T> {
    rank: Rank,
    source: Source<T>,
}

pub struct Merge<'a, T> {
    log: &'a Log<T>,
    chunks: &'a Chunks,
    filter: &'a Filter,
    matches: &'a dyn Fn(&T) -> bool,
    order: Order,
    queue: BinaryHeap<Waiting<T>>,
    loaded_bytes: usize,
}

fn rank(position: Position, order: Order) -> Rank {
    let rank = Rank::from(position.time.0) << 64 | Rank::from(position.id);
    if order == Order::OldestFirst { rank } else { !rank }
}

impl<'a, T: Item> Merge<'a, T> {
    pub fn new(
        log: &'a Log<T>,
        chunks: &'a Chunks,
        filter: &'a Filter,
        matches: &'a dyn Fn(&T) -> bool,
        order: Order,
    ) -> Self {
        let queue = BinaryHeap::new();
        let mut merge = Self { log, chunks, filter, matches, order, queue, loaded_bytes: 0 };
        for group in log.groups.iter() {
            merge.offer(group, Source::Group { first: group.first, last: group.last });
        }
        for (index, items) in log.tail.iter().enumerate() {
            let matching = items.iter().filter(|item| matches(item));
            if let Some(rank) = matching.map(|item| rank(item.position(), order)).min() {
                merge.queue.push(Waiting { rank, source: Source::Unread(Place::Tail(index)) });
            }
        }
        merge
    }

    pub fn run(mut self, visit: Visitor<'_, T>) -> Result<()> {
        while let Some(Waiting { rank, source }) = self.queue.pop() {
            match source {
                Source::Group { first, last } => {
                    for chunk in self.chunks.summaries::<T>(first, last)? {
                        self.offer(&chunk, Source::Unread(Place::Chunk(chunk.last)));
                    }
                }
                Source::Unread(place) => self.load(place, rank)?,
                Source::Loaded(run) => {
                    if self.yield_from(run, visit).is_break() {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    fn offer(&mut self, summary: &Summary, source: Source<T>) {
        if self.filter.passes(summary) {
            let ends = [summary.earliest(), summary.latest()].map(|end| rank(end, self.order));
            self.queue.push(Waiting { rank: ends[0].min(ends[1]), source });
        }
    }

    fn load(&mut self, place: Place, from: Rank) -> Result<()> {
        let order = self.order;
        let wanted = |item: &T| rank(item.position(), order) >= from && (self.matches)(item);
        let (mut items, row_bytes) = match place {
            Place::Tail(index) => {
                (self.log.tail[index].iter().filter(|item| wanted(item)).cloned().collect(), 0)
            }
            Place::Chunk(last) => self.chunks.read(last)?,
        };
        let bytes_each = size_of::<T>() + row_bytes / items.len().max(1);
        items.retain(wanted);
        items.shrink_to_fit();
        items.sort_unstable_by_key(|item| !rank(item.position(), order));
        self.loaded_bytes += items.len() * bytes_each;
        self.requeue(Run { place, items, bytes_each, resume: None });
        if self.loaded_bytes > MOST_LOADED_BYTES {
            self.drop_further_half();
        }
        Ok(())
    }

    /// Visits the run's items until something else in the queue may come first.
    fn yield_from(&mut self, mut run: Run<T>, visit: Visitor<'_, T>) -> Scan {
        let (order, until) = (self.order, self.queue.peek().map_or(Rank::MAX, |next| next.rank));
        while let Some(item) = run.items.pop_if(|item| rank(item.position(), order) <= until) {
            self.loaded_bytes -= run.bytes_each;
            visit(&item)?;
        }
        if run.items.len() < run.items.capacity() / 2 {
            run.items.shrink_to_fit();
        }
        self.requeue(run);
        Scan::Continue(())
    }

    fn requeue(&mut self, run: Run<T>) {
        let next = run.items.last().map(|item| rank(item.position(), self.order));
        match (next, run.resume) {
            (Some(rank), _) => self.queue.push(Waiting { rank, source: Source::Loaded(run) }),
            (_, Some(rank)) => self.queue.push(Waiting { rank, source: Source::Unread(run.place) }),
            (None, None) => {}
        }
    }

    fn drop_further_half(&mut self) {
        let rank_of = {
            let order = self.order;
            move |item: &T| rank(item.position(), order)
        };
        let mut runs = Vec::new();
        for waiting in std::mem::take(&mut self.queue) {
            match waiting.source {
                Source::Loaded(run) => runs.push(run),
                _ => self.queue.push(waiting),
            }
        }
        let mut ranks: Vec<Rank> = runs.iter().flat_map(|run| &run.items).map(rank_of).collect();
        let middle = ranks.len() / 2;
        let median = *ranks.select_nth_unstable(middle).1;
        for mut run in runs {
            let further = run.items.partition_point(|item| rank_of(item) > median);
            run.resume =
                run.items.drain(..further).next_back().as_ref().map(rank_of).or(run.resume);
            run.items.shrink_to_fit();
            self.loaded_bytes -= further * run.bytes_each;
            self.requeue(run);
        }
    }
}

/// Reversed, so that the heap gives the lowest rank first.
impl<T> Ord for Waiting<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        other.rank.cmp(&self.rank)
    }
}

impl<T> PartialOrd for Waiting<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Waiting<T> {
    fn eq(&self, other: &Self) -> bool {
        self.rank == other.rank
    }
}

impl<T> Eq for Waiting<T> {}
