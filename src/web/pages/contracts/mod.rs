//! The list of contracts, and pausing and deleting one.

pub mod detail;
mod summary;

use askama::Template;
use axum::extract::State;
use axum::response::Response;

pub use self::summary::{Phase, Summary};
use super::confirm::Confirmation;
use super::kit::{Form, Icon, Layout, Notice, Visit, counted};
use super::live::Topic;
use crate::engine::{ContractStatus, RECIPES, Recipe};
use crate::model::ContractId;
use crate::pipeline::Refusal;
use crate::web::{ApiError, App, Path};

const PAGE_SIZE: usize = 50;
/// A shorter list needs no search box.
const SEARCHED_FROM: usize = 9;

#[derive(Template)]
#[template(path = "contracts/list.html")]
struct ListPage<'a> {
    visit: &'a Visit,
    total: usize,
    found: usize,
    contracts: Vec<Summary>,
    previous: Option<String>,
    next: Option<String>,
    recipes: &'static [Recipe],
}

pub async fn find(app: &App, id: ContractId) -> Result<ContractStatus, ApiError> {
    app.pipeline.contract(id).await.map_err(|refusal| match refusal {
        Refusal::NotFound => ApiError::not_found("contract", id),
        other => other.into(),
    })
}

pub async fn list(visit: Visit) -> Result<Layout, ApiError> {
    let mut contracts = visit.app.pipeline.contracts().await?;
    let total = contracts.len();
    if let Some(sought) = visit.query.filled("q").map(str::to_lowercase) {
        contracts.retain(|ContractStatus { contract, .. }| {
            let texts = [&contract.spec.name, &contract.spec.conditions];
            texts.iter().any(|text| text.to_lowercase().contains(&sought))
        });
    }
    let found = contracts.len();
    let pages = found.div_ceil(PAGE_SIZE).max(1);
    let number = visit.query.number("page")?.unwrap_or(1_usize).clamp(1, pages);
    let shown = contracts.into_iter().rev().skip((number - 1) * PAGE_SIZE).take(PAGE_SIZE);
    let link = |number: usize| visit.link("page", &number.to_string());
    let page = ListPage {
        visit: &visit,
        total,
        found,
        contracts: shown.map(|one| Summary::new(one, &visit.clock).with_rule()).collect(),
        previous: (number > 1).then(|| link(number - 1)),
        next: (number < pages).then(|| link(number + 1)),
        recipes: RECIPES,
    };
    Ok(visit.live_page(Topic::Verdicts, "Contracts", &page))
}

pub async fn set_enabled(
    State(app): State<App>,
    Path(id): Path<ContractId>,
    form: Form,
) -> Result<Response, ApiError> {
    let mut spec = find(&app, id).await?.contract.spec;
    spec.enabled = form.is_on("enabled");
    let notice = if spec.enabled { Notice::RESUMED } else { Notice::PAUSED };
    app.pipeline.save_contract(Some(id), spec).await?;
    Ok(notice.redirect(form.get("back")))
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
