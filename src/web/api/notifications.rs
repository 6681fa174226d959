//! Channels, their outboxes, held messages, acknowledgement and snoozing.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::{InstanceId, Millis};
use crate::notify::{AlertView, ChannelSpec, ChannelView, HeldMessage, NotifyError, QueuedMessage};
use crate::web::{
    Admin, ApiError, App, Json, JsonObject, Page, Paging, Path, Query, Reader, created,
};

type Answer<T> = Result<Json<T>, ApiError>;

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(list_channels, create_channel))
        .routes(routes!(get_channel, update_channel, delete_channel))
        .routes(routes!(test_channel))
        .routes(routes!(retry_channel))
        .routes(routes!(list_outbox, discard_outbox))
        .routes(routes!(list_held_messages))
        .routes(routes!(list_alerts))
        .routes(routes!(acknowledge_all))
        .routes(routes!(acknowledge_contract))
        .routes(routes!(acknowledge_verdict))
        .routes(routes!(snooze_contract, end_snooze))
}

impl From<NotifyError> for ApiError {
    fn from(error: NotifyError) -> Self {
        match error {
            NotifyError::Invalid(reason) => reason.into(),
            NotifyError::NoSuchChannel(id) => Self::not_found("channel", id),
            // Not 502, whose body a reverse proxy may replace with a page of its own.
            NotifyError::ButtonForged => Self::new(StatusCode::FORBIDDEN, error.to_string()),
            NotifyError::ButtonSpent(_) => Self::new(StatusCode::GONE, error.to_string()),
            NotifyError::Undelivered(reason) => Self::new(StatusCode::FAILED_DEPENDENCY, reason),
            NotifyError::Refused(refusal) => refusal.into(),
            NotifyError::Store(error) => error.into(),
        }
    }
}

/// List the channels.
#[utoipa::path(get, path = "/channels", tag = "notifications", params(Paging),
    responses((status = 200, description = "The channels, without their secrets", body = Page<ChannelView>)))]
async fn list_channels(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Answer<Page<ChannelView>> {
    Ok(Json(Page::by_id(app.notifier.channels(), &paging, |channel| channel.id)?))
}

/// Add a channel.
#[utoipa::path(post, path = "/channels", tag = "notifications", request_body = ChannelSpec,
    responses((status = 201, description = "The stored channel", body = ChannelView)))]
async fn create_channel(
    _: Admin,
    State(app): State<App>,
    Json(json): Json<Value>,
) -> Result<impl IntoResponse, ApiError> {
    Ok(created(app.notifier.save_channel(None, json).await?))
}

/// Read a channel.
#[utoipa::path(get, path = "/channels/{id}", tag = "notifications", params(("id" = u64, Path)),
    responses((status = 200, description = "The channel, without its secrets", body = ChannelView)))]
async fn get_channel(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Answer<ChannelView> {
    Ok(Json(app.notifier.channel(id)?))
}

/// Replace a channel's settings, and try its outbox again.
#[utoipa::path(put, path = "/channels/{id}", tag = "notifications", params(("id" = u64, Path)),
    request_body = ChannelSpec,
    responses((status = 200, description = "The stored channel", body = ChannelView)))]
async fn update_channel(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Json(json): Json<Value>,
) -> Answer<ChannelView> {
    Ok(Json(app.notifier.save_channel(Some(id), json).await?))
}

/// Delete a channel and its outbox.
#[utoipa::path(delete, path = "/channels/{id}", tag = "notifications", params(("id" = u64, Path)),
    responses((status = 204, description = "Deleted")))]
async fn delete_channel(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<StatusCode, ApiError> {
    app.notifier.delete_channel(id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Serialize, ToSchema)]
struct TestResult {
    delivered: bool,
}

/// Send a test. When it fails, the answer is 424 with the real error.
#[utoipa::path(post, path = "/channels/{id}/test", tag = "notifications", params(("id" = u64, Path)),
    responses((status = 200, description = "The server took it", body = TestResult)))]
async fn test_channel(_: Admin, State(app): State<App>, Path(id): Path<u64>) -> Answer<TestResult> {
    app.notifier.test_channel(id).await?;
    Ok(Json(TestResult { delivered: true }))
}

/// Try the outbox now, refused messages too.
#[utoipa::path(post, path = "/channels/{id}/retry", tag = "notifications", params(("id" = u64, Path)),
    responses((status = 200, description = "The channel", body = ChannelView)))]
