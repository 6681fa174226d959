//! Durable, checksummed values of any size, on sled, in little memory.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::time::Duration;

use rustix::fs::{IFlags, ioctl_getflags, ioctl_setflags};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::watch;

use super::codec;
use super::error::{At, Result, StoreError};
use super::folder::{self, DATABASE};

const CACHE_BYTES: u64 = 1 << 20;
/// A leaf holds up to 17 values. sled keeps at least 256 leaves in memory, and moves one of over
/// 128 KB to a file that it never syncs. So a long value is cut into parts of this size.
const PART_BYTES: usize = 2048;
/// The most that is written as a single part to save a batch, which costs a second sync.
pub const SINGLE_BYTES: usize = 6 * 1024;
/// The layout byte, the length and the checksum.
const HEADER_BYTES: usize = 9;
const LAYOUT: u8 = 1;
/// A shard of sled's cache evicts nothing until it has seen this many accesses.
const ACCESSES_TO_EVICT: usize = 65;

/// The first byte of each key.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub enum Area {
    /// The commit number and the last ids, as of the latest fold.
    State = b'a',
    /// The events and verdicts that did not fill a chunk at that fold.
    Tail = b'b',
    /// By their last id.
    EventChunks = b'E',
    /// A chunk's span of time, and its types, tags and contracts with their ranges of values.
    EventSummaries = b'F',
    /// The same for a group of chunks, by its first id. These stay in memory.
    EventGroups = b'G',
    /// One small commit in each slot.
    Journal = b'j',
    /// Hashes of the latest event keys, in blocks.
    Keys = b'k',
    /// By table and key.
    Records = b'r',
    /// An event type's count and latest time.
    Types = b't',
    VerdictChunks = b'V',
    VerdictSummaries = b'W',
    VerdictGroups = b'X',
}

#[derive(Debug, Clone)]
pub struct Key(Vec<u8>);

impl Area {
    pub fn named(self, name: &str) -> Key {
        Key([&[self as u8], name.as_bytes()].concat())
    }

    pub fn numbered(self, number: u64) -> Key {
        Key([&[self as u8][..], &number.to_be_bytes()].concat())
    }
}

impl Key {
    fn part(&self, part: u32) -> Vec<u8> {
        [&self.0[..], &part.to_be_bytes()].concat()
    }

    fn checksum(&self, body: &[u8]) -> [u8; 4] {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(&self.0);
        hasher.update(body);
        hasher.finalize().to_le_bytes()
    }

    fn frame(&self, value: &[u8]) -> Vec<u8> {
        let body = lz4_flex::compress_prepend_size(value);
        let length = (body.len() as u32).to_le_bytes();
        [&[LAYOUT][..], &length, &self.checksum(&body), &body].concat()
    }
}

pub struct Disk {
    database: sled::Db,
    /// The store's folder, which errors name.
    pub path: PathBuf,
    pub file: File,
    /// The file system puts each write to the file on the device before it returns.
    writes_are_synchronous: bool,
    /// The cause, once a read has met damage.
    pub damage: watch::Sender<Option<String>>,
}

impl Disk {
    /// The caller holds the folder's lock.
    pub fn open(store: &Path) -> Result<Self> {
        let path = store.join(DATABASE);
        for folder in [path.clone(), path.join("blobs")] {
            folder::create_private(&folder)?;
            make_synchronous(&folder);
        }
        remove_unfinished_snapshots(&path).at(store)?;
        let database = open_database(&path, store)?;
        // sled does not sync the name of the snapshot that it has just written.
        folder::sync(&path)?;
        let writes_are_synchronous = make_synchronous(&path.join("db"));
        let file = File::open(path.join("db")).at(store)?;
        Ok(Self {
            database,
            path: store.into(),
            file,
            writes_are_synchronous,
            damage: watch::Sender::default(),
        })
    }

    pub fn damaged(&self, what: &str) -> StoreError {
        StoreError::damaged(&self.path, format_args!("{what} is missing or fails its checksum"))
    }

