//! The pages about contracts that are saved.

pub mod detail;
pub mod list;
pub mod pausing;
mod summary;

use axum::extract::State;
use axum::response::Response;

pub use self::summary::{Phase, Summary};
use super::confirm::Confirmation;
use super::kit::{Layout, Notice, Visit};
use crate::engine::ContractStatus;
use crate::model::ContractId;
use crate::pipeline::Refusal;
use crate::web::{ApiError, App, Path};

pub async fn find(app: &App, id: ContractId) -> Result<ContractStatus, ApiError> {
    app.pipeline.contract(id).await.map_err(|refusal| match refusal {
        Refusal::NotFound => ApiError::not_found("contract", id),
        other => other.into(),
    })
}

pub async fn confirm_delete(visit: Visit, Path(id): Path<ContractId>) -> Result<Layout, ApiError> {
    let name = find(&visit.app, id).await?.contract.spec.name;
    let consequence = "It will no longer be judged. Its past verdicts and all events are kept.";
    Ok(Confirmation::of_deleting(&name, consequence, format!("/contracts/{id}")).page(&visit))
}

pub async fn delete(
    State(app): State<App>,
    Path(id): Path<ContractId>,
) -> Result<Response, ApiError> {
    app.pipeline.delete_contract(id).await?;
    Ok(Notice::DELETED.redirect("/contracts"))
}
