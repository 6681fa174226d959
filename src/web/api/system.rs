//! The Pi around Sentinel: updates, Wi-Fi, restarts and the hardware's health.

use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::IntoResponse;
use futures_util::StreamExt;
use serde::Serialize;
use tokio_util::io::ReaderStream;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::system::{self, Activity, Card, Health, Readings, SystemError, WifiLogin};
use crate::web::{Admin, ApiError, App, Json, JsonObject, Reader, Upload};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(show))
        .routes(routes!(health))
        .routes(routes!(update))
        .routes(routes!(go_back))
        .routes(routes!(restart))
        .routes(routes!(shut_down))
        .routes(routes!(join))
        .routes(routes!(report))
        .routes(routes!(backup))
}

#[derive(Serialize, ToSchema)]
struct SystemStatus {
    activity: Activity,
    readings: Readings,
    /// Only on the SD image.
    card: Option<Card>,
}

/// Says how the Pi is doing, and how far an update has got.
#[utoipa::path(get, path = "/system", tag = "system", operation_id = "get_system",
    responses((status = 200, description = "The status.", body = SystemStatus))
)]
async fn show(_: Reader, State(app): State<App>) -> Result<Json<SystemStatus>, ApiError> {
    let card = if system::is_image() { Some(app.system.card().await?) } else { None };
    let activity = app.system.activity().borrow().clone();
    Ok(Json(SystemStatus { activity, readings: app.system.readings(), card }))
}

/// Sends a marker through the store and round the broker, as an update's trial does.
#[utoipa::path(post, path = "/system/health", tag = "system", operation_id = "check_health",
    responses((status = 200, description = "The store answered.", body = Health))
)]
async fn health(_: Admin, State(app): State<App>) -> Result<Json<Health>, ApiError> {
    Ok(Json(app.system.health().await?))
}

#[derive(Serialize, ToSchema)]
struct Verified {
    version: String,
}

/// Installs an update
///
/// The bundle is verified in full. Sentinel then takes a backup, installs it and restarts the Pi.
#[utoipa::path(post, path = "/system/update", tag = "system", operation_id = "update",
    request_body(description = "The bundle", content_type = "application/octet-stream"),
    responses((status = 202, description = "Verified, and being installed.", body = Verified)),
)]
async fn update(
    upload: Upload,
    State(app): State<App>,
    body: Body,
) -> Result<(StatusCode, Json<Verified>), ApiError> {
    upload.allow(system::LARGEST_BUNDLE);
    let mut bundle = body.into_data_stream();
    let verified = app.system.update(&mut bundle).await;
    // A client that is cut off while it sends would not see the reason.
    while let Some(Ok(_)) = bundle.next().await {}
    Ok((StatusCode::ACCEPTED, Json(Verified { version: verified? })))
}

/// Restarts the Pi into the release in its other slot.
#[utoipa::path(post, path = "/system/go-back", tag = "system", operation_id = "go_back",
    responses((status = 204, description = "The Pi is restarting."))
)]
async fn go_back(_: Admin, State(app): State<App>) -> Result<StatusCode, ApiError> {
    Ok(app.system.go_back().await.map(|()| StatusCode::NO_CONTENT)?)
}

/// Restarts the Pi.
#[utoipa::path(post, path = "/system/restart", tag = "system", operation_id = "restart",
    responses((status = 204, description = "The Pi is restarting."))
)]
async fn restart(_: Admin, State(app): State<App>) -> Result<StatusCode, ApiError> {
    Ok(app.system.restart().await.map(|()| StatusCode::NO_CONTENT)?)
}

/// Shuts the Pi down.
#[utoipa::path(post, path = "/system/shut-down", tag = "system", operation_id = "shut_down",
    responses((status = 204, description = "The Pi is shutting down."))
)]
async fn shut_down(_: Admin, State(app): State<App>) -> Result<StatusCode, ApiError> {
    Ok(app.system.shut_down().await.map(|()| StatusCode::NO_CONTENT)?)
}

/// Joins another Wi-Fi network, or stays on the present one if that fails.
#[utoipa::path(put, path = "/system/wifi", tag = "system", operation_id = "join_wifi",
    request_body = WifiLogin,
    responses((status = 202, description = "It is being tried."))
)]
async fn join(
    _: Admin,
    State(app): State<App>,
    JsonObject(login): JsonObject<WifiLogin>,
) -> Result<StatusCode, ApiError> {
    app.system.join(&login)?;
    Ok(StatusCode::ACCEPTED)
}

/// Downloads what a bug report needs: the journal and the Pi's state, with no secrets.
#[utoipa::path(get, path = "/system/report", tag = "system", operation_id = "get_bug_report",
    responses((status = 200, description = "The report.", content_type = "text/plain"))
)]
async fn report(_: Admin, State(app): State<App>) -> Result<impl IntoResponse, ApiError> {
    let headers = [(CONTENT_DISPOSITION, "attachment; filename=\"sentinel-report.txt\"")];
    Ok((headers, app.system.report().await?))
}

/// Downloads the backup that was taken before the latest update.
#[utoipa::path(get, path = "/system/backup", tag = "system", operation_id = "get_update_backup",
    responses((status = 200, description = "The backup.", content_type = "application/octet-stream"))
)]
async fn backup(_: Admin, State(app): State<App>) -> Result<impl IntoResponse, ApiError> {
    let file = tokio::fs::File::open(app.system.backup_path()).await.map_err(|_| {
        ApiError::new(StatusCode::NOT_FOUND, "No update has taken a backup here yet.")
    })?;
    let headers = [
        (CONTENT_TYPE, "application/octet-stream"),
        (CONTENT_DISPOSITION, "attachment; filename=\"sentinel-before-update.backup\""),
    ];
    Ok((headers, Body::from_stream(ReaderStream::new(file))))
}

impl From<SystemError> for ApiError {
    fn from(error: SystemError) -> Self {
        match error {
            SystemError::Refused(reason) => reason.into(),
            SystemError::NotTheImage | SystemError::Busy(_) => {
                Self::new(StatusCode::CONFLICT, error.to_string())
            }
            SystemError::Failed(message) => Self::new(StatusCode::INTERNAL_SERVER_ERROR, message),
        }
    }
}
