//! Reads a backup line by line, trusting nothing in it.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::bufread::GzDecoder;

use super::error::BackupError;
use super::lines::{Counts, FORMAT, Header, Line, Stamp};
use super::summary::{Reach, Summary};
use crate::model::{Event, Position, Time, Verdict};
use crate::store::RawRecord;

const GZIP_START: [u8; 2] = [0x1f, 0x8b];
const LONGEST_HEADER: u64 = 4096;
const LONGEST_LINE: u64 = 16 << 20;
/// A restore holds the records in memory.
const MOST_RECORD_BYTES: u64 = 64 << 20;
/// Leaves room to count on from any id that is restored.
const HIGHEST_ID: u64 = 1 << 62;

pub enum Entry {
    Record(RawRecord),
    Event(Event),
    Verdict(Box<Verdict>),
}

pub struct Reader<R> {
    input: BufReader<GzDecoder<BufReader<R>>>,
    line: Vec<u8>,
    number: u64,
    pub header: Header,
    reached: Reach,
    counts: Counts,
    record_bytes: u64,
}

/// Reads a whole backup, and says what it holds or what is wrong with it.
pub fn check(input: impl Read) -> Result<Summary, BackupError> {
    let mut reader = Reader::new(input)?;
    if reader.header.after != Reach::default() {
        return Err(BackupError::OutOfTurn);
    }
    while reader.next_entry()?.is_some() {}
    Ok(reader.summary())
}

impl<R: Read> Reader<R> {
    pub fn new(input: R) -> Result<Self, BackupError> {
        let mut packed = BufReader::new(input);
        let start = packed.fill_buf().map_err(unpacking)?;
        if start.is_empty() || !start.iter().zip(GZIP_START).all(|(byte, gzip)| *byte == gzip) {
            return Err(BackupError::Foreign);
        }
        let (mut input, mut line) = (BufReader::new(GzDecoder::new(packed)), Vec::new());
        (&mut input).take(LONGEST_HEADER).read_until(b'\n', &mut line).map_err(unpacking)?;
        let stamp: Stamp = serde_json::from_slice(&line).map_err(|_| BackupError::Foreign)?;
        if stamp.sentinel_backup > FORMAT {
            return Err(BackupError::Newer(stamp.sentinel_backup));
        }
        let header = serde_json::from_slice(&line).ok().filter(|header: &Header| {
            let Header { after, reach, .. } = header;
            (after.event..HIGHEST_ID).contains(&reach.event)
                && (after.verdict..HIGHEST_ID).contains(&reach.verdict)
        });
        let header = header.ok_or_else(|| BackupError::Damaged("line 1 cannot be read".into()))?;
        let (reached, counts) = (header.after, Counts::default());
        Ok(Self { input, line, number: 1, header, reached, counts, record_bytes: 0 })
    }

    /// `None` once the end has been reached and the checksum is right.
    pub fn next_entry(&mut self) -> Result<Option<Entry>, BackupError> {
        self.line.clear();
        self.number += 1;
        (&mut self.input)
            .take(LONGEST_LINE)
            .read_until(b'\n', &mut self.line)
            .map_err(unpacking)?;
        if self.line.is_empty() {
            return Err(BackupError::Truncated);
        }
        // serde's message is left out, as it may quote a secret.
        let line =
            serde_json::from_slice(&self.line).map_err(|_| self.damaged("cannot be read"))?;
        let (reach, reached) = (self.header.reach, &mut self.reached);
        let entry = match line {
            Line::End(counts) => return self.check_end(counts).map(|()| None),
            Line::Record(record) => {
                self.counts.records += 1;
                self.record_bytes += self.line.len() as u64;
                let (table, key, json) = (record.table, record.key, record.value.get().into());
                let fits = self.record_bytes <= MOST_RECORD_BYTES && !table.contains('\0');
                fits.then_some(Entry::Record(RawRecord { table, key, json }))
            }
            Line::Event(line) => {
                self.counts.events += 1;
                let event = Event::from(line);
                advance(&mut reached.event, event.position(), reach.event)
                    .then_some(Entry::Event(event))
            }
            Line::Verdict(line) => {
                self.counts.verdicts += 1;
                let verdict = Box::new(Verdict::from(*line));
                advance(&mut reached.verdict, verdict.position(), reach.verdict)
                    .then_some(Entry::Verdict(verdict))
            }
        };
        entry.map(Some).ok_or_else(|| self.damaged("is out of order or out of bounds"))
    }

    /// The length of the line that was read last.
    pub fn line_bytes(&self) -> usize {
        self.line.len()
    }

    fn check_end(&mut self, counts: Counts) -> Result<(), BackupError> {
        // Reading on past the last line is what makes gzip compare its checksum.
        if !self.input.fill_buf().map_err(unpacking)?.is_empty()
            || !self.input.get_mut().get_mut().fill_buf()?.is_empty()
        {
            return Err(BackupError::Damaged("something follows its end".into()));
        }
        if counts != self.counts {
            return Err(BackupError::Damaged("it has lost or gained lines".into()));
        }
        Ok(())
    }

    fn damaged(&self, fault: &str) -> BackupError {
        BackupError::Damaged(format!("line {} {fault}", self.number))
    }

    pub fn summary(&self) -> Summary {
        let Counts { records, events, verdicts } = self.counts;
        let Header { taken_at, reach, ref version, .. } = self.header;
        Summary {
            taken_at: Time(taken_at),
            version: version.clone(),
            events,
            verdicts,
            records,
            reach,
        }
    }
}

/// Moves `reached` on to a position, and says whether that may come next.
fn advance(reached: &mut u64, position: Position, reach: u64) -> bool {
    let before = std::mem::replace(reached, position.id);
    before < position.id && position.id <= reach && (Time::MIN..=Time::MAX).contains(&position.time)
}

fn unpacking(error: io::Error) -> BackupError {
    match error.kind() {
        ErrorKind::UnexpectedEof => BackupError::Truncated,
        ErrorKind::InvalidInput | ErrorKind::InvalidData => {
            BackupError::Damaged("it fails its checksum".into())
        }
        _ => BackupError::Io(error),
    }
}
