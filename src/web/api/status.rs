//! How the appliance is doing, and whether it has caught up.

use axum::extract::State;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::Millis;
use crate::web::status::{Status, gather};
use crate::web::{ApiError, App, Ingester, Json, Query, Reader};

const USUAL_TIMEOUT: Millis = Millis::SECOND.times(30);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(status)).routes(routes!(sync))
}

/// Says how each part is doing.
#[utoipa::path(
    get, path = "/status", tag = "status", operation_id = "get_status",
    responses((status = 200, description = "The status.", body = Status))
)]
async fn status(_: Reader, State(app): State<App>) -> Json<Status> {
    Json(gather(&app))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Patience {
    /// 30s when absent.
    timeout: Option<Millis>,
}

#[derive(Serialize, ToSchema)]
struct Synced {
    marker: u64,
    round_trip_ms: f64,
    last_event: u64,
    last_verdict: u64,
}

/// Waits until everything accepted so far is stored and judged. Any token will do.
#[utoipa::path(
    post, path = "/sync", tag = "status", operation_id = "sync", params(Patience),
    responses(
        (status = 200, description = "The marker came back.", body = Synced),
        (status = 504, description = "It did not come back in time.", body = crate::model::Invalid),
    )
)]
async fn sync(
    sender: Result<Ingester, ApiError>,
    reader: Result<Reader, ApiError>,
    State(app): State<App>,
    patience: Result<Query<Patience>, ApiError>,
) -> Result<Json<Synced>, ApiError> {
    sender.map(drop).or(reader.map(drop))?;
    let timeout = patience?.0.timeout.unwrap_or(USUAL_TIMEOUT);
    let marker = tokio::time::timeout(timeout.to_std(), app.pipeline.sync()).await.map_err(|_| {
        let message = format!("Sentinel did not catch up within {timeout}. Nothing is lost; try a longer `timeout`.");
        ApiError::new(StatusCode::GATEWAY_TIMEOUT, message)
    })??;
    Ok(Json(Synced {
        marker: marker.id,
        round_trip_ms: marker.round_trip.as_micros() as f64 / 1e3,
        last_event: marker.head.last_event,
        last_verdict: marker.head.last_verdict,
    }))
}
