//! Reads a whole log into memory, on all cores where the file allows.

use std::convert::Infallible;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::thread;

use super::conventions::Conventions;
use super::{Log, ReadOptions, Stop};
use crate::model::{Event, Invalid, TimeZone};

const SMALLEST_PART: u64 = if cfg!(test) { 40 } else { 1 << 20 };
/// How far to look for a line's end at which to cut.
const LONGEST_LINE: usize = 32 * 1024;

/// Gives the events as [`Log::read`] does, and its notes. `lighten` may take from each event what
/// is not worth its memory.
pub fn read_whole(
    file: &File,
    options: &ReadOptions,
    zone: &TimeZone,
    lighten: impl Fn(&mut Event) + Sync,
) -> Result<(Vec<Event>, Vec<String>), Invalid> {
    let cores = thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
    match read_in_parts(file, cores, options, zone, &lighten) {
        Some(events) => Ok((events, Vec::new())),
        None => collect(&mut Log::open(file, options, zone)?, &lighten),
    }
}

fn collect(
    log: &mut Log<'_, impl Read + Seek>,
    lighten: &impl Fn(&mut Event),
) -> Result<(Vec<Event>, Vec<String>), Invalid> {
    let mut events = Vec::new();
    let notes = log.read::<Infallible>(&mut |mut event| {
        lighten(&mut event);
        events.push(event);
        Ok(())
    });
    notes.map(|notes| (events, notes)).map_err(|Stop::Refused(refusal)| refusal)
}

struct Part {
    events: Vec<Event>,
    line_ends: u64,
    conventions: Conventions,
}

/// Only for faultless JSON Lines in UTF-8. Anything else gives nothing, and is left to one reader,
/// so that the events and the refusals never depend on the number of cores.
pub(super) fn read_in_parts(
    file: &File,
    cores: u64,
    options: &ReadOptions,
    zone: &TimeZone,
    lighten: &(impl Fn(&mut Event) + Sync),
) -> Option<Vec<Event>> {
    let cuts = cuts(file, cores).filter(|_| options.encoding.is_none())?;
    let options =
        ReadOptions { encoding: Some("utf-8".to_owned()), skip_bad_rows: false, ..options.clone() };
    let read = |range| {
        let mut log = Log::open(Section { file, range, read: 0 }, &options, zone).ok()?;
        let (events, _) = collect(&mut log, lighten).ok()?;
        Some(Part { events, line_ends: log.line_ends(), conventions: log.conventions() })
    };
    let parts = thread::scope(|scope| {
        let spawn = |pair: &[u64]| {
            let range = pair[0]..pair[1];
            thread::Builder::new().spawn_scoped(scope, || read(range))
        };
        let readers: Vec<_> = cuts.windows(2).map(spawn).collect();
        readers.into_iter().map(|reader| reader.ok()?.join().ok()?).collect::<Option<Vec<Part>>>()
    })?;
    let mut parts = parts.into_iter();
    let mut whole = parts.next()?;
    for part in parts {
        if part.conventions != whole.conventions {
            return None;
        }
        whole.events.extend(
            part.events.into_iter().map(|event| Event { id: event.id + whole.line_ends, ..event }),
        );
        whole.line_ends += part.line_ends;
    }
    Some(whole.events)
}

/// The file's two ends, and between them the starts of lines that open an object.
///
/// A cut that falls within a larger object leaves the part before it unclosed, which then fails.
fn cuts(file: &File, cores: u64) -> Option<Vec<u64>> {
    let size = file.metadata().ok()?.len();
    let parts = Some(cores.min(size / SMALLEST_PART)).filter(|parts| *parts > 1)?;
    let mut window = vec![0; LONGEST_LINE];
    file.read_at(&mut window, 0).ok().filter(|_| window[0] == b'{')?;
    let mut cuts = vec![0];
    for near in (1..parts).map(|part| size / parts * part) {
        let length = file.read_at(&mut window, near).ok()?;
        cuts.push(near + memchr::memmem::find(&window[..length], b"\n{")? as u64 + 1);
    }
    cuts.push(size);
    Some(cuts)
}

/// A stretch of a file, with a position of its own.
struct Section<'a> {
    file: &'a File,
    range: Range<u64>,
    read: u64,
}

impl Read for Section<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.range.start + self.read;
        let length = self.range.end.saturating_sub(position).min(buffer.len() as u64) as usize;
        self.file
            .read_at(&mut buffer[..length], position)
            .inspect(|bytes| self.read += *bytes as u64)
    }
}

impl Seek for Section<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Start(position) = to else { return Err(io::ErrorKind::Unsupported.into()) };
        self.read = position;
        Ok(position)
    }
}