    /// Runs a read, and notes any damage. sled asserts what it reads, so that can also show as a panic.
    pub fn guarded<T>(&self, read: impl FnOnce() -> Result<T>) -> Result<T> {
        let outcome =
            catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(self.damaged("a page")));
        if let Err(StoreError::Damaged { cause, .. }) = &outcome {
            self.damage.send_replace(Some(cause.clone()));
        }
        outcome
    }

    /// The numbers of the keys in `area`, from both ends as far as they can be read.
    pub fn readable_numbers(&self, area: Area) -> BTreeSet<u64> {
        let mut numbers = BTreeSet::new();
        let keys = || self.database.scan_prefix([area as u8]).keys();
        let mut gather = |keys: &mut dyn Iterator<Item = sled::Result<sled::IVec>>| {
            self.guarded(|| {
                for key in keys {
                    numbers.extend(
                        key.at(&self.path)?[1..].first_chunk().copied().map(u64::from_be_bytes),
                    );
                }
                Ok(())
            })
        };
        let _ = gather(&mut keys()).or_else(|_| gather(&mut keys().rev()));
        numbers
    }

    pub fn get(&self, key: &Key) -> Result<Option<Vec<u8>>> {
        let first = self.database.get(key.part(0)).at(&self.path)?;
        first.map(|first| self.assemble(key, &first)).transpose()
    }

    /// As [`Disk::get`], for one of very many values, whose page should not stay in memory.
    pub fn get_uncached(&self, key: &Key) -> Result<Option<Vec<u8>>> {
        let value = self.get(key);
        self.evict_around(&key.part(0));
        collect_garbage();
        value
    }

    pub fn decode<T: DeserializeOwned>(&self, value: &[u8]) -> Result<T> {
        postcard::from_bytes(value).map_err(|_| self.damaged("a value"))
    }

    /// The name and value of each key in `area` that starts with `prefix`.
    pub fn named(&self, area: Area, prefix: &str) -> Result<Vec<(String, Vec<u8>)>> {
        let name = |key: Key| String::from_utf8_lossy(&key.0[1..]).into_owned();
        let values = self.values(self.database.scan_prefix(area.named(prefix).0));
        values.map(|entry| entry.map(|(key, value)| (name(key), value))).collect()
    }

    pub fn numbered<T: DeserializeOwned>(
        &self,
        area: Area,
        numbers: RangeInclusive<u64>,
    ) -> impl Iterator<Item = Result<T>> {
        let [from, to] = [*numbers.start(), *numbers.end()].map(|n| area.numbered(n).part(0));
        self.values(self.database.range(from..=to)).map(|entry| self.decode(&entry?.1))
    }

    fn values(&self, parts: sled::Iter) -> impl Iterator<Item = Result<(Key, Vec<u8>)>> {
        parts.enumerate().filter_map(|(index, part)| {
            let (whole_key, first) = match part.at(&self.path) {
                Ok(part) => part,
                Err(error) => return Some(Err(error)),
            };
            if index % 8 == 7 {
                self.evict_around(&whole_key);
                collect_garbage();
            }
            let key = Key(whole_key.strip_suffix(&[0; 4])?.to_vec());
            Some(self.assemble(&key, &first).map(|value| (key, value)))
        })
    }

    fn assemble(&self, key: &Key, first: &[u8]) -> Result<Vec<u8>> {
        let damaged = || self.damaged("a value");
        let Some((&[LAYOUT, a, b, c, d, ref checksum @ ..], start)) =
            first.split_first_chunk::<HEADER_BYTES>()
        else {
            return Err(damaged());
        };
        let (length, mut body) = (u32::from_le_bytes([a, b, c, d]) as usize, start.to_vec());
        let mut number = 0;
        while body.len() < length {
            number += 1;
            let part = key.part(number);
            body.extend_from_slice(&self.database.get(&part).at(&self.path)?.ok_or_else(damaged)?);
            if number % 4 == 0 {
                self.evict_around(&part);
            }
        }
        if key.checksum(&body) != *checksum {
            return Err(damaged());
        }
        lz4_flex::decompress_size_prepended(&body).map_err(|_| damaged())
    }

    /// Writes a value durably with one sync, or returns false when it is too long for that.
    /// The key must never be written through a [`Batch`].
    pub fn put_single(&self, key: &Key, value: &[u8]) -> Result<bool> {
        let frame = key.frame(value);
        if frame.len() > SINGLE_BYTES {
            return Ok(false);
        }
        self.database.insert(key.part(0), frame).at(&self.path)?;
        self.sync().map(|()| true)
    }

    pub fn batch(&self) -> Batch<'_> {
        Batch { disk: self, writes: sled::Batch::default(), parts: 0, to_evict: Vec::new() }
    }

    fn sync(&self) -> Result<()> {
        // On Linux this only hands the bytes to the device's cache, without the file's new length.
        self.database.flush().at(&self.path)?;
        if !self.writes_are_synchronous {
            self.file.sync_data().at(&self.path)?;
        }
        collect_garbage();
        Ok(())
    }

    /// Makes the cache's shard for this key drop its other pages.
    fn evict_around(&self, whole_key: &[u8]) {
        for _ in 0..ACCESSES_TO_EVICT {
            let _ = self.database.contains_key(whole_key);
        }
    }
}

