//! What a monitor asks.

use axum::extract::State;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::web::{ApiError, App, Reader};

const WRITER_ANSWERS_WITHIN: std::time::Duration = std::time::Duration::from_secs(10);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(health)).routes(routes!(metrics))
}

/// Says whether Sentinel is alive.
#[utoipa::path(
    get, path = "/healthz", tag = "status", operation_id = "get_health", security(()),
    responses((status = 200, description = "A marker came back from the writer.", body = String))
)]
async fn health(State(app): State<App>) -> Result<&'static str, ApiError> {
    let marker = tokio::time::timeout(WRITER_ANSWERS_WITHIN, app.pipeline.marker()).await;
    marker.map_err(|_| {
        ApiError::busy("Sentinel's writer does not answer. Check the disk, and the log.")
    })??;
    Ok("ok\n")
}

/// Gives the metrics for Prometheus.
#[utoipa::path(
    get, path = "/metrics", tag = "status", operation_id = "get_metrics",
    responses((status = 200, description = "OpenMetrics text.", body = String, content_type = "application/openmetrics-text"))
)]
async fn metrics(_: Reader, State(app): State<App>) -> impl IntoResponse {
    (
        [(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        app.pipeline.metrics().text(),
    )
}
