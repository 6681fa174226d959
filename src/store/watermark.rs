//! Evidence, kept outside the database, of how far the database has come.
//!
//! sled takes a damaged log for one that a crash cut short: it drops the rest, and says nothing.
//! The watermark is written after each commit and never synced, so it may lag but never leads.

use std::cell::Cell;
use std::fs::{self, File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use super::commit::Head;
use super::error::{At, Result};
use super::folder::{self, DATABASE};

const NAME: &str = "witness";
/// Copying a larger database would hold up every start for over a minute on a slow card.
const SMALL_BYTES: u64 = 256 << 20;

pub struct WatermarkFile {
    file: File,
    /// Once, so that a power cut leaves a whole line, and anything else is damage.
    is_synced: Cell<bool>,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Watermark {
    pub commit: u64,
    length: u64,
    modified: u64,
    /// The last event and the last verdict. Format 1 did not note them.
    pub ids: Option<[u64; 2]>,
}

impl WatermarkFile {
    pub fn open(store: &Path) -> Result<Self> {
        folder::open_or_create(&store.join(NAME))
            .map(|file| Self { file, is_synced: Cell::new(false) })
            .at(store)
    }

    /// A failure here loses only evidence, so it does not fail the commit.
    pub fn note(&self, commit: u64, head: &Head, database: &File) {
        if let Ok(metadata) = database.metadata() {
            let fields =
                [commit, metadata.len(), modified(&metadata), head.last_event, head.last_verdict];
            let fields = fields.map(|field| format!("{field:020}")).join(" ");
            let line = format!("{fields} {:010}\n", crc32fast::hash(fields.as_bytes()));
            let _ = self.file.write_all_at(line.as_bytes(), 0);
            if !self.is_synced.replace(true) {
                let _ = self.file.set_len(line.len() as u64).and_then(|()| self.file.sync_all());
            }
        }
    }
}

impl Watermark {
    /// A missing or torn watermark says nothing.
    pub fn read(store: &Path) -> Self {
        Self::look(store).flatten().unwrap_or_default()
    }

    /// Nothing when there is no file, and nothing within that when it makes no sense.
    pub fn look(store: &Path) -> Option<Option<Self>> {
        let bytes = fs::read(store.join(NAME)).ok().filter(|bytes| !bytes.is_empty())?;
        Some(Self::parse(String::from_utf8_lossy(&bytes).lines().next().unwrap_or_default()))
    }

    fn parse(line: &str) -> Option<Self> {
        let (fields, checksum) = line.rsplit_once(' ')?;
        let mut numbers = fields.split(' ').map(|number| number.parse().ok());
        let (commit, length, modified) = (numbers.next()??, numbers.next()??, numbers.next()??);
        let is_whole = checksum.parse() == Ok(crc32fast::hash(fields.as_bytes()));
        let ids = numbers.next().flatten().zip(numbers.next().flatten()).map(Into::into);
        is_whole.then_some(Self { commit, length, modified, ids })
    }

    /// Whether to try a copy of the database first, since opening it rewrites it.
    pub fn suggests_damage(&self, store: &Path) -> bool {
        let Ok(database) = File::open(store.join(DATABASE).join("db")) else { return true };
        let Ok(metadata) = database.metadata() else { return true };
        let touched = (metadata.len(), modified(&metadata)) != (self.length, self.modified);
        metadata.len() <= SMALL_BYTES
            || metadata.len() < self.length
            || (touched && !starts_with_a_segment(&database))
    }
}

fn modified(metadata: &Metadata) -> u64 {
    let nanoseconds = metadata.mtime().wrapping_mul(1_000_000_000);
    nanoseconds.wrapping_add(metadata.mtime_nsec()).cast_unsigned()
}

/// sled starts each segment with an inverted CRC-32 of the 16 bytes that follow.
fn starts_with_a_segment(database: &File) -> bool {
    let mut header = [0; 20];
    database.read_exact_at(&mut header, 0).is_ok()
        && header[..4] == (!crc32fast::hash(&header[4..])).to_le_bytes()
}
