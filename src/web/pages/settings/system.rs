//! The SD image's page: updates, the hardware's health, and restarting.

use askama::Template;
use axum::extract::{Multipart, State};
use axum::response::{IntoResponse, Redirect, Response};
use futures_util::StreamExt;

use crate::model::{Invalid, Time};
use crate::system::{self, Activity, Card, Readings};
use crate::web::pages::confirm::Confirmation;
use crate::web::pages::kit::{Clock, Form, Icon, Layout, Prose, Visit};
use crate::web::pages::live::Topic;
use crate::web::{ApiError, App, Upload};

pub const PAGE: &str = "/settings/system";

#[derive(Template)]
#[template(path = "settings/system.html")]
struct SystemPage<'a> {
    clock: &'a Clock,
    card: Card,
    readings: Readings,
    activity: Activity,
    last_under_voltage: Option<Time>,
    has_backup: bool,
    form: Form,
}

fn gigabytes(bytes: &u64) -> String {
    format!("{:.1} GB", *bytes as f64 / 1e9)
}

async fn page(visit: &Visit, form: Form) -> Result<Layout, ApiError> {
    let (system, status) = (&visit.app.system, form.status);
    let (card, readings) = (system.card().await?, system.readings());
    let activity = system.activity().borrow().clone();
    let last_under_voltage = visit.app.pipeline.store().last_time_of(system::UNDER_VOLTAGE);
    let has_backup = system.backup_path().exists();
    let clock = &visit.clock;
    let page = SystemPage { clock, card, readings, activity, last_under_voltage, has_backup, form };
    Ok(visit.live_page(Topic::Verdicts, "System", &page).status(status))
}

pub async fn show(visit: Visit) -> Result<Layout, ApiError> {
    page(&visit, Form::default()).await
}

pub async fn update(
    visit: Visit,
    upload: Upload,
    mut parts: Multipart,
) -> Result<Response, ApiError> {
    upload.allow(system::LARGEST_BUNDLE);
    let part = parts.next_field().await.ok().flatten();
    let verified = match part.filter(|part| part.file_name().is_some_and(|name| !name.is_empty())) {
        Some(mut bundle) => {
            let verified = visit.app.system.update(&mut bundle).await;
            // A browser that is cut off while it sends would not show the reason.
            while let Some(Ok(_)) = bundle.next().await {}
            verified
        }
        None => Err(Invalid::new("Choose a file first.").into()),
    };
    match verified {
        Ok(_) => Ok(Redirect::to(PAGE).into_response()),
        Err(error) => Ok(page(&visit, Form::default().refused(error)).await?.into_response()),
    }
}

pub async fn go_back(State(app): State<App>) -> Result<Redirect, ApiError> {
    Ok(app.system.go_back().await.map(|()| Redirect::to(PAGE))?)
}

pub async fn restart(State(app): State<App>) -> Result<Redirect, ApiError> {
    Ok(app.system.restart().await.map(|()| Redirect::to(PAGE))?)
}

pub async fn confirm_shut_down(visit: Visit) -> Result<Layout, ApiError> {
    let name = &visit.app.system.card().await?.host_name;
    let consequence = "Nothing is judged until you unplug the Pi and plug it in again.";
    Ok(Confirmation { verb: "Shut down", name, consequence, back: PAGE.into() }.page(&visit))
}

pub async fn shut_down(State(app): State<App>) -> Result<Redirect, ApiError> {
    Ok(app.system.shut_down().await.map(|()| Redirect::to(PAGE))?)
}
