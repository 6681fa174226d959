//! The addresses and commands with which a device sends events.

use askama::Template;
use url::Url;

use crate::access::is_on_loopback;
use crate::web::pages::kit::Visit;

const MQTT_PORT: u16 = 1883;
const MQTTS_PORT: u16 = 8883;

#[derive(Template)]
#[template(path = "settings/connect.html")]
pub struct Connect {
    /// Sentinel's own address, as in `http://sentinel.local:5000`.
    pub origin: String,
    broker_host: String,
    broker_port: u16,
    /// The broker is the built-in one, and takes no connection from another machine.
    local_only: bool,
    prefix: String,
    username: Option<String>,
    password: Option<String>,
}

impl askama::filters::HtmlSafe for Connect {}

fn origin(visit: &Visit) -> String {
    let public_url = visit.app.pipeline.preferences().borrow().public_url.clone();
    public_url.map_or(format!("http://{}", visit.host), |url| url.trim_end_matches('/').to_owned())
}

/// The command that logs one event, with a button that copies it.
#[derive(Template)]
#[template(path = "settings/hook_line.html")]
pub struct HookLine {
    pub event_type: String,
    address: String,
}

impl askama::filters::HtmlSafe for HookLine {}

impl HookLine {
    pub fn of(visit: &Visit, token: &str, event_type: &str) -> Self {
        let encoded: String = form_urlencoded::byte_serialize(event_type.as_bytes()).collect();
        let address = format!(
            "{}/hook/{token}/{}",
            origin(visit),
            encoded.replace('+', "%20").replace("%3A", ":")
        );
        // It stands in single quotes in a shell.
        Self { event_type: event_type.to_owned(), address: address.replace('\'', "%27") }
    }

    pub fn token_name(&self) -> String {
        self.event_type.chars().take(40).collect()
    }
}

impl Connect {
    pub fn of(visit: &Visit, shows_secrets: bool) -> Self {
        let mqtt = &visit.app.settings.mqtt;
        let direct = format!("http://{}", visit.host);
        let own_host = Url::parse(&direct).ok().and_then(|url| url.host_str().map(str::to_owned));
        let chosen = visit.app.mqtt.choice().url;
        let broker = chosen.as_ref().or(mqtt.url.as_ref()).and_then(|url| {
            Url::parse(url).ok().filter(Url::has_host).or(Url::parse(&format!("mqtt://{url}")).ok())
        });
        let local_only = broker.is_none() && mqtt.builtin_listen.ip().is_loopback();
        let remote =
            broker.as_ref().filter(|url| !is_on_loopback(url.as_str())).and_then(Url::host_str);
        let broker_host = match (remote, own_host) {
            (Some(host), _) => host.to_owned(),
            (None, Some(host)) if !local_only => host,
            (None, _) => "localhost".to_owned(),
        };
        let port = |url: &Url| {
            url.port().unwrap_or(if matches!(url.scheme(), "mqtt" | "tcp") {
                MQTT_PORT
            } else {
                MQTTS_PORT
            })
        };
        Self {
            origin: origin(visit),
            broker_host,
            broker_port: broker.as_ref().map_or(mqtt.builtin_listen.port(), port),
            local_only,
            prefix: mqtt.prefix.clone(),
            username: mqtt.device_username.clone().filter(|_| chosen.is_none()),
            password: mqtt.device_password.clone().filter(|_| shows_secrets && chosen.is_none()),
        }
    }
}
