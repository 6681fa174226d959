//! Writes a snapshot of the store as a backup, in little memory.

use std::io::{self, BufWriter, ErrorKind, Write};
use std::time::Duration;

use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::Stream;
use serde::Serialize;
use serde_json::value::RawValue;
use tokio::sync::mpsc;

use super::error::BackupError;
use super::lines::{Counts, FORMAT, Header, Line, RecordLine};
use super::summary::Reach;
use crate::model::{Scan, Time};
use crate::store::Snapshot;

const BUFFER_BYTES: usize = 64 * 1024;
/// A snapshot holds up pruning, so a reader that has stalled is given up on.
const LONGEST_STALL: Duration = Duration::from_secs(120);

/// Writes every record, and the history that comes `after`: all of it for `Reach::default()`.
pub fn write(
    mut snapshot: Snapshot,
    after: Reach,
    now: Time,
    out: impl Write,
) -> Result<(), BackupError> {
    let packer = GzEncoder::new(out, Compression::new(2));
    let mut lines = Lines { out: BufWriter::with_capacity(BUFFER_BYTES, packer), written: Ok(()) };
    let (version, reach) = (env!("CARGO_PKG_VERSION").into(), snapshot.head().into());
    let _ = lines.add(&Header { sentinel_backup: FORMAT, version, taken_at: now.0, after, reach });

    let mut counts = Counts::default();
    for record in std::mem::take(&mut snapshot.records) {
        // In JSON a bare line break can only be white space.
        let value =
            RawValue::from_string(record.json.replace('\n', " ")).map_err(io::Error::from)?;
        counts.records += 1;
        let _ =
            lines.add(&Line::Record(RecordLine { table: record.table, key: record.key, value }));
    }
    snapshot.visit_events(after.event, &mut |event| {
        counts.events += 1;
        lines.add(&Line::Event(event.clone().into()))
    })?;
    snapshot.visit_verdicts(after.verdict, &mut |verdict| {
        counts.verdicts += 1;
        lines.add(&Line::Verdict(Box::new(verdict.clone().into())))
    })?;
    let _ = lines.add(&Line::End(counts));
    lines.written?;
    Ok(lines.out.into_inner().map_err(io::Error::from)?.finish()?.flush()?)
}

/// Writes lines until one fails.
struct Lines<W> {
    out: W,
    written: io::Result<()>,
}

impl<W: Write> Lines<W> {
    fn add(&mut self, line: &impl Serialize) -> Scan {
        if self.written.is_ok() {
            let json = serde_json::to_writer(&mut self.out, line).map_err(io::Error::from);
            self.written = json.and_then(|()| self.out.write_all(b"\n"));
        }
        if self.written.is_ok() { Scan::Continue(()) } else { Scan::Break(()) }
    }
}

/// [`write`] as the body of a request or a reply. A failure ends the stream with an error.
pub fn stream(
    snapshot: Snapshot,
    after: Reach,
    now: Time,
) -> impl Stream<Item = io::Result<Bytes>> + Send + 'static {
    let (pieces, mut written) = mpsc::channel(2);
    // The error has a place of its own, as a reader that has stalled leaves none.
    let failure = pieces.clone().try_reserve_owned();
    tokio::task::spawn_blocking(move || {
        let out = BufWriter::with_capacity(BUFFER_BYTES, Pipe(Some(pieces)));
        if let (Err(error), Ok(failure)) = (write(snapshot, after, now, out), failure) {
            tracing::warn!("A backup was not finished. {error}");
            failure.send(Err(io::Error::other(error)));
        }
    });
    futures_util::stream::poll_fn(move |context| written.poll_recv(context))
}

/// Empty once its reader has gone or stalled.
struct Pipe(Option<mpsc::Sender<io::Result<Bytes>>>);

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let pieces = self.0.take().ok_or(ErrorKind::BrokenPipe)?;
        let sending = pieces.send_timeout(Ok(Bytes::copy_from_slice(bytes)), LONGEST_STALL);
        tokio::runtime::Handle::current().block_on(sending).map_err(|error| match error {
            mpsc::error::SendTimeoutError::Timeout(_) => ErrorKind::TimedOut,
            mpsc::error::SendTimeoutError::Closed(_) => ErrorKind::BrokenPipe,
        })?;
        self.0 = Some(pieces);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
