//! Evidence, kept outside the database, of how far the database has come.
//!
//! sled takes a damaged log for one that a crash cut short: it drops the rest, and says nothing.
//! The watermark is written after each commit and never synced, so it may lag but never leads.

use std::fs::{self, File, Metadata};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;

use super::error::{At, Result};
use super::folder::{self, DATABASE};

const NAME: &str = "witness";
/// Up to this size a database is quick to copy, even on a slow card.
const SMALL_BYTES: u64 = 16 << 20;

pub struct WatermarkFile(File);

#[derive(Debug, Clone, Copy, Default)]
pub struct Watermark {
    pub commit: u64,
    length: u64,
    modified: u64,
}

impl WatermarkFile {
    pub fn open(store: &Path) -> Result<Self> {
        folder::open_or_create(&store.join(NAME)).map(Self).at(store)
    }

    /// A failure here loses only evidence, so it does not fail the commit.
    pub fn note(&self, commit: u64, database: &File) {
        if let Ok(metadata) = database.metadata() {
            let fields = format!("{commit:020} {:020} {:020}", metadata.len(), modified(&metadata));
            let line = format!("{fields} {:010}\n", crc32fast::hash(fields.as_bytes()));
            let _ = self.0.write_all_at(line.as_bytes(), 0);
        }
    }
}

impl Watermark {
    /// A missing or torn watermark says nothing.
    pub fn read(store: &Path) -> Self {
        let line = fs::read_to_string(store.join(NAME)).unwrap_or_default();
        Self::parse(line.trim_end()).unwrap_or_default()
    }

    fn parse(line: &str) -> Option<Self> {
        let (fields, checksum) = line.rsplit_once(' ')?;
        let mut numbers = fields.split(' ').map(|number| number.parse().ok());
        let (commit, length, modified) = (numbers.next()??, numbers.next()??, numbers.next()??);
        let is_whole = checksum.parse() == Ok(crc32fast::hash(fields.as_bytes()));
        is_whole.then_some(Self { commit, length, modified })
    }

    /// Whether to try a copy of the database first, since opening it rewrites it.
    pub fn suggests_damage(&self, store: &Path) -> bool {
        let Ok(database) = File::open(store.join(DATABASE).join("db")) else { return true };
        let Ok(metadata) = database.metadata() else { return true };
        let touched = (metadata.len(), modified(&metadata)) != (self.length, self.modified);
        metadata.len() < self.length
            || (touched && (metadata.len() <= SMALL_BYTES || !starts_with_a_segment(&database)))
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