/// The value of one part that starts `bytes`, if it is whole under the key that `key_of` gives for it.
pub fn single_value<T>(bytes: &[u8], key_of: impl Fn(&[u8]) -> Option<(Key, T)>) -> Option<T> {
    let (&[LAYOUT, a, b, c, d, ref checksum @ ..], rest) =
        bytes.split_first_chunk::<HEADER_BYTES>()?
    else {
        return None;
    };
    let body = rest
        .get(..u32::from_le_bytes([a, b, c, d]) as usize)
        .filter(|body| body.len() <= SINGLE_BYTES)?;
    // lz4 packs at most 255 to 1, and would allocate whatever length it is told.
    let is_likely = u32::from_le_bytes(*body.first_chunk()?) as usize <= body.len() * 255;
    let (key, value) =
        key_of(&is_likely.then(|| lz4_flex::decompress_size_prepended(body).ok())??)?;
    (key.checksum(body) == *checksum).then_some(value)
}

/// Writes that take effect together.
pub struct Batch<'a> {
    disk: &'a Disk,
    writes: sled::Batch,
    parts: usize,
    to_evict: Vec<Vec<u8>>,
}

impl Batch<'_> {
    pub fn put(&mut self, key: &Key, value: &impl Serialize) -> Result<()> {
        let mut bytes = Vec::new();
        codec::append(&mut bytes, value);
        self.put_bytes(key, &bytes).map(drop)
    }

    /// Returns the length as stored.
    pub fn put_bytes(&mut self, key: &Key, value: &[u8]) -> Result<usize> {
        let (frame, mut number) = (key.frame(value), 0);
        for part in frame.chunks(PART_BYTES) {
            self.touch(key, number);
            self.writes.insert(key.part(number), part);
            number += 1;
        }
        self.remove_from(key, number).map(|()| frame.len())
    }

    pub fn remove(&mut self, key: &Key) -> Result<()> {
        self.remove_from(key, 0)
    }

    fn remove_from(&mut self, key: &Key, mut number: u32) -> Result<()> {
        while self.disk.database.contains_key(key.part(number)).at(&self.disk.path)? {
            self.touch(key, number);
            self.writes.remove(key.part(number));
            number += 1;
        }
        Ok(())
    }

    /// A leaf holds at least eight neighbouring parts, so every fourth part reaches each leaf.
    fn touch(&mut self, key: &Key, number: u32) {
        if self.parts.is_multiple_of(4) {
            self.to_evict.push(key.part(number));
        }
        self.parts += 1;
    }

    pub fn commit(self) -> Result<()> {
        self.disk.database.apply_batch(self.writes).at(&self.disk.path)?;
        self.to_evict.iter().for_each(|key| self.disk.evict_around(key));
        // Each replaced page is garbage, and a round of collection frees only so much.
        (0..self.parts / 32).for_each(|_| collect_garbage());
        self.disk.sync()
    }
}

/// Frees the pages that sled has let go of, which otherwise pile up faster than it collects them.
fn collect_garbage() {
    for _ in 0..3 {
        crossbeam_epoch::pin().flush();
    }
}

/// sled's own flush does not survive a power cut on Linux, so its files must be synchronous.
/// As `chattr +S`, which new files inherit from their folder. Not every file system has it.
fn make_synchronous(path: &Path) -> bool {
    let Ok(file) = File::open(path) else { return false };
    let is_set = || ioctl_getflags(&file).is_ok_and(|flags| flags.contains(IFlags::SYNC));
    let set = || ioctl_setflags(&file, ioctl_getflags(&file)? | IFlags::SYNC);
    is_set() || (set().is_ok() && is_set())
}

/// sled would read a snapshot that a kill left half written, and call the database corrupt.
fn remove_unfinished_snapshots(database: &Path) -> std::io::Result<()> {
    for entry in fs::read_dir(database)? {
        let path = entry?.path();
        if path.extension().is_some_and(|extension| extension == "generating") {
            fs::remove_file(path)?;
        }
    }
    Ok(())
}

fn open_database(path: &Path, store: &Path) -> Result<sled::Db> {
    let open =
        || sled::Config::new().path(path).cache_capacity(CACHE_BYTES).flush_every_ms(None).open();
    // After a close in this process, sled's threads hold on to its file for a moment.
    for _ in 0..500 {
        match catch_unwind(open) {
            Ok(Err(error)) if error.to_string().contains("could not acquire lock") => {
                collect_garbage();
                std::thread::sleep(Duration::from_millis(10));
            }
            Ok(opened) => return opened.at(store),
            Err(_) => return Err(StoreError::damaged(store, "its database cannot be read")),
        }
    }
    Err(StoreError::Locked(store.into()))
}
