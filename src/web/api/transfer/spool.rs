//! Keeps an upload on the disk, so that it can be checked whole before any of it is stored.

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::pin::pin;

use axum::body::Bytes;
use axum::http::StatusCode;
use futures_util::{Stream, StreamExt};
use tokio::io::AsyncWriteExt;

use crate::model::Invalid;
use crate::web::{ApiError, App, Upload};

pub const MOST_UPLOAD_BYTES: u64 = 4 << 30;
/// An upload may take one part in this many of the free space. Its events need room too.
const SHARE_OF_FREE_SPACE: u64 = 4;

/// The file has no name, so it is gone once it is closed, even after a crash. It is in the data
/// folder because an appliance's /tmp is memory.
pub async fn spool<E: Display>(
    app: &App,
    upload: &Upload,
    chunks: impl Stream<Item = Result<Bytes, E>>,
) -> Result<File, ApiError> {
    upload.allow(MOST_UPLOAD_BYTES);
    let folder = &app.settings.data_dir;
    let disk = rustix::fs::statvfs(folder).map_err(ApiError::internal)?;
    let mut room = disk.f_bavail.saturating_mul(disk.f_frsize) / SHARE_OF_FREE_SPACE;
    let mut file = tokio::fs::File::from_std(tempfile::tempfile_in(folder).map_err(unwritten)?);
    let mut chunks = pin!(chunks);
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|cause| {
            Invalid::new(format!("The file did not arrive whole ({cause}). Send it again."))
        })?;
        room = room.checked_sub(chunk.len() as u64).ok_or_else(no_room)?;
        file.write_all(&chunk).await.map_err(unwritten)?;
    }
    file.flush().await.map_err(unwritten)?;
    Ok(file.into_std().await)
}

fn no_room() -> ApiError {
    let message = "The disk has too little room for this file. Free some, or import it in parts.";
    ApiError::new(StatusCode::INSUFFICIENT_STORAGE, message)
}

fn unwritten(error: io::Error) -> ApiError {
    if error.kind() == io::ErrorKind::StorageFull { no_room() } else { ApiError::internal(error) }
}
