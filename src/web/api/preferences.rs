//! The settings that can be changed while Sentinel runs.

use axum::extract::State;
use serde_json::Value;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::{Invalid, Preferences, from_json_object};
use crate::web::{Admin, ApiError, App, Json};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(get, replace))
}

/// Gives the preferences in force. It needs `admin`, because a `heartbeat_url` is a kind of key.
#[utoipa::path(
    get, path = "/preferences", tag = "preferences", operation_id = "get_preferences",
    responses((status = 200, description = "The preferences.", body = Preferences))
)]
async fn get(_: Admin, State(app): State<App>) -> Json<Preferences> {
    Json(app.pipeline.preferences().borrow().clone())
}

/// Changes the preferences that are given, and keeps the rest. Null clears one.
#[utoipa::path(
    put, path = "/preferences", tag = "preferences", operation_id = "change_preferences", request_body = Preferences,
    responses((status = 200, description = "The preferences in force.", body = Preferences))
)]
async fn replace(
    admin: Admin,
    State(app): State<App>,
    Json(changes): Json<serde_json::Map<String, Value>>,
) -> Result<Json<Preferences>, ApiError> {
    let fixed =
        serde_json::to_value(app.pipeline.fixed_preferences()).map_err(ApiError::internal)?;
    let mut stored =
        serde_json::to_value(app.pipeline.stored_preferences()).map_err(ApiError::internal)?;
    for (name, value) in changes {
        if fixed[&name].is_null() {
            stored[name] = value;
        } else if fixed[&name] != value {
            let message = format!(
                "`{name}` is set by a flag, a variable or the settings file. Change it there."
            );
            return Err(Invalid::field(name, message).into());
        }
    }
    let preferences = from_json_object(stored, "The set of preferences", &[], &[])?;
    app.pipeline.save_preferences(preferences).await?;
    Ok(get(admin, State(app)).await)
}
