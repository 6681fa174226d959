//! Tells which of a file's events history already has.
//!
//! Each stored event answers for one row at most. So three like rows against one stored event
//! add two, and importing the file again adds none.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use crate::model::{Event, EventQuery, History, Order, Position, Scan, StoreResult, Time};

/// How many rows are looked up in one scan of history. Each takes 24 bytes.
const ROWS_PER_SCAN: usize = if cfg!(test) { 4 } else { 100_000 };

type Fingerprint = (Time, u64);

pub struct Dedup<'a> {
    history: &'a dyn History,
    hasher: RandomState,
    /// Rows that have yet to be looked up, with their places in the file.
    waiting: Vec<(Fingerprint, u64)>,
    rows: u64,
    claimed_events: Bits,
    repeats: Repeats,
}

/// The rows that history already has.
#[derive(Default)]
pub struct Repeats {
    rows: Bits,
    pub count: u64,
}

impl Repeats {
    /// `row` counts the file's events from 0.
    pub fn contains(&self, row: u64) -> bool {
        self.rows.contains(row)
    }
}

impl<'a> Dedup<'a> {
    pub fn new(history: &'a dyn History) -> Self {
        Self {
            history,
            hasher: RandomState::default(),
            waiting: Vec::new(),
            rows: 0,
            claimed_events: Bits::default(),
            repeats: Repeats::default(),
        }
    }

    pub fn push(&mut self, event: &Event) -> StoreResult<()> {
        self.waiting.push((self.fingerprint(event), self.rows));
        self.rows += 1;
        if self.waiting.len() < ROWS_PER_SCAN { Ok(()) } else { self.look_up() }
    }

    pub fn finish(mut self) -> StoreResult<Repeats> {
        self.look_up()?;
        Ok(self.repeats)
    }

    /// The source is left out, as the same happening may come from a sensor and from its log.
    fn fingerprint(&self, event: &Event) -> Fingerprint {
        let value = event.value.map(|value| (value + 0.0).to_bits());
        let content = (&event.event_type, value, &event.description, &event.tags, &event.key);
        (event.timestamp, self.hasher.hash_one(content))
    }

    fn look_up(&mut self) -> StoreResult<()> {
        let mut rows = std::mem::take(&mut self.waiting);
        rows.sort_unstable();
        let (Some(((first, _), _)), Some(((last, _), _))) = (rows.first(), rows.last()) else {
            return Ok(());
        };
        let range = Position::start_of(*first)..Position { time: *last, id: u64::MAX };
        let query = EventQuery { any_of: None, range, order: Order::OldestFirst };
        self.history.scan_events(&query, &mut |stored| {
            let fingerprint = self.fingerprint(stored);
            let unanswered = rows.partition_point(|(own, row)| {
                *own < fingerprint || *own == fingerprint && self.repeats.contains(*row)
            });
            if let Some((_, row)) = rows.get(unanswered).filter(|(own, _)| *own == fingerprint)
                && self.claimed_events.insert(stored.id)
            {
                self.repeats.rows.insert(*row);
                self.repeats.count += 1;
            }
            Scan::Continue(())
        })
    }
}

/// A set of numbers that takes about two bits for each in a run.
#[derive(Default)]
struct Bits(HashMap<u64, u64>);

impl Bits {
    fn contains(&self, number: u64) -> bool {
        self.0.get(&(number / 64)).is_some_and(|word| word >> (number % 64) & 1 == 1)
    }

    /// Says whether the number is new to the set.
    fn insert(&mut self, number: u64) -> bool {
        let is_new = !self.contains(number);
        *self.0.entry(number / 64).or_default() |= 1 << (number % 64);
        is_new
    }
}
