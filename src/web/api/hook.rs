//! Events from devices that can only call a URL.

use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::events::{EventsReceipt, submit_one};
use crate::access::{Caller, Scope};
use crate::model::{EventInput, Time};
use crate::sensors::Fed;
use crate::sensors::mapper::LARGEST_PAYLOAD;
use crate::web::{ApiError, App, Json, Path, Query, created, scopes};

pub fn has_token_in_path(path: &str) -> bool {
    ["/hook/", "/in/", "/answer/"].iter().any(|start| path.starts_with(start))
}

pub fn routes() -> OpenApiRouter<App> {
    let (schemas, mut paths, methods) = routes!(hook);
    let mut feeding = routes!(feed);
    // One handler describes both methods, and each needs an id of its own.
    for (paths, id) in [(&mut paths, "post_hook"), (&mut feeding.1, "post_feed")] {
        for post in paths.paths.values_mut().filter_map(|path| path.post.as_mut()) {
            post.operation_id = Some(id.to_owned());
        }
    }
    // As in a topic, further levels join with `:`.
    let deeper =
        OpenApiRouter::default().route("/hook/{token}/{event_type}/{*levels}", methods.clone());
    deeper.routes((schemas, paths, methods)).routes(feeding)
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
    let caller = ingest_caller(&app, &target.token)?;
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

/// Feeds a sensor of the kind `hook` with the JSON or form body, or else with the query as an object.
#[utoipa::path(
    method(get, post), path = "/in/{token}/{sensor}", tag = "sensors", operation_id = "get_feed", security(()),
    params(("token" = String, Path, description = "An `ingest` token."), ("sensor" = String, Path)),
    responses((status = 200, description = "What the sensor made of it, which is on disk and judged.", body = Fed))
)]
async fn feed(
    State(app): State<App>,
    Path((token, sensor)): Path<(String, String)>,
    request: Request,
) -> Result<Response, ApiError> {
    ingest_caller(&app, &token)?;
    let (parts, body) = request.into_parts();
    if parts.method == Method::HEAD {
        return Ok(StatusCode::OK.into_response());
    }
    let body = axum::body::to_bytes(body, LARGEST_PAYLOAD).await.map_err(|_| {
        ApiError::new(
            StatusCode::PAYLOAD_TOO_LARGE,
            "The body was cut short, or is over 1 MB. Send a smaller one.",
        )
    })?;
    // By its look, as many senders call everything a form.
    let fields = match body.trim_ascii() {
        [] => Some(parts.uri.query().unwrap_or_default().as_bytes()),
        [b'{' | b'[' | b'"', ..] => None,
        text => text.contains(&b'=').then_some(text),
    };
    let object = fields.map(|fields| {
        let pairs =
            form_urlencoded::parse(fields).map(|(name, value)| (name.into_owned(), value.into()));
        serde_json::Value::Object(pairs.collect()).to_string()
    });
    let payload = object.as_ref().map_or(&body[..], String::as_bytes);
    Ok(Json(app.sensors.feed(&sensor, payload).await?).into_response())
}

fn ingest_caller(app: &App, token: &str) -> Result<Caller, ApiError> {
    let caller = app.access.token_holder(token).ok_or_else(scopes::unknown_token)?;
    if caller.scope != Scope::Ingest {
        let message =
            "A URL is easily seen, so a hook takes only an `ingest` token. Create one in Settings.";
        return Err(ApiError::new(StatusCode::FORBIDDEN, message));
    }
    Ok(caller)
}
