//! Backups and restores.

use std::io::{self, Read};

use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::TryStreamExt;
use serde_json::{Map, Value};
use tokio::sync::Semaphore;
use tokio_util::io::{StreamReader, SyncIoBridge};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::backup::{self, BackupError, Reach, Summary};
use crate::model::{Invalid, from_json_object};
use crate::recovery::{self, Copies, Kept};
use crate::secrets;
use crate::store::{Store, StoreError};
use crate::web::{Admin, ApiError, App, Json, Page, Upload, created};

pub const LARGEST_UPLOAD: u64 = 16 << 30;
const KEY_HEADER: &str = "sentinel-backup-key";

/// Each backup takes a thread and a copy of the records.
static BACKUPS: Semaphore = Semaphore::const_new(2);
static RESTORES: Semaphore = Semaphore::const_new(1);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(download))
        .routes(routes!(restore))
        .routes(routes!(list, take))
        .routes(routes!(copies, set_copies))
        .routes(routes!(make_key))
}

/// List the backups that Sentinel keeps of itself, newest first
#[utoipa::path(get, path = "/backups", tag = "backup", operation_id = "list_backups", responses(
    (status = 200, description = "All of them", body = Page<Kept>),
))]
async fn list(_: Admin, State(app): State<App>) -> Result<Json<Page<Kept>>, ApiError> {
    let keeper = app.backups.clone();
    Ok(Json(Page::whole(app.read(move |_| Ok(keeper.list())).await?)))
}

/// Add one to those backups now
#[utoipa::path(post, path = "/backups", tag = "backup", operation_id = "keep_backup", responses(
    (status = 201, description = "It is on the disk, and has been read back", body = Kept),
))]
async fn take(_: Admin, State(app): State<App>) -> Result<Response, ApiError> {
    Ok(created(take_now(&app).await?))
}

pub async fn take_now(app: &App) -> Result<Kept, ApiError> {
    app.backups.take().await.map_err(|error| match error {
        BackupError::NotCopied(reason) => ApiError::new(StatusCode::FAILED_DEPENDENCY, reason),
        error => ApiError::internal(error),
    })
}

/// Say where copies of those backups go
#[utoipa::path(get, path = "/backups/copies", tag = "backup", operation_id = "get_backup_copies", responses(
    (status = 200, description = "Without the password", body = Copies),
))]
async fn copies(_: Admin, State(app): State<App>) -> Result<Json<Copies>, ApiError> {
    Ok(Json(app.backups.copies()?.without_secrets()))
}

pub fn copies_in(fields: Map<String, Value>) -> Result<Copies, Invalid> {
    secrets::check_types(&fields)?;
    from_json_object(fields.into(), "Where copies go", &[], &[])
}

/// Choose where they go
#[utoipa::path(put, path = "/backups/copies", tag = "backup", operation_id = "set_backup_copies",
    request_body = Copies, responses((status = 200, description = "Without the password", body = Copies)),
)]
async fn set_copies(
    admin: Admin,
    State(app): State<App>,
    Json(fields): Json<Map<String, Value>>,
) -> Result<Json<Copies>, ApiError> {
    app.backups.set_copies(copies_in(fields)?).await?;
    copies(admin, State(app)).await
}

/// Make the key that copies are encrypted to from now on
///
/// Sentinel keeps only its public half, so this is the one chance to save it.
#[utoipa::path(post, path = "/backups/key", tag = "backup", operation_id = "make_backup_key", responses(
    (status = 201, description = "The key, as the `age` program reads it", content_type = "text/plain"),
))]
pub async fn make_key(_: Admin, State(app): State<App>) -> Result<impl IntoResponse, ApiError> {
    let headers = [(CONTENT_DISPOSITION, "attachment; filename=\"sentinel-backup-key.txt\"")];
    Ok((StatusCode::CREATED, headers, app.backups.make_key().await?))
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
    app.pipeline.flush().await?;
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
/// An encrypted copy needs its key in the header `Sentinel-Backup-Key`.
#[utoipa::path(post, path = "/restore", tag = "backup", operation_id = "restore_backup",
    request_body(description = "The backup", content_type = "application/octet-stream"),
    responses((status = 202, description = "Checked; Sentinel is restarting", body = Summary)),
)]
async fn restore(
    upload: Upload,
    State(app): State<App>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<Summary>), ApiError> {
    upload.allow(LARGEST_UPLOAD);
    let key = headers.get(KEY_HEADER).and_then(|key| key.to_str().ok()).map(str::to_owned);
    Ok((StatusCode::ACCEPTED, Json(stage_restore(&app, blocking_body(body), key).await?)))
}

/// A request's body, for a thread that may block.
pub fn blocking_body(body: Body) -> impl Read + Send + 'static {
    SyncIoBridge::new(StreamReader::new(body.into_data_stream().map_err(io::Error::other)))
}

/// Checks a backup, builds a store from it, and has Sentinel restart on that.
pub async fn stage_restore(
    app: &App,
    mut file: impl Read + Send + 'static,
    key: Option<String>,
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
        let staged = recovery::opened(&mut file, key.as_deref())
            .and_then(|backup| recovery::restore(&app.settings.data_dir, backup));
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
