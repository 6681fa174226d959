//! Devices that have announced themselves.

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::devices::DeviceView;
use crate::model::Invalid;
use crate::pipeline::Refusal;
use crate::web::{Admin, ApiError, App, Json, JsonObject, Page, Path, Reader};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(list)).routes(routes!(watch)).routes(routes!(unwatch))
}

/// Lists the announced devices, all at once and by name.
#[utoipa::path(
    get, path = "/devices", tag = "sensors", operation_id = "list_devices",
    responses((status = 200, description = "The devices.", body = Page<DeviceView>))
)]
async fn list(_: Reader, State(app): State<App>) -> Json<Page<DeviceView>> {
    Json(Page::whole(app.devices.list()))
}

#[derive(Deserialize, ToSchema)]
struct Watch {
    names: Option<Vec<String>>,
    /// Also those that are paired later, but none that a radio gateway overhears.
    #[serde(default)]
    all: bool,
}

/// Makes the signals of some devices, or of all, events from now on.
#[utoipa::path(
    post, path = "/devices/watch", tag = "sensors", operation_id = "watch_devices", request_body = Watch,
    responses((status = 200, description = "The devices.", body = Page<DeviceView>))
)]
async fn watch(
    _: Admin,
    State(app): State<App>,
    JsonObject(Watch { names, all }): JsonObject<Watch>,
) -> Result<Json<Page<DeviceView>>, ApiError> {
    if names.is_some() == all {
        return Err(Invalid::field("names", "Give either `names`, or `all` as true.").into());
    }
    app.devices.watch(names).await?;
    Ok(Json(Page::whole(app.devices.list())))
}

/// Stops watching a device. Its history stays.
#[utoipa::path(
    delete, path = "/devices/{name}/watch", tag = "sensors", operation_id = "unwatch_device", params(("name" = String, Path)),
    responses((status = 204, description = "It is no longer watched."))
)]
async fn unwatch(
    _: Admin,
    State(app): State<App>,
    Path(name): Path<String>,
) -> Result<StatusCode, ApiError> {
    match app.devices.unwatch(name).await {
        Err(Refusal::Invalid(unknown)) => {
            Err(ApiError::new(StatusCode::NOT_FOUND, unknown.message))
        }
        outcome => Ok(outcome.map(|()| StatusCode::NO_CONTENT)?),
    }
}
