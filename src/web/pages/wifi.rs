//! Choosing a Wi-Fi network, in Settings and on the set-up hotspot.

use askama::Template;
use axum::response::{IntoResponse, Redirect, Response};

use super::kit::{Form, Icon, Layout, Prose, Visit};
use super::settings::system::PAGE;
use crate::model::Invalid;
use crate::system::{Network, WifiLogin, countries};
use crate::web::{Admin, ApiError};

#[derive(Template)]
#[template(path = "wifi/choose.html")]
struct Choice {
    networks: Vec<(String, String)>,
    countries: Vec<(String, String)>,
    form: Form,
    is_hotspot: bool,
}

impl Choice {
    fn new(networks: &[Network], form: Form, is_hotspot: bool) -> Self {
        // In hexadecimal, as a browser would tidy the spaces in a name.
        let listed = networks.iter().map(|one| (hex::encode(&one.name), one.name.clone()));
        let blank = |label: &str| (String::new(), label.to_owned());
        let networks = listed.chain([blank("Another, named below")]).collect();
        let countries = [blank("Choose…")].into_iter().chain(countries()).collect();
        Self { networks, countries, form, is_hotspot }
    }
}

/// A name that is typed wins over the list.
fn login_in(form: &Form) -> WifiLogin {
    let listed = hex::decode(form.get("network")).unwrap_or_default();
    let name = form.filled("name").map_or_else(|| String::from_utf8_lossy(&listed), Into::into);
    let [password, country] = ["password", "country"].map(|name| form.get(name).to_owned());
    WifiLogin { name: name.into_owned(), password, country }
}

fn first_form(networks: &[Network], country: &str) -> Form {
    let mut form = Form::default();
    form.set("country", country);
    form.set("network", networks.first().map(|one| hex::encode(&one.name)).unwrap_or_default());
    form
}

/// Only for an admin, as a scan interrupts the radio.
pub async fn show(_: Admin, visit: Visit) -> Result<Layout, ApiError> {
    let system = &visit.app.system;
    let (card, networks) = (system.card().await?, system.networks().await?);
    let form = first_form(&networks, &card.wifi_country.unwrap_or_default());
    Ok(visit.page("Wi-Fi", &Choice::new(&networks, form, false)))
}

pub async fn join(visit: Visit, form: Form) -> Result<Response, ApiError> {
    let Err(error) = visit.app.system.join(&login_in(&form)) else {
        return Ok(Redirect::to(PAGE).into_response());
    };
    let page = Choice::new(&visit.app.system.networks().await?, form.refused(error), false);
    Ok(visit.page("Wi-Fi", &page).status(page.form.status).into_response())
}

/// What the set-up hotspot shows.
pub struct HotspotPage {
    pub networks: Vec<Network>,
    pub country: String,
    /// Why the latest attempt to join failed.
    pub problem: Option<String>,
    /// Where Sentinel will be once it has joined.
    pub host_name: String,
}

#[derive(Template)]
#[template(path = "wifi/joining.html")]
struct Joining<'a> {
    name: &'a str,
    host_name: &'a str,
}

impl HotspotPage {
    pub(in crate::web) fn show(&self) -> Response {
        let mut form = first_form(&self.networks, &self.country);
        form.refusal = self.problem.as_deref().map(Invalid::new);
        self.with(form)
    }

    /// The answer to a form, and the login's lines unless it is refused.
    pub(in crate::web) fn submit(&self, body: &[u8]) -> (Response, Option<String>) {
        let form = Form::parse(body);
        let login = login_in(&form);
        match login.lines() {
            Ok(lines) => {
                let page = Joining { name: &login.name, host_name: &self.host_name };
                (Layout::without_menu("Joining", &page).into_response(), Some(lines))
            }
            Err(wrong) => (self.with(form.refused(wrong)), None),
        }
    }

    fn with(&self, form: Form) -> Response {
        let page = Choice::new(&self.networks, form, true);
        Layout::without_menu("Wi-Fi", &page).status(page.form.status).into_response()
    }
}
