//! Contracts.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::engine::Standing;
use crate::language;
use crate::model::{Contract, ContractId, ContractSpec, Invalid, Time, VerdictKind};
use crate::web::extract::in_local_zone;
use crate::web::{Admin, ApiError, App, Json, Page, Paging, Path, Query, Reader, created};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default().routes(routes!(list, create)).routes(routes!(get, replace, delete))
}

/// A contract as it stands. It can be edited and sent back whole.
#[derive(Serialize, ToSchema)]
struct ContractView {
    #[serde(flatten)]
    contract: Contract,
    kind: VerdictKind,
    state: ContractState,
    /// The rule in plain English.
    reading: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum ContractState {
    Paused,
    NotStarted,
    Ended,
    /// A deadline is running.
    Waiting,
    /// It has had no verdict yet.
    Unjudged,
    Kept,
    Violated,
}

impl ContractView {
    fn new(standing: Standing, now: Time) -> Self {
        let spec = &standing.contract.spec;
        let state = match standing.kept {
            _ if !spec.enabled => ContractState::Paused,
            _ if !spec.is_wanted(now) => ContractState::Ended,
            _ if !spec.is_active(now) => ContractState::NotStarted,
            _ if standing.waiting_since.is_some() => ContractState::Waiting,
            None => ContractState::Unjudged,
            Some(true) => ContractState::Kept,
            Some(false) => ContractState::Violated,
        };
        let reading =
            language::parse(&spec.conditions).map(|rule| language::reading(&rule, spec.frequency));
        Self {
            reading: reading.unwrap_or_default(),
            state,
            kind: standing.kind,
            contract: standing.contract,
        }
    }
}

fn read_spec(app: &App, json: Value) -> Result<ContractSpec, Invalid> {
    let spec = in_local_zone(|| ContractSpec::from_json(json))?;
    app.notifier.check_channels(&spec)?;
    Ok(spec)
}

/// Lists contracts, newest first.
#[utoipa::path(
    get, path = "/contracts", tag = "contracts", operation_id = "list_contracts", params(Paging),
    responses((status = 200, description = "A page of contracts.", body = Page<ContractView>))
)]
async fn list(
    _: Reader,
    State(app): State<App>,
    Query(paging): Query<Paging>,
) -> Result<Json<Page<ContractView>>, ApiError> {
    let page = Page::by_id(app.pipeline.standings().await?, &paging, |one| one.contract.id)?;
    let now = app.pipeline.now();
    let items = page.items.into_iter().map(|standing| ContractView::new(standing, now)).collect();
    Ok(Json(Page { items, next: page.next }))
}

/// Creates a contract.
#[utoipa::path(
    post, path = "/contracts", tag = "contracts", operation_id = "create_contract", request_body = ContractSpec,
    responses((status = 201, description = "The stored contract.", body = ContractView))
)]
async fn create(
    _: Admin,
    State(app): State<App>,
    Json(json): Json<Value>,
) -> Result<Response, ApiError> {
    let standing = app.pipeline.save_contract(None, read_spec(&app, json)?).await?;
    Ok(created(ContractView::new(standing, app.pipeline.now())))
}

/// Gives one contract.
#[utoipa::path(
    get, path = "/contracts/{id}", tag = "contracts", operation_id = "get_contract", params(("id" = u64, Path)),
    responses((status = 200, description = "The contract.", body = ContractView))
)]
async fn get(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<ContractId>,
) -> Result<Json<ContractView>, ApiError> {
    Ok(Json(ContractView::new(app.pipeline.standing(id).await?, app.pipeline.now())))
}

/// Replaces a contract. A field that is left out takes its default.
#[utoipa::path(
    put, path = "/contracts/{id}", tag = "contracts", operation_id = "replace_contract",
    params(("id" = u64, Path)), request_body = ContractSpec,
    responses((status = 200, description = "The stored contract.", body = ContractView))
)]
async fn replace(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<ContractId>,
    Json(json): Json<Value>,
) -> Result<Json<ContractView>, ApiError> {
    let standing = app.pipeline.save_contract(Some(id), read_spec(&app, json)?).await?;
    Ok(Json(ContractView::new(standing, app.pipeline.now())))
}

/// Deletes a contract. Its verdicts stay.
#[utoipa::path(
    delete, path = "/contracts/{id}", tag = "contracts", operation_id = "delete_contract", params(("id" = u64, Path)),
    responses((status = 204, description = "It is gone."))
)]
async fn delete(
    _: Admin,
    State(app): State<App>,
    Path(id): Path<ContractId>,
) -> Result<StatusCode, ApiError> {
    app.pipeline.delete_contract(id).await?;
    Ok(StatusCode::NO_CONTENT)
}
