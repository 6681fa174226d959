//! Choosing the broker, with a test that says what is wrong.

use askama::Template;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use super::kit::{Form, Icon, Layout, Notice, Prose, State, Tone, Visit};
use super::live::Topic;
use crate::mqtt::BrokerChoice;
use crate::web::api::broker::{choice_in, try_broker};
use crate::web::{Admin, ApiError, App};

#[derive(Template)]
#[template(path = "sensors/broker.html")]
struct BrokerPage {
    form: Form,
    standing: (State, String),
    is_fixed: bool,
    has_password: bool,
    works: bool,
}

/// How the connection is doing, in a word and a sentence.
pub fn standing(app: &App) -> (State, String) {
    let status = app.mqtt.status();
    let broker = if status.builtin.is_some() { "the built-in broker" } else { &status.broker };
    match (status.connected, status.last_error) {
        (true, None) => (State::new(Tone::Good, "Connected"), format!("Connected to {broker}.")),
        (true, Some(error)) => (State::new(Tone::Warn, "Connected, with a fault"), error),
        (false, None) => (State::new(Tone::Busy, "Connecting"), "Connecting.".to_owned()),
        (false, Some(error)) => (State::new(Tone::Bad, "Not connected"), error),
    }
}

fn page(visit: &Visit, form: Form, works: bool) -> Layout {
    let (app, status) = (&visit.app, form.status);
    let (is_fixed, has_password) =
        (app.settings.mqtt.is_fixed, app.mqtt.choice().password.is_some());
    let page = BrokerPage { form, standing: standing(app), is_fixed, has_password, works };
    visit.live_page(Topic::Verdicts, "Broker", &page).status(status)
}

pub async fn show(_: Admin, visit: Visit) -> Layout {
    let choice = BrokerChoice { password: None, ..visit.app.mqtt.choice() };
    page(&visit, Form::from_json(&json!(choice)), false)
}

/// A broker that fails its test is not saved, since the one in use may work.
pub async fn submit(visit: Visit, form: Form) -> Response {
    let is_test = form.has("step", "test");
    let done = async {
        let mut fields = form.to_json(&["url", "username", "ca"]);
        if !form.get("password").is_empty() {
            fields.insert("password".to_owned(), form.get("password").into());
        }
        if form.has("step", "default") {
            fields.clear();
        }
        let choice = choice_in(fields)?;
        if is_test || choice.url.is_some() {
            try_broker(&visit.app, choice.clone()).await?;
        }
        if !is_test {
            visit.app.mqtt.choose(choice).await?;
        }
        Ok::<_, ApiError>(())
    };
    match done.await {
        Ok(()) if is_test => page(&visit, form, true).into_response(),
        Ok(()) => Notice::SAVED.redirect("/broker"),
        Err(error) => page(&visit, form.refused(error), false).into_response(),
    }
}
