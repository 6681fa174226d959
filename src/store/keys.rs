//! The latest events' keys, as a ring of 64-bit hashes that outlives restarts and pruning.

use ring::digest::{SHA256, digest};

use super::disk::{Area, Batch, Disk};
use super::error::Result;

/// Part of the format on disk.
const CAPACITY: u64 = 100_000;
const _: () = assert!(CAPACITY == crate::model::limits::REMEMBERED_KEYS as u64);
const BLOCK: u64 = 250;
const BUCKETS: u64 = 1 << 15;

/// Hashes in one bucket are chained from newest to oldest, so forgetting one needs no work: a
/// search stops where the chain leaves the ring.
#[derive(Default)]
pub struct Keys {
    /// How many keys there have ever been. Key number `n`, from 1, is in slot `(n - 1) % CAPACITY`.
    pub seen: u64,
    saved: u64,
    hashes: Vec<u64>,
    /// For each slot, how far back the previous key of its bucket is.
    gaps: Vec<u32>,
    /// For each bucket, the number of its newest key. Empty until the first key.
    newest: Vec<u64>,
}

fn hash(key: &str) -> u64 {
    let digest = digest(&SHA256, key.as_bytes());
    u64::from_le_bytes(digest.as_ref().first_chunk().copied().unwrap_or_default())
}

fn slot(number: u64) -> usize {
    ((number - 1) % CAPACITY) as usize
}

impl Keys {
    pub fn load(disk: &Disk, seen: u64) -> Result<Self> {
        let mut stored = Vec::new();
        for block in 0..seen.min(CAPACITY).div_ceil(BLOCK) {
            let bytes = disk.get_uncached(&Area::Keys.numbered(block))?.unwrap_or_default();
            stored.extend(bytes.as_chunks().0.iter().map(|hash| u64::from_le_bytes(*hash)));
        }
        if stored.len() as u64 != seen.min(CAPACITY) {
            return Err(disk.damaged("the list of recent keys"));
        }
        let forgotten = seen.saturating_sub(CAPACITY);
        let gaps = vec![0; stored.len()];
        let mut keys = Self { seen, saved: seen, hashes: stored, gaps, newest: Vec::new() };
        (forgotten + 1..=seen).for_each(|number| keys.link(number));
        Ok(keys)
    }

    pub fn contains(&self, key: &str) -> bool {
        let hash = hash(key);
        let mut number = self.newest.get((hash % BUCKETS) as usize).copied().unwrap_or(0);
        while number > self.seen.saturating_sub(CAPACITY) {
            if self.hashes[slot(number)] == hash {
                return true;
            }
            number = number.saturating_sub(self.gaps[slot(number)].into());
        }
        false
    }

    pub fn add(&mut self, key: &str) {
        self.seen += 1;
        if self.seen <= CAPACITY {
            self.hashes.push(0);
            self.gaps.push(0);
        }
        self.hashes[slot(self.seen)] = hash(key);
        self.link(self.seen);
    }

    fn link(&mut self, number: u64) {
        if self.newest.is_empty() {
            self.newest = vec![0; BUCKETS as usize];
        }
        let newest = &mut self.newest[(self.hashes[slot(number)] % BUCKETS) as usize];
        self.gaps[slot(number)] = u32::try_from(number - *newest).unwrap_or(u32::MAX);
        *newest = number;
    }

    /// Adds the blocks that have changed to the batch.
    pub fn save(&mut self, batch: &mut Batch<'_>) -> Result<()> {
        if self.saved == self.seen {
            return Ok(());
        }
        let blocks = CAPACITY / BLOCK;
        for block in (self.saved / BLOCK..self.seen.div_ceil(BLOCK)).take(blocks as usize) {
            let hashes = self.hashes.iter().skip((block % blocks * BLOCK) as usize);
            let bytes: Vec<u8> =
                hashes.take(BLOCK as usize).flat_map(|h| h.to_le_bytes()).collect();
            batch.put_bytes(&Area::Keys.numbered(block % blocks), &bytes)?;
        }
        self.saved = self.seen;
        Ok(())
    }
}
