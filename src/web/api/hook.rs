//! Events from devices that can only call a URL.

use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::events::{EventsReceipt, submit_one};
use crate::access::Scope;
use crate::model::{EventInput, Time};
use crate::web::{ApiError, App, Path, Query, created, scopes};

pub const HOOK_PREFIX: &str = "/hook/";

pub fn routes() -> OpenApiRouter<App> {
    let (schemas, mut paths, methods) = routes!(hook);
    // One handler describes both methods, and each needs an id of its own.
    for post in paths.paths.values_mut().filter_map(|path| path.post.as_mut()) {
        post.operation_id = Some("post_hook".to_owned());
    }
    // As in a topic, further levels join with `:`.
    let deeper =
        OpenApiRouter::default().route("/hook/{token}/{event_type}/{*levels}", methods.clone());
    deeper.routes((schemas, paths, methods))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Target {
    /// An `ingest` token.
    token: String,
    event_type: String,
    #[param(ignore)]
    levels: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct Fields {
    value: Option<f64>,
    description: Option<String>,
    /// Comma-separated.
    tags: Option<String>,
    timestamp: Option<Time>,
    key: Option<String>,
}

/// Sends one event. A body is passed over.
#[utoipa::path(
    method(get, post), path = "/hook/{token}/{event_type}", tag = "events", operation_id = "get_hook", security(()), params(Target, Fields),
    responses((status = 201, description = "It is on disk and judged.", body = EventsReceipt))
)]
async fn hook(
    State(app): State<App>,
    method: Method,
    Path(target): Path<Target>,
    fields: Result<Query<Fields>, ApiError>,
) -> Result<Response, ApiError> {
    let caller = app.access.token_holder(&target.token).ok_or_else(scopes::unknown_token)?;
    if caller.scope != Scope::Ingest {
        let message =
            "A URL is easily seen, so a hook takes only an `ingest` token. Create one in Settings.";
        return Err(ApiError::new(StatusCode::FORBIDDEN, message));
    }
    let Query(Fields { value, description, tags, timestamp, key }) = fields?;
    let levels =
        target.levels.iter().flat_map(|levels| levels.split('/')).filter(|level| !level.is_empty());
    let event_type = levels.fold(target.event_type, |name, level| name + ":" + level).into();
    let tags = tags.as_deref().map(EventInput::split_tags).unwrap_or_default();
    let event =
        EventInput { event_type, timestamp, description, tags, value, key }.live(&caller.name)?;
    if method == Method::HEAD {
        // Link checkers ask this way, and nothing has happened.
        return Ok(StatusCode::OK.into_response());
    }
    Ok(created(submit_one(&app, event).await?))
}