async fn retry_channel(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Answer<ChannelView> {
    app.notifier.retry(id).await?;
    Ok(Json(app.notifier.channel(id)?))
}

/// List what a channel has yet to deliver.
#[utoipa::path(get, path = "/channels/{id}/outbox", tag = "notifications",
    params(("id" = u64, Path), Paging),
    responses((status = 200, description = "Waiting and refused messages", body = Page<QueuedMessage>)))]
async fn list_outbox(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<u64>,
    Query(paging): Query<Paging>,
) -> Answer<Page<QueuedMessage>> {
    Ok(Json(Page::by_id(app.notifier.outbox(id)?, &paging, |message| message.id)?))
}

/// Throw away what a channel has yet to deliver.
#[utoipa::path(delete, path = "/channels/{id}/outbox", tag = "notifications",
    params(("id" = u64, Path)), responses((status = 204, description = "Emptied")))]
async fn discard_outbox(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Result<StatusCode, ApiError> {
    app.notifier.discard_outbox(id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// List the messages that are held back, each with its reason.
#[utoipa::path(get, path = "/notifications/held", tag = "notifications", params(Paging),
    responses((status = 200, description = "The held messages", body = Page<HeldMessage>)))]
async fn list_held_messages(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Answer<Page<HeldMessage>> {
    let mut held = app.notifier.held();
    held.sort_by_key(|message| message.since);
    // They have no ids, so their places stand in.
    let page = Page::by_id((1..).zip(held).collect(), &paging, |(place, _)| *place)?;
    let items = page.items.into_iter().map(|(_, message)| message).collect();
    Ok(Json(Page { items, next: page.next }))
}

/// List the contracts that are unacknowledged or snoozed.
#[utoipa::path(get, path = "/alerts", tag = "notifications", params(Paging),
    responses((status = 200, description = "One alert for each contract", body = Page<AlertView>)))]
async fn list_alerts(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Answer<Page<AlertView>> {
    Ok(Json(Page::by_id(app.notifier.alerts(), &paging, |alert| alert.contract_id)?))
}

/// Acknowledge every violation so far.
#[utoipa::path(post, path = "/alerts/acknowledge", tag = "notifications",
    responses((status = 204, description = "Acknowledged")))]
async fn acknowledge_all(_: Admin, State(app): State<App>) -> Result<StatusCode, ApiError> {
    app.notifier.acknowledge_all(None).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Acknowledge a contract's violations so far.
#[utoipa::path(post, path = "/contracts/{id}/acknowledge", tag = "notifications",
    params(("id" = u64, Path), Which),
    responses((status = 200, description = "The contract's alert", body = AlertView)))]
async fn acknowledge_contract(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Query(which): Query<Which>,
) -> Answer<AlertView> {
    Ok(Json(app.notifier.acknowledge(which.of(id), None).await?))
}

/// Acknowledge a contract's violations up to this verdict.
#[utoipa::path(post, path = "/verdicts/{id}/acknowledge", tag = "notifications",
    params(("id" = u64, Path)),
    responses((status = 200, description = "The contract's alert", body = AlertView)))]
async fn acknowledge_verdict(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
) -> Answer<AlertView> {
    let verdict = app.read(move |store| store.verdict(id)).await?;
    let verdict = verdict.ok_or_else(|| ApiError::not_found("verdict", id))?;
    Ok(Json(app.notifier.acknowledge((&verdict).into(), Some(id)).await?))
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
struct Which {
    /// One device of a contract with `FOR EACH`; all of them when absent.
    device: Option<String>,
}

impl Which {
    fn of(self, contract: u64) -> InstanceId {
        InstanceId { contract, device: self.device.map(Into::into) }
    }
}

#[derive(Deserialize, ToSchema)]
struct Snooze {
    duration: Millis,
}

/// Hold a contract's messages for a while.
#[utoipa::path(post, path = "/contracts/{id}/snooze", tag = "notifications",
    params(("id" = u64, Path), Which), request_body = Snooze,
    responses((status = 200, description = "The contract's alert", body = AlertView)))]
async fn snooze_contract(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Query(which): Query<Which>,
    JsonObject(snooze): JsonObject<Snooze>,
) -> Answer<AlertView> {
    Ok(Json(app.notifier.snooze(which.of(id), Some(snooze.duration)).await?))
}

/// End a contract's snooze.
#[utoipa::path(delete, path = "/contracts/{id}/snooze", tag = "notifications",
    params(("id" = u64, Path), Which), responses((status = 204, description = "Ended")))]
async fn end_snooze(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<u64>,
    Query(which): Query<Which>,
) -> Result<StatusCode, ApiError> {
    app.notifier.snooze(which.of(id), None).await?;
    Ok(StatusCode::NO_CONTENT)
}
