//! The folder `backups`: series of files, each a whole backup and the parts that followed it, and
//! a second copy of the settings.

use std::fs::{self, File};
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use serde::Serialize;
use utoipa::ToSchema;

use crate::backup::{BackupError, Reach, Reader, Summary, write};
use crate::model::Time;
use crate::store::{self, Snapshot, StoreError};

const FOLDER: &str = "backups";
const SETTINGS: &str = "settings.backup";
/// The older of two series is kept only while both fit in this share of the disk.
const ONE_PART_IN: u64 = 5;

/// A series' number, and a file's place in it. The first is the whole backup.
pub type Place = (u64, u64);

#[derive(Debug, Clone, Serialize, ToSchema)]
#[schema(as = KeptBackup)]
pub struct Kept {
    /// Within the folder `backups`.
    pub name: String,
    /// It can be restored by itself. Any other holds what came after the one before it.
    pub whole: bool,
    pub bytes: u64,
    pub taken_at: Time,
    pub reach: Reach,
}

#[derive(Clone)]
pub struct Shelf(PathBuf);

impl Shelf {
    pub fn in_data_folder(data_dir: &Path) -> Self {
        Self(data_dir.join(FOLDER))
    }

    fn name((series, part): Place) -> String {
        format!("{series:06}-{part:03}.backup")
    }

    pub fn path(&self, place: Place) -> PathBuf {
        self.0.join(Self::name(place))
    }

    pub fn settings(&self) -> PathBuf {
        self.0.join(SETTINGS)
    }

    /// Oldest first.
    pub fn places(&self) -> Vec<Place> {
        let place = |entry: fs::DirEntry| {
            let name = entry.file_name();
            let (series, part) = name.to_str()?.strip_suffix(".backup")?.split_once('-')?;
            series.parse().ok().zip(part.parse().ok())
        };
        let mut places: Vec<Place> =
            fs::read_dir(&self.0).into_iter().flatten().flatten().filter_map(place).collect();
        places.sort_unstable();
        places
    }

    pub fn describe(&self, place: Place) -> Result<Kept, BackupError> {
        let file = File::open(self.path(place))?;
        let (bytes, header) = (file.metadata()?.len(), Reader::new(file)?.header);
        Ok(Kept {
            name: Self::name(place),
            whole: place.1 == 0,
            bytes,
            taken_at: Time(header.taken_at),
            reach: header.reach,
        })
    }

    /// The files of a series, as far as each is sound and follows on the one before.
    pub fn sound_part_of(&self, series: u64) -> Vec<(Place, Summary)> {
        let mut reached = Reach::default();
        let check = |part| {
            let (after, summary) = verify(&self.path((series, part))).ok()?;
            (after == std::mem::replace(&mut reached, summary.reach))
                .then_some(((series, part), summary))
        };
        (0..).map_while(check).collect()
    }

    pub fn put(
        &self,
        path: &Path,
        snapshot: Snapshot,
        after: Reach,
        now: Time,
    ) -> Result<(), BackupError> {
        store::create_private(&self.0)?;
        let unfinished =
            if *path == self.settings() { "settings.unfinished" } else { "unfinished" };
        write_verified(path, unfinished, snapshot, after, now)
    }

    /// A file with no name, which goes when it is closed.
    pub fn scratch(
        &self,
        fill: impl FnOnce(&mut dyn io::Write) -> Result<(), BackupError>,
    ) -> Result<File, BackupError> {
        let file = tempfile::tempfile_in(&self.0)?;
        fill(&mut LeavingRoom { file: &file, folder: &self.0 })?;
        Ok(file)
    }

    /// Keeps the newest series, and the one before it if there is room.
    pub fn rotate(&self) -> io::Result<()> {
        let places = self.places();
        let mut series: Vec<u64> = places.iter().rev().map(|(series, _)| *series).collect();
        series.dedup();
        let oldest_of = |count: usize| series.iter().take(count).min().copied().unwrap_or_default();
        let latest_two = places.iter().filter(|place| place.0 >= oldest_of(2));
        let bytes: u64 =
            latest_two.map(|place| self.path(*place).metadata().map_or(0, |file| file.len())).sum();
        let fits = store::total_bytes(&self.0).is_none_or(|disk| bytes <= disk / ONE_PART_IN);
        let oldest = oldest_of(if fits { 2 } else { 1 });
        places
            .iter()
            .rev()
            .filter(|place| place.0 < oldest)
            .try_for_each(|place| fs::remove_file(self.path(*place)))
    }
}

/// Writes a file as `unfinished`, reads it back, and only then gives it its name. With a fixed
/// `unfinished`, power cuts leave at most one such file.
pub fn write_verified(
    path: &Path,
    unfinished: &str,
    snapshot: Snapshot,
    after: Reach,
    now: Time,
) -> Result<(), BackupError> {
    let (folder, unfinished) = (path.parent().unwrap_or(path), path.with_file_name(unfinished));
    let written = (|| {
        let file = File::create(&unfinished)?;
        write(snapshot, after, now, BufWriter::new(LeavingRoom { file: &file, folder }))?;
        file.sync_all()?;
        // Or it would be read back from memory, and not from the card.
        let _ = rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed);
        verify(&unfinished)?;
        fs::rename(&unfinished, path)?;
        Ok(store::sync(folder)?)
    })();
    written.inspect_err(|_| drop(fs::remove_file(&unfinished)))
}

/// What a file follows on, and what it holds.
pub fn verify(path: &Path) -> Result<(Reach, Summary), BackupError> {
    let mut reader = Reader::new(File::open(path)?)?;
    while reader.next_entry()?.is_some() {}
    Ok((reader.header.after, reader.summary()))
}

/// Stops before it takes the room that the store needs.
struct LeavingRoom<'a> {
    file: &'a File,
    folder: &'a Path,
}

impl io::Write for LeavingRoom<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if store::free_bytes(self.folder).is_some_and(|free| free < 2 * store::headroom(0)) {
            return Err(io::Error::other(StoreError::Full(self.folder.into())));
        }
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
