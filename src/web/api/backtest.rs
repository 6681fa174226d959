//! Trying a contract on the past.

use axum::extract::State;
use serde::Deserialize;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::engine::Backtest;
use crate::model::{ContractSpec, Time};
use crate::web::extract::in_local_zone;
use crate::web::{ApiError, App, Json, JsonObject, Reader, backtest};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(run))
}

#[derive(Deserialize, ToSchema)]
struct BacktestRequest {
    /// It needs no name.
    #[schema(value_type = ContractSpec)]
    contract: serde_json::Value,
    /// 30 days before `until` when absent.
    since: Option<Time>,
    /// Now when absent.
    until: Option<Time>,
}

/// Judges stored history against a contract, and changes nothing.
#[utoipa::path(
    post, path = "/backtest", tag = "contracts", operation_id = "backtest", request_body = BacktestRequest,
    responses((status = 200, description = "What its verdicts would have been.", body = Backtest))
)]
async fn run(
    _: Reader,
    State(app): State<App>,
    JsonObject(request): JsonObject<BacktestRequest>,
) -> Result<Json<Backtest>, ApiError> {
    let spec = in_local_zone(|| ContractSpec::from_json(request.contract))?;
    let mut outcome = backtest::run(&app, spec.clone(), request.since, request.until).await?;
    outcome.notes.extend(crate::web::notes::of(&app, spec).await?.iter().map(ToString::to_string));
    Ok(Json(outcome))
}
