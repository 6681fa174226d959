//! The devices that have announced themselves, each watched with one click.

use askama::Template;
use axum::response::Response;

use super::kit::{Clock, Form, Icon, Layout, Notice, Visit};
use super::live::Topic;
use crate::devices::DeviceView;
use crate::web::ApiError;

#[derive(Template)]
#[template(path = "sensors/devices.html")]
struct DevicesPage<'a> {
    clock: &'a Clock,
    devices: Vec<DeviceView>,
    watched: usize,
}

pub async fn show(visit: Visit) -> Layout {
    let devices = visit.app.devices.list();
    let watched = devices.iter().filter(|device| device.watched).count();
    visit.live_page(
        Topic::Events,
        "Devices",
        &DevicesPage { clock: &visit.clock, devices, watched },
    )
}

pub async fn change(visit: Visit, form: Form) -> Result<Response, ApiError> {
    let devices = &visit.app.devices;
    match form.filled("stop") {
        Some(name) => devices.unwatch(name.to_owned()).await?,
        None => devices.watch(form.filled("watch").map(|name| vec![name.to_owned()])).await?,
    }
    let is_all = form.filled("stop").or(form.filled("watch")).is_none();
    Ok(Notice::SAVED.redirect(if is_all { "/contracts/suggestions" } else { "/devices" }))
}
