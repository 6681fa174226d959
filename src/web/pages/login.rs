//! First-run set-up, logging in and logging out.

use askama::Template;
use axum::extract::{RawQuery, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};

use super::kit::{Clock, Form, Icon, Layout, Prose, of_repair};
use super::settings::{zone_choices, zone_name};
use crate::access::{SHORTEST_PASSWORD, Setup};
use crate::web::{ApiError, App, Visitor};

#[derive(Template)]
#[template(path = "login.html")]
struct LoginPage {
    form: Form,
}

#[derive(Template)]
#[template(path = "setup.html")]
struct SetupPage {
    form: Form,
    /// Why this visitor cannot set the password.
    closed: Option<&'static str>,
    zones: Vec<(String, String)>,
    zone_fixed: bool,
}

fn login_page(app: &App, form: Form) -> Response {
    if !app.access.has_password() {
        return Redirect::to("/setup").into_response();
    }
    let status = form.status;
    Layout::without_menu("Log in", &LoginPage { form }).status(status).into_response()
}

pub async fn show_login(State(app): State<App>, RawQuery(query): RawQuery) -> Response {
    login_page(&app, Form::parse(query.unwrap_or_default().as_bytes()))
}

pub async fn log_in(State(app): State<App>, visitor: Visitor, form: Form) -> Response {
    match app.access.log_in(visitor.address, form.get("password")).await {
        Ok(key) => visitor.enter(&key, form.filled("next")),
        Err(error) => login_page(&app, form.refused(error)),
    }
}

pub async fn log_out(State(app): State<App>, visitor: Visitor) -> Result<Response, ApiError> {
    visitor.leave(&app).await
}

fn setup_page(app: &App, visitor: &Visitor, mut form: Form) -> Response {
    if form.filled("time_zone").is_none() {
        form.set("time_zone", zone_name(app));
    }
    let closed = app.access.setup(visitor.address).refusal();
    let status = if closed.is_some() { StatusCode::FORBIDDEN } else { form.status };
    let page = SetupPage {
        closed,
        zones: zone_choices(form.get("time_zone")),
        zone_fixed: app.pipeline.fixed_preferences().time_zone.is_some(),
        form,
    };
    let clock = Clock { now: app.pipeline.now(), zone: app.pipeline.zone() };
    let repair = of_repair(app.pipeline.store(), &clock).filter(|_| closed.is_none());
    Layout::without_menu("Set up", &page).with_banner(repair).status(status).into_response()
}

pub async fn show_setup(State(app): State<App>, visitor: Visitor) -> Response {
    match app.access.setup(visitor.address) {
        Setup::Done => Redirect::to("/").into_response(),
        _ => setup_page(&app, &visitor, Form::default()),
    }
}

pub async fn set_up(State(app): State<App>, visitor: Visitor, form: Form) -> Response {
    let (password, confirm) = (form.get("password"), form.get("confirm"));
    match app.access.set_up(visitor.address, password, confirm, form.filled("time_zone")).await {
        Ok(key) => visitor.enter(&key, None),
        Err(error) => setup_page(&app, &visitor, form.refused(error)),
    }
}
