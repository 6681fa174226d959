//! Both ends of a move to a new appliance.

use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use futures_util::stream;
use serde::Deserialize;

use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::backup::blocking_body;
use crate::access::secret::Digest;
use crate::switchover::{
    Acceptance, Commitment, Offer, Order, Progress, Switchover, SwitchoverError, Takeover,
};
use crate::tasks::Tasks;
use crate::web::{Admin, ApiError, App, Json, JsonObject, Path, Query, Upload};

/// A blank line this often keeps a long copy from looking like a dead connection.
const KEEP_ALIVE: Duration = Duration::from_secs(20);

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(depart))
        .routes(routes!(consider))
        .routes(routes!(take_part, call_off))
        .routes(routes!(take_over))
}

impl From<SwitchoverError> for ApiError {
    fn from(error: SwitchoverError) -> Self {
        let status = match error {
            SwitchoverError::Invalid(reason) => return reason.into(),
            SwitchoverError::Refused(refusal) => return refusal.into(),
            SwitchoverError::Conflict(_) | SwitchoverError::Declined(_) => StatusCode::CONFLICT,
            SwitchoverError::Unreachable(_) => StatusCode::BAD_GATEWAY,
            SwitchoverError::Backup(error) => return error.into(),
            _ => return Self::internal(error),
        };
        Self::new(status, error.to_string())
    }
}

/// A step must not stop halfway because its client has left.
async fn to_the_end<T: Send + 'static>(
    tasks: &Tasks,
    step: impl Future<Output = Result<T, SwitchoverError>> + Send + 'static,
) -> Result<T, ApiError> {
    Ok(tasks.run_to_end("switchover step", step).await.map_err(ApiError::internal)??)
}

/// Moves this appliance to a new one. Hanging up before the commit point calls it off.
#[utoipa::path(
    post, path = "/switchover", tag = "switchover", operation_id = "switch_over", request_body = Order,
    responses((status = 200, description = "A line for each step.", body = Progress, content_type = "application/x-ndjson"))
)]
async fn depart(
    _: Admin,
    Extension(switchover): Extension<Switchover>,
    JsonObject(order): JsonObject<Order>,
) -> Result<impl IntoResponse, ApiError> {
    let lines = stream::unfold(switchover.depart(order).await?, |mut progress| async move {
        let line = match tokio::time::timeout(KEEP_ALIVE, progress.recv()).await {
            Ok(news) => serde_json::to_string(&news?),
            Err(_) => Ok(String::new()),
        };
        Some((line.map(|line| line + "\n"), progress))
    });
    Ok(([(CONTENT_TYPE, "application/x-ndjson")], Body::from_stream(lines)))
}

/// Between appliances: the old one offers to move here.
#[utoipa::path(
    post, path = "/switchover/incoming", tag = "switchover", operation_id = "offer_switchover", request_body = Offer,
    responses((status = 200, description = "It may send its parts.", body = Acceptance))
)]
async fn consider(
    _: Admin,
    State(app): State<App>,
    Extension(switchover): Extension<Switchover>,
    Extension(tasks): Extension<Tasks>,
    Json(offer): Json<Offer>,
) -> Result<Json<Acceptance>, ApiError> {
    let has_devices =
        app.sensors.list().len() > app.settings.sensors.len() || !app.notifier.workers().is_empty();
    to_the_end(&tasks, switchover.consider(offer, has_devices)).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Part {
    /// The old appliance is paused, and has no more.
    last: Option<bool>,
}

/// Between appliances: the next part of the history, as a backup.
#[utoipa::path(
    post, path = "/switchover/incoming/{id}", tag = "switchover", operation_id = "send_switchover_part",
    params(("id" = String, Path), Part), request_body(content_type = "application/gzip"),
    responses((status = 200, description = "It is on disk.", body = Acceptance))
)]
async fn take_part(
    upload: Upload,
    Extension(switchover): Extension<Switchover>,
    Extension(tasks): Extension<Tasks>,
    Path(id): Path<Digest>,
    Query(part): Query<Part>,
    body: Body,
) -> Result<Json<Acceptance>, ApiError> {
    // The store stops it before the disk is full.
    upload.allow(u64::MAX);

    to_the_end(&tasks, switchover.take_part(id, part.last == Some(true), blocking_body(body)))
        .await
        .map(Json)
}

/// Between appliances: the move is called off.
#[utoipa::path(
    delete, path = "/switchover/incoming/{id}", tag = "switchover", operation_id = "call_off_switchover",
    params(("id" = String, Path)), responses((status = 204, description = "The copy is gone."))
)]
async fn call_off(
    _: Admin,
    Extension(switchover): Extension<Switchover>,
    Extension(tasks): Extension<Tasks>,
    Path(id): Path<Digest>,
) -> Result<StatusCode, ApiError> {
    to_the_end(&tasks, switchover.call_off(id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Takes over from an appliance that has retired. The ticket stands in for a token.
#[utoipa::path(
    post, path = "/switchover/commit", tag = "switchover", operation_id = "finish_switchover", security(()),
    request_body = Commitment, responses((status = 200, description = "Ask again until it is `active`.", body = Takeover))
)]
async fn take_over(
    Extension(switchover): Extension<Switchover>,
    Extension(tasks): Extension<Tasks>,
    Json(commitment): Json<Commitment>,
) -> Result<Json<Takeover>, ApiError> {
    let step = async move { switchover.take_over(&commitment.ticket).await };
    to_the_end(&tasks, step).await.map(Json)
}
