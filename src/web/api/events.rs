//! Sending and listing events.

use axum::body::Bytes;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use smol_str::SmolStr;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::{Event, EventId, EventInput, Time, events_from_json, with_zone};
use crate::pipeline::{Submission, UnreadableMessage};
use crate::web::extract::JsonText;
use crate::web::history::{self, EventFilter};
use crate::web::{
    Admin, ApiError, App, Ingester, Json, Page, Paging, Path, Query, Reader, created,
};

/// Parsing more than this would hold up the other requests on its thread.
const LARGE_JSON: usize = 32 * 1024;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(send, list))
        .routes(routes!(delete))
        .routes(routes!(types))
        .routes(routes!(unreadable))
}

/// One event, or an array of up to 10,000.
#[derive(ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes what `events_from_json` reads")]
enum EventsInput {
    One(EventInput),
    Many(Vec<EventInput>),
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub enum EventsReceipt {
    One(Event),
    /// Its key had been seen, so nothing was stored.
    Skipped {
        id: (),
        key: Option<String>,
        skipped: bool,
    },
    Many {
        stored: usize,
        skipped: usize,
        /// In the order sent, with null for an event whose key had been seen.
        #[schema(value_type = Vec<Option<u64>>)]
        ids: Vec<Option<EventId>>,
    },
}

/// Sends events, all or none.
#[utoipa::path(
    post, path = "/events", tag = "events", operation_id = "send_events", request_body = EventsInput,
    responses((status = 201, description = "They are on disk and judged.", body = EventsReceipt))
)]
async fn send(
    Ingester(caller): Ingester,
    State(app): State<App>,
    JsonText(json): JsonText,
) -> Result<Response, ApiError> {
    let is_array = json.iter().find(|byte| matches!(byte, b'[' | b'{')) == Some(&b'[');
    let mut events = parse(&app, json, caller.name).await?;
    if !is_array && let Some(event) = events.pop() {
        return Ok(created(submit_one(&app, event).await?));
    }
    let receipt = app.pipeline.submit(Submission::live(events)).await?;
    let ids: Vec<_> = receipt.events.iter().map(|stored| stored.id).collect();
    let stored = ids.iter().flatten().count();
    Ok(created(EventsReceipt::Many { stored, skipped: ids.len() - stored, ids }))
}

async fn parse(app: &App, json: Bytes, source: SmolStr) -> Result<Vec<Event>, ApiError> {
    let (zone, large) = (app.pipeline.zone(), json.len() > LARGE_JSON);
    let parse = move || with_zone(&zone, || events_from_json(&json, &source));
    if large {
        return Ok(tokio::task::spawn_blocking(parse).await.map_err(ApiError::internal)??);
    }
    Ok(parse()?)
}

pub async fn submit_one(app: &App, mut event: Event) -> Result<EventsReceipt, ApiError> {
    let receipt = app.pipeline.submit(Submission::live(vec![event.clone()])).await?;
    Ok(match receipt.events.first().and_then(|stored| Some((stored.id?, stored.timestamp))) {
        Some((id, timestamp)) => {
            event.arrive(timestamp);
            EventsReceipt::One(Event { id, timestamp, ..event })
        }
        None => EventsReceipt::Skipped { id: (), key: event.key, skipped: true },
    })
}

/// Takes a mistaken event back. Verdicts already given stand.
#[utoipa::path(
    delete, path = "/events/{id}", tag = "events", operation_id = "take_back_event", params(("id" = u64, Path)),
    responses((status = 204, description = "It is gone from history."))
)]
async fn delete(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<StatusCode, ApiError> {
    take_back(&app, id).await.map(|()| StatusCode::NO_CONTENT)
}

pub async fn take_back(app: &App, id: EventId) -> Result<(), ApiError> {
    let event = app.read(move |store| store.event(id)).await?;
    let event = event.ok_or_else(|| ApiError::not_found("event", id))?;
    if event.source == Event::OWN_SOURCE {
        let message = "This is Sentinel's own record of a violation or a notice, which stands. Acknowledge it instead.";
        return Err(ApiError::new(StatusCode::CONFLICT, message));
    }
    app.backups.forget(id).await?;
    Ok(app.pipeline.take_back(event).await?)
}

/// Lists events, newest first.
#[utoipa::path(
    get, path = "/events", tag = "events", operation_id = "list_events", params(EventFilter, Paging),
    responses((status = 200, description = "A page of events.", body = Page<Event>))
)]
async fn list(
    _: Reader,
    State(app): State<App>,
    Query(filter): Query<EventFilter>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<Event>>, ApiError> {
    history::events(&app, filter, paging).await.map(Json)
}

#[derive(Serialize, ToSchema)]
struct EventType {
    name: String,
    count: u64,
    last: Time,
}

/// Lists every event type that has been seen, latest first.
#[utoipa::path(
    get, path = "/event-types", tag = "events", operation_id = "list_event_types",
    responses((status = 200, description = "All of them, in one page.", body = Page<EventType>))
)]
async fn types(_: Reader, State(app): State<App>) -> Json<Page<EventType>> {
    let mut seen = app.pipeline.store().event_types();
    seen.sort_by_key(|one| std::cmp::Reverse(one.last));
    let types = seen.into_iter().map(|one| EventType {
        name: one.name.into(),
        count: one.count,
        last: one.last,
    });
    Json(Page::whole(types.collect()))
}

/// Lists the latest MQTT messages that could not be read, with the reasons.
#[utoipa::path(
    get, path = "/unreadable", tag = "events", operation_id = "list_unreadable",
    responses((status = 200, description = "Up to 100, newest first.", body = Page<UnreadableMessage>))
)]
async fn unreadable(_: Reader, State(app): State<App>) -> Json<Page<UnreadableMessage>> {
    Json(Page::whole(app.pipeline.unreadable().list()))
}
