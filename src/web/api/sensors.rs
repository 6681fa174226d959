//! Sensors.

use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Deserialize;
use serde_json::Value;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::Millis;
use crate::sensors::{
    Heard, PRESETS, Preset, PresetView, SensorError, SensorSpec, SensorView, first_heard,
};
use crate::web::{Admin, ApiError, App, Json, Page, Paging, Path, Query, Reader, created};

const USUAL_LISTEN: Duration = Duration::from_secs(10);
const LONGEST_LISTEN: Duration = Duration::from_secs(60);
const MOST_HEARD: usize = 50;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(list, create))
        .routes(routes!(get, replace, delete))
        .routes(routes!(presets))
        .routes(routes!(listen))
}

impl From<SensorError> for ApiError {
    fn from(error: SensorError) -> Self {
        match error {
            SensorError::Invalid(invalid) => invalid.into(),
            SensorError::NotFound(id) => Self::not_found("sensor", id),
            SensorError::NoHook(_) => Self::new(StatusCode::NOT_FOUND, error.to_string()),
            SensorError::Configured(_) => Self::new(StatusCode::CONFLICT, error.to_string()),
            SensorError::Refused(refusal) => refusal.into(),
            SensorError::Store(error) => error.into(),
        }
    }
}

/// Lists sensors, newest first, with how each is doing.
#[utoipa::path(
    get, path = "/sensors", tag = "sensors", operation_id = "list_sensors", params(Paging),
    responses((status = 200, description = "A page of sensors.", body = Page<SensorView>))
)]
async fn list(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<SensorView>>, ApiError> {
    Ok(Json(Page::by_id(app.sensors.list(), &paging, |sensor| sensor.id)?))
}

/// Creates a sensor. A `preset` key fills in what the definition leaves out.
#[utoipa::path(
    post, path = "/sensors", tag = "sensors", operation_id = "create_sensor", request_body = SensorSpec,
    responses((status = 201, description = "The sensor, which is in force.", body = SensorView))
)]
async fn create(
    _: Admin,
    State(app): State<App>,
    Json(definition): Json<Value>,
) -> Result<Response, ApiError> {
    Ok(created(app.sensors.save(None, definition).await?))
}

/// Gives one sensor, without its secrets.
#[utoipa::path(
    get, path = "/sensors/{id}", tag = "sensors", operation_id = "get_sensor", params(("id" = u64, Path)),
    responses((status = 200, description = "The sensor.", body = SensorView))
)]
async fn get(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<Json<SensorView>, ApiError> {
    Ok(Json(app.sensors.get(id)?))
}

/// Replaces a sensor's definition. A secret that is left as `***` stays as it is.
#[utoipa::path(
    put, path = "/sensors/{id}", tag = "sensors", operation_id = "replace_sensor",
    params(("id" = u64, Path)), request_body = SensorSpec,
    responses((status = 200, description = "The sensor.", body = SensorView))
)]
async fn replace(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Json(definition): Json<Value>,
) -> Result<Json<SensorView>, ApiError> {
    Ok(Json(app.sensors.save(Some(id), definition).await?))
}

/// Stops and deletes a sensor. Its events stay.
#[utoipa::path(
    delete, path = "/sensors/{id}", tag = "sensors", operation_id = "delete_sensor", params(("id" = u64, Path)),
    responses((status = 204, description = "It is gone."))
)]
async fn delete(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<StatusCode, ApiError> {
    app.sensors.delete(id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Lists the presets for common devices.
#[utoipa::path(
    get, path = "/sensors/presets", tag = "sensors", operation_id = "list_sensor_presets",
    responses((status = 200, description = "All of them.", body = Page<PresetView>))
)]
async fn presets(_: Reader) -> Json<Page<PresetView>> {
    Json(Page::whole(PRESETS.iter().map(Preset::view).collect()))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Listening {
    /// How long to wait for a live message: 10 s when absent, and a minute at most.
    #[param(value_type = Option<String>, example = "10s")]
    timeout: Option<Millis>,
}

/// Tries a definition, which needs only a `topic`, on what the device says now. It stores nothing.
#[utoipa::path(
    post, path = "/sensors/listen", tag = "sensors", operation_id = "try_sensor",
    params(Listening), request_body = SensorSpec,
    responses((status = 200, description = "Each message, and what it would give.", body = Page<Heard>))
)]
async fn listen(
    _: Admin,
    State(app): State<App>,
    Query(listening): Query<Listening>,
    Json(definition): Json<Value>,
) -> Result<Json<Page<Heard>>, ApiError> {
    let longest = listening.timeout.map_or(USUAL_LISTEN, Millis::to_std).min(LONGEST_LISTEN);
    Ok(Json(Page::whole(
        first_heard(app.sensors.listen(definition).await?, longest, MOST_HEARD).await,
    )))
}
