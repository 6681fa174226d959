//! Suggested contracts, each accepted or dismissed with one click.

use askama::Template;
use axum::response::Response;

use super::kit::{Form, Icon, Layout, Notice, RuleText, Visit};
use crate::model::text::counted;
use crate::model::{ContractSpec, Invalid};
use crate::web::ApiError;
use crate::web::suggestions::{self, Offer, Offers};

/// On a page that is about something else.
const MOST_SHOWN: usize = 3;

/// Rows of offers, whose buttons lead `back` to the page that shows them.
#[derive(Template)]
#[template(path = "contracts/offers.html")]
pub struct OfferList {
    offers: Offers,
    most: usize,
    back: String,
}

impl askama::filters::HtmlSafe for OfferList {}

impl OfferList {
    /// The first few, as a card that is nothing when there are none.
    pub async fn card(visit: &Visit) -> Self {
        Self {
            offers: suggestions::at_a_glance(&visit.app).await,
            most: MOST_SHOWN,
            back: visit.here(),
        }
    }
}

#[derive(Template)]
#[template(path = "contracts/suggestions.html")]
struct SuggestionsPage {
    list: OfferList,
}

pub async fn show(visit: Visit) -> Result<Layout, ApiError> {
    let offers = suggestions::offers(&visit.app).await?;
    let list = OfferList { most: offers.len(), offers, back: visit.here() };
    Ok(visit.page("Suggestions", &SuggestionsPage { list }))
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
    Ok(Notice::SAVED.redirect(form.filled("back").unwrap_or("/contracts/suggestions")))
}

fn json_of(offer: &Offer) -> String {
    serde_json::json!(offer.contract).to_string()
}
