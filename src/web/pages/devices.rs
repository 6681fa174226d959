//! The devices that have announced themselves, each watched with one click.

use askama::Template;
use axum::response::Response;

use super::kit::{Clock, Form, Icon, Layout, Notice, Visit};
use super::live::Topic;
use super::suggestions::OfferList;
use crate::devices::DeviceView;
use crate::web::ApiError;

#[derive(Template)]
#[template(path = "sensors/devices.html")]
struct DevicesPage<'a> {
    clock: &'a Clock,
    devices: Vec<DeviceView>,
    unwatched: usize,
    offers: OfferList,
}

pub async fn show(visit: Visit) -> Layout {
    let (devices, (_, unwatched)) = (visit.app.devices.list(), visit.app.devices.counts());
    let offers = OfferList::card(&visit).await;
    let page = DevicesPage { clock: &visit.clock, devices, unwatched, offers };
    visit.live_page(Topic::Devices, "Devices", &page)
}

pub async fn change(visit: Visit, form: Form) -> Result<Response, ApiError> {
    let devices = &visit.app.devices;
    match form.filled("stop") {
        Some(name) => devices.unwatch(name.to_owned()).await?,
        None => devices.watch(form.filled("watch").map(|name| vec![name.to_owned()])).await?,
    }
    Ok(Notice::SAVED.redirect(form.filled("back").unwrap_or("/devices")))
}
