//! The note that a store is damaged, and the damaged stores that are kept.

use std::fs;
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};
use super::folder::{self, FolderLock, STORE};
use super::watermark::Watermark;

/// Within a store. It holds the cause.
const NOTE: &str = "damage-found";
/// With a number after it.
const KEPT: &str = "store.damaged.";
const MOST_KEPT: usize = 2;

/// Has the next start repair the store.
pub fn note_damage(data_dir: &Path, cause: &str) -> Result<()> {
    folder::replace(&data_dir.join(STORE).join(NOTE), cause.as_bytes())
}

/// What opening the store would pass over.
pub fn known_damage(data_dir: &Path) -> Option<String> {
    let store = data_dir.join(STORE);
    // Whatever a newer release has left is for that release to judge.
    if matches!(folder::read_format(&store), Err(StoreError::Newer { .. })) {
        return None;
    }
    let blind = Watermark::look(&store).is_some_and(|mark| mark.is_none());
    let blind = blind.then(|| "its record of the latest commit fails its checksum".to_owned());
    fs::read_to_string(store.join(NOTE)).ok().or(blind)
}

/// Moves the store aside just as it is, removes the oldest such, and gives its new place.
pub fn keep_damaged(lock: &FolderLock) -> Result<PathBuf> {
    let data_dir = &lock.data_dir;
    let number = |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix(KEPT)?.parse().ok();
    let mut numbers: Vec<u64> =
        fs::read_dir(data_dir).at(data_dir)?.flatten().filter_map(number).collect();
    numbers.sort_unstable();
    let path = |number| data_dir.join(format!("{KEPT}{number}"));
    let place = path(numbers.last().map_or(1, |last| last + 1));
    folder::create_private(&data_dir.join(STORE))?;
    fs::rename(data_dir.join(STORE), &place).at(data_dir)?;
    folder::sync(data_dir)?;
    numbers.iter().rev().skip(MOST_KEPT - 1).try_for_each(|old| folder::remove_all(&path(*old)))?;
    Ok(place)
}
