//! Tells the sender how far an import has got.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::json;

use super::ImportReport;
use crate::files::ExportFormat;
use crate::model::{TimeZone, with_zone};
use crate::web::ApiError;

const UPDATE_EVERY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Default, Serialize)]
#[serde(rename_all = "lowercase")]
enum Stage {
    #[default]
    Checking,
    Importing,
}

/// In bytes of the file.
#[derive(Clone, Copy, Default, Serialize)]
struct Progress {
    stage: Stage,
    done: u64,
    total: u64,
}

#[derive(Clone, Default)]
pub struct Meter(Arc<Mutex<Progress>>);

/// A file whose position is the progress.
pub struct Watched(File, Meter);

impl Meter {
    pub fn watching(&self, file: File) -> io::Result<Watched> {
        self.0.lock().total = file.metadata()?.len();
        Ok(Watched(file, self.clone()))
    }

    pub fn start_importing(&self) {
        let mut progress = self.0.lock();
        (progress.stage, progress.done) = (Stage::Importing, 0);
    }

    /// A line of progress now and then, and the outcome of `work` last.
    pub fn respond(
        self,
        work: impl Future<Output = Result<ImportReport, ApiError>> + Send + 'static,
        zone: TimeZone,
    ) -> Response {
        let lines = stream::unfold(Some((Box::pin(work), self, zone)), |state| async move {
            let (mut work, meter, zone) = state?;
            let (line, next) = match tokio::time::timeout(UPDATE_EVERY, &mut work).await {
                Ok(Ok(report)) => (with_zone(&zone, || json!({"report": report})), None),
                Ok(Err(ApiError { reason, status, .. })) => (
                    json!({"error": reason.message, "field": reason.field, "status": status.as_u16()}),
                    None,
                ),
                Err(_) => {
                    let progress = *meter.0.lock();
                    (json!(progress), Some((work, meter, zone)))
                }
            };
            Some((io::Result::Ok(format!("{line}\n")), next))
        });
        ([(CONTENT_TYPE, ExportFormat::Jsonl.media_type())], Body::from_stream(lines))
            .into_response()
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).inspect(|bytes| self.1.0.lock().done += *bytes as u64)
    }
}

impl Seek for Watched {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to).inspect(|position| self.1.0.lock().done = *position)
    }
}
