//! Preferences, the password, tokens, and how to connect a device.

mod connect;
pub mod data;
pub mod system;

use askama::Template;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde_json::json;

use self::connect::Connect;
pub use self::connect::HookLine;
use super::confirm::Confirmation;
use super::kit::{Clock, Form, Icon, Layout, Notice, Prose, Visit, counted};
use crate::access::{NewToken, Scope, Token};
use crate::model::{ClockRange, Invalid, Preferences, QuietHours, fields_of, from_json_value};
use crate::web::{ApiError, App, Path, Visitor};

const SCOPES: &[(&str, &str)] = &[
    ("ingest", "Ingest: send events"),
    ("read", "Read: look at everything"),
    ("admin", "Admin: change anything"),
];

#[derive(Template)]
#[template(path = "settings/page.html")]
struct SettingsPage<'a> {
    app: &'a App,
    clock: &'a Clock,
    fixed: &'a Preferences,
    zones: Vec<(String, String)>,
    preferences: Form,
    password: Form,
    token: Form,
    tokens: Vec<Token>,
    new_token: Option<(NewToken, HookLine)>,
    connect: Connect,
    logged_in: bool,
}

/// The one form that has just been sent.
#[derive(Default)]
struct Sent {
    preferences: Option<Form>,
    password: Form,
    token: Form,
    new_token: Option<(NewToken, HookLine)>,
}

pub fn zone_name(app: &App) -> String {
    app.pipeline.zone().iana_name().unwrap_or("UTC").to_owned()
}

/// Every `Area/City`, and `chosen` even when it is not one.
pub fn zone_choices(chosen: &str) -> Vec<(String, String)> {
    let names = jiff::tz::db().available().map(|name| name.to_string());
    let is_place = |name: &String| name.contains('/') && name.starts_with(char::is_uppercase);
    let mut names: Vec<String> =
        names.filter(is_place).chain(["UTC".into(), chosen.into()]).collect();
    names.sort();
    names.dedup();
    names.into_iter().map(|name| (name.clone(), name.replace('_', " "))).collect()
}

fn page(visit: &Visit, visitor: &Visitor, sent: Sent) -> Layout {
    let app = &visit.app;
    // A token that may only read opens this page too, and must find no secret on it.
    let is_admin = visitor.caller.as_ref().is_some_and(|caller| caller.scope == Scope::Admin);
    let preferences = sent.preferences.unwrap_or_else(|| preferences_form(app, is_admin));
    let status = preferences.status.max(sent.password.status).max(sent.token.status);
    let page = SettingsPage {
        app,
        clock: &visit.clock,
        fixed: app.pipeline.fixed_preferences(),
        zones: zone_choices(preferences.get("time_zone")),
        preferences,
        password: sent.password,
        token: sent.token,
        tokens: if is_admin { app.access.tokens() } else { Vec::new() },
        new_token: sent.new_token,
        connect: Connect::of(visit, is_admin),
        logged_in: visitor.caller.as_ref().is_some_and(|caller| caller.is_session()),
    };
    visit.page("Settings", &page).status(status)
}

fn preferences_form(app: &App, is_admin: bool) -> Form {
    let mut preferences = app.pipeline.preferences().borrow().clone();
    preferences.heartbeat_url.take_if(|_| !is_admin);
    let mut form = Form::from_json(&json!(preferences));
    form.set("time_zone", zone_name(app));
    if let Some(QuietHours(hours)) = preferences.quiet_hours {
        form.set("quiet_hours", ClockRange::clock(hours.start));
        form.set("quiet_until", ClockRange::clock(hours.end));
    }
    form
}

pub async fn show(visit: Visit, visitor: Visitor) -> Layout {
    page(&visit, &visitor, Sent::default())
}

/// What is fixed elsewhere, or is not in the form, keeps its stored value.
fn preferences_in(form: &Form, app: &App) -> Result<Preferences, Invalid> {
    let fixed = json!(app.pipeline.fixed_preferences());
    let mut fields = json!(app.pipeline.stored_preferences());
    for &name in fields_of::<Preferences>().iter().filter(|name| fixed[name].is_null()) {
        let hours = || format!("{}-{}", form.get(name), form.get("quiet_until"));
        fields[name] = match name {
            "home_assistant_discovery" => form.is_on(name).into(),
            _ if form.all(name).next().is_none() => continue,
            "quiet_hours" => {
                form.filled(name).or(form.filled("quiet_until")).map(|_| hours()).into()
            }
            _ => form.filled(name).into(),
        };
    }
    from_json_value(fields)
}

pub async fn save_preferences(visit: Visit, visitor: Visitor, form: Form) -> Response {
    let app = &visit.app;
    let saved = async {
        Ok::<_, ApiError>(app.pipeline.save_preferences(preferences_in(&form, app)?).await?)
    };
    match saved.await {
        Ok(()) => Notice::SAVED.redirect("/settings"),
        Err(error) => {
            let sent = Sent { preferences: Some(form.refused(error)), ..Sent::default() };
            page(&visit, &visitor, sent).into_response()
        }
    }
}

pub async fn change_password(visit: Visit, visitor: Visitor, form: Form) -> Response {
    let [current, password, confirm] =
        ["current", "password", "confirm"].map(|name| form.get(name));
    match visit.app.access.change_password(visitor.address, current, password, confirm).await {
        Ok(key) => visitor.enter(&key, Some(&Notice::PASSWORD.on("/settings"))),
        Err(error) => {
            page(&visit, &visitor, Sent { password: form.refused(error), ..Sent::default() })
                .into_response()
        }
    }
}

/// Answers with the page itself, because the secret is shown this once and is in no address.
pub async fn create_token(visit: Visit, visitor: Visitor, form: Form) -> Layout {
    let created = async {
        let spec = from_json_value(form.to_json(&["name", "scope"]).into())?;
        Ok::<_, ApiError>(visit.app.access.create_token(spec).await?)
    };
    let sent = match created.await {
        Ok(token) => {
            let line = HookLine::of(
                &visit,
                &token.secret,
                form.filled("event_type").unwrap_or("exercise"),
            );
            Sent { new_token: Some((token, line)), ..Sent::default() }
        }
        Err(error) => Sent { token: form.refused(error), ..Sent::default() },
    };
    page(&visit, &visitor, sent)
}

pub async fn confirm_revoke(
    visit: Visit,
    _: crate::web::Admin,
    Path(id): Path<u64>,
) -> Result<Layout, ApiError> {
    let token = visit.app.access.tokens().into_iter().find(|token| token.id == id);
    let token = token.ok_or_else(|| ApiError::not_found("token", id))?;
    let consequence = "Whatever uses this token will be refused from now on.";
    let back = "/settings#tokens".to_owned();
    Ok(Confirmation { verb: "Revoke", name: &token.name, consequence, back }.page(&visit))
}

pub async fn revoke(State(app): State<App>, Path(id): Path<u64>) -> Result<Response, ApiError> {
    app.access.delete_token(id).await?;
    Ok(Notice::REVOKED.redirect("/settings"))
}
