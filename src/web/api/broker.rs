//! The broker that Sentinel connects to.

use axum::extract::State;
use axum::http::StatusCode;
use serde_json::{Map, Value};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::model::{Invalid, from_json_object};
use crate::mqtt::BrokerChoice;
use crate::secrets;
use crate::web::{Admin, ApiError, App, Json};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(get, replace)).routes(routes!(test))
}

pub fn choice_in(fields: Map<String, Value>) -> Result<BrokerChoice, Invalid> {
    secrets::check_types(&fields)?;
    from_json_object(fields.into(), "A broker", &[], &[])
}

pub async fn try_broker(app: &App, choice: BrokerChoice) -> Result<(), ApiError> {
    let outcome = app.mqtt.test(choice).await?;
    outcome.map_err(|problem| ApiError::new(StatusCode::FAILED_DEPENDENCY, problem))
}

/// Gives the broker that was chosen, without its password. The status has the one in use.
#[utoipa::path(
    get, path = "/broker", tag = "preferences", operation_id = "get_broker",
    responses((status = 200, description = "The choice.", body = BrokerChoice))
)]
async fn get(_: Admin, State(app): State<App>) -> Json<BrokerChoice> {
    Json(BrokerChoice { password: None, ..app.mqtt.choice() })
}

/// Connects to this broker from now on, or with no `url` to the default one.
#[utoipa::path(
    put, path = "/broker", tag = "preferences", operation_id = "choose_broker", request_body = BrokerChoice,
    responses((status = 200, description = "The choice.", body = BrokerChoice))
)]
async fn replace(
    admin: Admin,
    State(app): State<App>,
    Json(fields): Json<Map<String, Value>>,
) -> Result<Json<BrokerChoice>, ApiError> {
    app.mqtt.choose(choice_in(fields)?).await?;
    Ok(get(admin, State(app)).await)
}

/// Tries a broker, and stores nothing. It answers 424 with what is wrong.
#[utoipa::path(
    post, path = "/broker/test", tag = "preferences", operation_id = "test_broker", request_body = BrokerChoice,
    responses((status = 204, description = "A message went round."))
)]
async fn test(
    _: Admin,
    State(app): State<App>,
    Json(fields): Json<Map<String, Value>>,
) -> Result<StatusCode, ApiError> {
    try_broker(&app, choice_in(fields)?).await.map(|()| StatusCode::NO_CONTENT)
}
