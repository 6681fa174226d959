//! The frame around every page.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Response};

use super::banner::Banner;
use super::{Icon, Prose};
use crate::web::{ApiError, assets};

struct Link {
    path: &'static str,
    icon: &'static str,
    name: &'static str,
}

impl Link {
    const fn new(path: &'static str, icon: &'static str, name: &'static str) -> Self {
        Self { path, icon, name }
    }

    fn leads_to(&self, path: &str) -> bool {
        let section = match path.split('/').nth(1).unwrap_or_default() {
            "sensors" | "broker" => "devices",
            "verdicts" => "violations",
            section => section,
        };
        !path.is_empty() && self.path[1..] == *section
    }
}

const MENUS: [(&str, &[Link]); 2] = [
    (
        "daily",
        &[
            Link::new("/", "home", "Dashboard"),
            Link::new("/contracts", "contract", "Contracts"),
            Link::new("/events", "pulse", "Events"),
            Link::new("/violations", "flag", "Violations"),
        ],
    ),
    (
        "upkeep",
        &[
            Link::new("/devices", "sensor", "Devices"),
            Link::new("/notifications", "bell", "Notifications"),
            Link::new("/settings", "sliders", "Settings"),
        ],
    ),
];

#[derive(Template, Default)]
#[template(path = "layout.html")]
pub struct Layout {
    title: String,
    body: String,
    status: StatusCode,
    /// For someone who is not logged in.
    no_menu: bool,
    pub(super) path: String,
    pub(super) banners: Vec<Banner>,
    pub(super) notice: Option<&'static str>,
    pub(super) stream: Option<String>,
}

impl Layout {
    pub(super) fn new(title: &str, body: &dyn askama::DynTemplate) -> Self {
        // A refusal stands above the fields whose labels it uses, and a first drawing gathers those.
        let again = |first: String| {
            if first.contains("data-refusal") { body.dyn_render() } else { Ok(first) }
        };
        let (status, body) = match body.dyn_render().and_then(again) {
            Ok(body) => (StatusCode::OK, body),
            Err(error) => {
                tracing::error!("The page \"{title}\" could not be drawn: {error}");
                (StatusCode::INTERNAL_SERVER_ERROR, "This page could not be drawn.".to_owned())
            }
        };
        Self { title: title.to_owned(), body, status, ..Self::default() }
    }

    pub fn without_menu(title: &str, body: &dyn askama::DynTemplate) -> Self {
        Self { no_menu: true, ..Self::new(title, body) }
    }

    pub fn with_banner(mut self, banner: Option<Banner>) -> Self {
        self.banners.extend(banner);
        self
    }

    pub fn status(self, status: StatusCode) -> Self {
        Self { status: self.status.max(status), ..self }
    }
}

impl IntoResponse for Layout {
    fn into_response(self) -> Response {
        (self.status, Html(self.to_string())).into_response()
    }
}

#[derive(Template)]
#[template(path = "error.html")]
struct Failure<'a> {
    title: &'a str,
    message: &'a str,
}

pub fn error_page(error: &ApiError) -> Response {
    let title = match error.status {
        StatusCode::NOT_FOUND => "Nothing here",
        StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => "Not allowed",
        _ => "That did not work",
    };
    let page = Failure { title, message: &error.reason.message };
    Layout::new(title, &page).status(error.status).into_response()
}

#[derive(Template)]
#[template(path = "retired.html")]
struct Retired<'a> {
    explanation: &'a str,
}

/// All that an appliance shows once it has moved to another.
pub fn retired_page(explanation: &str) -> Response {
    Layout::without_menu("Moved", &Retired { explanation }).status(StatusCode::GONE).into_response()
}
