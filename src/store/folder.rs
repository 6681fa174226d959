//! The data folder: its lock, and the files that say what a store in it is.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use super::error::{At, Result, StoreError};

/// Raised whenever an older release could misread what this one writes.
pub const FORMAT: u32 = 2;
const FORMAT_PREFIX: &str = "Sentinel store, format ";

/// The store in use, within the data folder.
pub const STORE: &str = "store";
/// sled's own folder, within a store.
pub const DATABASE: &str = "sled";
const STAMP: &str = "format";
/// Present until a new store is whole, so that a kill meanwhile is not taken for damage.
const UNFINISHED: &str = "unfinished";

/// Proof that no other Sentinel uses the data folder, until it is dropped.
#[derive(Debug)]
pub struct FolderLock {
    pub(super) data_dir: PathBuf,
    file: File,
}

/// Creates the data folder if need be, and takes it for this process.
pub fn lock(data_dir: &Path) -> Result<FolderLock> {
    create_private(data_dir)?;
    let file = open_or_create(&data_dir.join("lock")).at(data_dir)?;
    match file.try_lock() {
        Ok(()) => Ok(FolderLock { data_dir: data_dir.into(), file }),
        Err(TryLockError::WouldBlock) => Err(StoreError::Locked(data_dir.into())),
        Err(TryLockError::Error(error)) => Err(error).at(data_dir),
    }
}

/// Under `sudo`, makes this process the folder's owner, so that the service can use what it writes.
pub fn act_as_owner(data_dir: &Path) -> Result<()> {
    let Ok(folder) = fs::metadata(data_dir) else { return Ok(()) };
    if !rustix::process::geteuid().is_root() || folder.uid() == 0 {
        return Ok(());
    }
    #[expect(unsafe_code, reason = "rustix changes the user of one thread only")]
    // SAFETY: the calls take plain numbers, and an empty list that is not read.
    let changed = unsafe {
        libc::setgroups(0, std::ptr::null()) == 0
            && libc::setgid(folder.gid()) == 0
            && libc::setuid(folder.uid()) == 0
    };
    if changed { Ok(()) } else { Err(io::Error::last_os_error()).at(data_dir) }
}

impl Drop for FolderLock {
    fn drop(&mut self) {
        // Closing is not enough while a child that is being started shares the file.
        let _ = self.file.unlock();
    }
}

/// Checks the stamp of the store at `path`, or lays out a new one and returns true.
pub fn prepare(path: &Path) -> Result<bool> {
    create_private(path)?;
    let is_empty = fs::read_dir(path).at(path)?.next().is_none();
    if !is_empty && !path.join(UNFINISHED).exists() {
        return read_format(path).map(|_| false);
    }
    File::create(path.join(UNFINISHED)).at(path)?;
    sync(path)?;
    remove_all(&path.join(DATABASE))?;
    write_format(path).map(|()| true)
}

/// The whole migration: what an older format holds is valid in this one, so only the stamp changes.
pub fn raise_format(path: &Path) -> Result<()> {
    if read_format(path)? < FORMAT { write_format(path) } else { Ok(()) }
}

fn write_format(path: &Path) -> Result<()> {
    replace(&path.join(STAMP), format!("{FORMAT_PREFIX}{FORMAT}\n").as_bytes())
}

/// After a power cut the file has its old contents or the new ones.
pub fn replace(file: &Path, contents: &[u8]) -> Result<()> {
    let (new, folder) = (file.with_added_extension("new"), file.parent().unwrap_or(file));
    fs::write(&new, contents).at(folder)?;
    sync(&new)?;
    fs::rename(&new, file).at(folder)?;
    sync(folder)
}

/// Marks the new store at `path` as whole.
pub fn finish(path: &Path) -> Result<()> {
    fs::remove_file(path.join(UNFINISHED)).at(path)?;
    sync(path)?;
    sync(&path.join(".."))
}

pub fn read_format(path: &Path) -> Result<u32> {
    let stamp = match fs::read(path.join(STAMP)) {
        Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
        read => read.at(path)?,
    };
    let stamp = String::from_utf8_lossy(&stamp);
    match stamp.lines().next().and_then(|line| line.strip_prefix(FORMAT_PREFIX)?.parse().ok()) {
        Some(found @ 1..=FORMAT) => Ok(found),
        Some(found) if found > FORMAT => {
            Err(StoreError::Newer { path: path.into(), found, known: FORMAT })
        }
        _ => Err(StoreError::damaged(path, "its `format` file is missing or unreadable")),
    }
}

pub fn create_private(path: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(path).at(path)
}

pub fn open_or_create(path: &Path) -> io::Result<File> {
    File::options().read(true).write(true).create(true).truncate(false).open(path)
}

/// Puts a file, or a folder's list of names, on the device.
pub fn sync(path: &Path) -> Result<()> {
    File::open(path).and_then(|file| file.sync_all()).at(path)
}

pub fn remove_all(path: &Path) -> Result<()> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.at(path),
    }
}

/// The length of every file below `path`.
pub fn size(path: &Path) -> u64 {
    let entries = fs::read_dir(path).into_iter().flatten().flatten();
    entries
        .filter_map(|entry| {
            let metadata = entry.metadata().ok()?;
            Some(if metadata.is_dir() { size(&entry.path()) } else { metadata.len() })
        })
        .sum()
}
