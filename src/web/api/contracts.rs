//! Contracts.

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::engine::{ContractStatus, DeviceStatus};
use crate::language::{self, Advice};
use crate::model::{Contract, ContractId, ContractSpec, ContractState, Invalid, Time, VerdictKind};
use crate::web::extract::in_local_zone;
use crate::web::{Admin, ApiError, App, Json, Page, Paging, Path, Query, Reader, created, notes};

pub fn routes() -> OpenApiRouter<App> {
    OpenApiRouter::default()
        .routes(routes!(list, create))
        .routes(routes!(get, replace, delete))
        .routes(routes!(devices))
        .routes(routes!(forget_device))
}

/// A contract as it stands. It can be edited and sent back whole.
#[derive(Serialize, ToSchema)]
struct ContractView {
    #[serde(flatten)]
    contract: Contract,
    kind: VerdictKind,
    state: ContractState,
    /// It was violated, and the trouble is still there.
    ongoing: bool,
    /// When the ongoing trouble began.
    since: Option<Time>,
    /// Its next check, or the end of its wait.
    due: Option<Time>,
    /// The rule in plain English.
    reading: String,
    /// What is sound in the rule, but probably not meant. Not in lists.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    notes: Vec<String>,
}

impl ContractView {
    async fn with_notes(app: &App, status: ContractStatus) -> Result<Self, ApiError> {
        let notes = notes::of(app, status.contract.spec.clone()).await?;
        Ok(Self { notes: notes.iter().map(Advice::to_string).collect(), ..status.into() })
    }
}

/// One device of a contract with `FOR EACH`.
#[derive(Serialize, ToSchema)]
#[schema(as = ContractDevice)]
struct DeviceView {
    device: String,
    state: ContractState,
    ongoing: bool,
    since: Option<Time>,
    due: Option<Time>,
}

impl From<ContractStatus> for ContractView {
    fn from(ContractStatus { contract, kind, state, status }: ContractStatus) -> Self {
        let rule = language::parse(&contract.spec.conditions);
        let reading = rule.map(|rule| language::reading(&rule, contract.spec.frequency));
        let (ongoing, since, due) = (status.ongoing(), status.since, status.due);
        Self {
            contract,
            kind,
            state,
            ongoing,
            since,
            due,
            reading: reading.unwrap_or_default(),
            notes: Vec::new(),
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
    let page = Page::by_id(app.pipeline.contracts().await?, &paging, |one| one.contract.id)?;
    let items = page.items.into_iter().map(ContractView::from).collect();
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
    let saved = app.pipeline.save_contract(None, read_spec(&app, json)?).await?;
    Ok(created(ContractView::with_notes(&app, saved).await?))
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
    ContractView::with_notes(&app, app.pipeline.contract(id).await?).await.map(Json)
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
    let saved = app.pipeline.save_contract(Some(id), read_spec(&app, json)?).await?;
    ContractView::with_notes(&app, saved).await.map(Json)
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

/// Lists the devices of a contract with `FOR EACH`, all at once and by name.
#[utoipa::path(
    get, path = "/contracts/{id}/devices", tag = "contracts", operation_id = "list_contract_devices", params(("id" = u64, Path)),
    responses((status = 200, description = "Its devices.", body = Page<DeviceView>))
)]
async fn devices(
    _: Reader,
    State(app): State<App>,
    Path(id): Path<ContractId>,
) -> Result<Json<Page<DeviceView>>, ApiError> {
    let view = |DeviceStatus { device, state, status }| DeviceView {
        device: device.into(),
        state,
        ongoing: status.ongoing(),
        since: status.since,
        due: status.due,
    };
    Ok(Json(Page {
        items: app.pipeline.devices(id).await?.into_iter().map(view).collect(),
        next: None,
    }))
}

/// Forgets a device. It joins again with its next event.
#[utoipa::path(
    delete, path = "/contracts/{id}/devices/{name}", tag = "contracts", operation_id = "forget_contract_device",
    params(("id" = u64, Path), ("name" = String, Path)),
    responses((status = 204, description = "It is forgotten."))
)]
async fn forget_device(
    _: Admin,
    State(app): State<App>,
    Path((id, name)): Path<(ContractId, String)>,
) -> Result<StatusCode, ApiError> {
    app.pipeline.forget_device(id, name).await?;
    Ok(StatusCode::NO_CONTENT)
}
