//! Backups and restores.

use std::io::{self, Read};

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::TryStreamExt;
use tokio::sync::Semaphore;
use tokio_util::io::{StreamReader, SyncIoBridge};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::backup::{self, BackupError, Reach, Restore, Summary};
use crate::store::{Store, StoreError};
use crate::web::{Admin, ApiError, App, Json, Upload};

pub const LARGEST_UPLOAD: u64 = 16 << 30;

/// Each backup takes a thread and a copy of the records.
static BACKUPS: Semaphore = Semaphore::const_new(2);
static RESTORES: Semaphore = Semaphore::const_new(1);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(download)).routes(routes!(restore))
}

/// Download a backup
///
/// It holds everything accepted before the request, and the secrets of sensors and channels.
#[utoipa::path(get, path = "/backup", tag = "backup", operation_id = "take_backup", responses(
    (status = 200, description = "The backup", content_type = "application/octet-stream"),
))]
async fn download(_: Admin, State(app): State<App>) -> Result<impl IntoResponse, ApiError> {
    let turn = BACKUPS.try_acquire().map_err(|_| {
        ApiError::busy("Other backups are being taken. Try again when one has ended.")
    })?;
    app.pipeline.marker().await?;
    let snapshot = app.read(Store::snapshot).await?;
    let now = app.pipeline.now();
    let name = backup::file_name(now, &app.pipeline.zone());
    let headers = [
        (CONTENT_TYPE, "application/octet-stream".to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    let pieces = backup::stream(snapshot, Reach::default(), now).inspect_ok(move |_| {
        let _held_until_the_end = &turn;
    });
    Ok((headers, Body::from_stream(pieces)))
}

/// Restore a backup
///
/// The file is checked in full. Sentinel then restarts with its data, password and tokens.
#[utoipa::path(post, path = "/restore", tag = "backup", operation_id = "restore_backup",
    request_body(description = "The backup", content_type = "application/octet-stream"),
    responses((status = 202, description = "Checked; Sentinel is restarting", body = Summary)),
)]
async fn restore(
    upload: Upload,
    State(app): State<App>,
    body: Body,
) -> Result<(StatusCode, Json<Summary>), ApiError> {
    upload.allow(LARGEST_UPLOAD);
    Ok((StatusCode::ACCEPTED, Json(stage_restore(&app, blocking_body(body)).await?)))
}

/// A request's body, for a thread that may block.
pub fn blocking_body(body: Body) -> impl Read + Send + 'static {
    SyncIoBridge::new(StreamReader::new(body.into_data_stream().map_err(io::Error::other)))
}

/// Checks a backup, builds a store from it, and has Sentinel restart on that.
pub async fn stage_restore(
    app: &App,
    mut file: impl Read + Send + 'static,
) -> Result<Summary, ApiError> {
    let conflict = |message| ApiError::new(StatusCode::CONFLICT, message);
    if app.settings.demo {
        return Err(conflict("The demo keeps no data. Start Sentinel without --demo to restore."));
    }
    let turn = RESTORES
        .try_acquire()
        .map_err(|_| conflict("Another restore is under way. Wait until it has ended."))?;
    let app = app.clone();
    // All of it is on the thread, so a client that leaves cannot part the staging from the restart.
    let thread = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        let staged = Restore::begin(&app.settings.data_dir)
            .and_then(|restore| restore.take_in(&mut file)?.finish());
        match staged {
            Ok(_) => app.pipeline.request_restart("a backup is being restored"),
            // A client that is cut off while it sends would not see the reason.
            Err(_) => drop(io::copy(&mut file, &mut io::sink())),
        }
        staged
    });
    Ok(thread.await.map_err(ApiError::internal)??)
}

impl From<BackupError> for ApiError {
    fn from(error: BackupError) -> Self {
        match error {
            BackupError::Store(full @ StoreError::Full(_)) => {
                Self::new(StatusCode::INSUFFICIENT_STORAGE, full.to_string())
            }
            BackupError::Store(error) => error.into(),
            _ => Self::new(StatusCode::BAD_REQUEST, error.to_string()),
        }
    }
}
