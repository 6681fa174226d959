//! Where a message's buttons lead. Mail scanners follow links, so only a POST acts.

use askama::Template;
use axum::extract::State;
use axum::http::header::ACCESS_CONTROL_ALLOW_ORIGIN;
use axum::response::IntoResponse;

use super::kit::{Icon, Layout};
use crate::notify::{Deed, Offer};
use crate::web::{ApiError, App, Path};

#[derive(Template)]
#[template(path = "answer.html")]
struct AnswerPage {
    offer: Offer,
    is_done: bool,
}

fn page(offer: Offer, is_done: bool) -> Layout {
    Layout::without_menu(offer.deed.label(), &AnswerPage { offer, is_done })
}

pub async fn ask(State(app): State<App>, Path(token): Path<String>) -> Result<Layout, ApiError> {
    Ok(page(app.notifier.offer_of(&token)?, false))
}

/// ntfy's web app sends this from its own origin, and must be able to see that it worked.
pub async fn act(State(app): State<App>, Path(token): Path<String>) -> impl IntoResponse {
    let pressed = app.notifier.press(token).await.map_err(ApiError::from);
    ([(ACCESS_CONTROL_ALLOW_ORIGIN, "*")], pressed.map(|offer| page(offer, true)))
}
