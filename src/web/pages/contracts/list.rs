//! The list of contracts, which can be searched and filtered.

use askama::Template;

use super::{Phase, Summary};
use crate::engine::{ContractStatus, RECIPES, Recipe};
use crate::web::ApiError;
use crate::web::pages::kit::{Form, Icon, Layout, Visit, counted};
use crate::web::pages::live::Topic;

const PAGE_SIZE: usize = 50;
/// A shorter list needs no search, and no changes in bulk.
const SEARCHED_FROM: usize = 9;
const FILTERS: [(&str, &str); 5] = [
    ("", "In any state"),
    ("violated", "Violated"),
    ("waiting", "Waiting"),
    ("fine", "Fine"),
    ("paused", "Paused or ended"),
];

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

/// Whether a contract fits the `q` and the `state` that were asked for.
pub fn fits(asked: &Form, one: &ContractStatus) -> bool {
    let (spec, phase) = (&one.contract.spec, Phase::of(one));
    let text = format!("{} {}", spec.name, spec.conditions).to_lowercase();
    let state = match phase {
        Phase::Violated => "violated",
        Phase::Waiting => "waiting",
        _ if phase.is_active() => "fine",
        _ => "paused",
    };
    asked.get("q").to_lowercase().split_whitespace().all(|word| text.contains(word))
        && asked.filled("state").is_none_or(|wanted| wanted == state)
}

pub async fn show(visit: Visit) -> Result<Layout, ApiError> {
    let mut contracts = visit.app.pipeline.contracts().await?;
    let total = contracts.len();
    contracts.retain(|one| fits(&visit.query, one));
    let found = contracts.len();
    let pages = found.div_ceil(PAGE_SIZE).max(1);
    let number = visit.query.number("page")?.unwrap_or(1_usize).clamp(1, pages);
    let shown = contracts.into_iter().rev().skip((number - 1) * PAGE_SIZE).take(PAGE_SIZE);
    let link = |number: usize| visit.link("page", &number.to_string());
    let page = ListPage {
        visit: &visit,
        total,
        found,
        contracts: Summary::with_strips(&visit, shown)
            .await?
            .into_iter()
            .map(Summary::with_rule)
            .collect(),
        previous: (number > 1).then(|| link(number - 1)),
        next: (number < pages).then(|| link(number + 1)),
        recipes: RECIPES,
    };
    Ok(visit.live_page(Topic::Verdicts, "Contracts", &page))
}
