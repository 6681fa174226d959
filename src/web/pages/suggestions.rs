//! Suggested contracts, each accepted or dismissed with one click.

use askama::Template;
use axum::response::Response;

use super::kit::{Form, Icon, Layout, Notice, RuleText, Visit};
use crate::model::text::counted;
use crate::model::{ContractSpec, Invalid};
use crate::web::ApiError;
use crate::web::suggestions::{self, Offer};

#[derive(Template)]
#[template(path = "contracts/suggestions.html")]
struct SuggestionsPage {
    offers: Vec<Offer>,
}

pub async fn show(visit: Visit) -> Result<Layout, ApiError> {
    Ok(visit
        .page("Suggestions", &SuggestionsPage { offers: suggestions::offers(&visit.app).await? }))
}

/// Saves the contract as it was shown, although its figures may have moved since.
pub async fn answer(visit: Visit, form: Form) -> Result<Response, ApiError> {
    if let Some(key) = form.filled("dismiss") {
        suggestions::dismiss(&visit.app, key).await?;
    } else {
        let json = serde_json::from_str(form.get("contract"))
            .map_err(|_| Invalid::new("That is no suggestion. Open the page again."))?;
        visit.app.pipeline.save_contract(None, ContractSpec::from_json(json)?).await?;
    }
    Ok(Notice::SAVED.redirect("/contracts/suggestions"))
}

fn json_of(offer: &Offer) -> String {
    serde_json::json!(offer.contract).to_string()
}
