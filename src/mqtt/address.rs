//! Where the broker is, and how to log in to it.

use std::fmt;
use std::net::SocketAddr;
use std::sync::Arc;

use rumqttc::{TlsConfiguration, Transport};
use rustls::ClientConfig;
use url::{Host, Url};

use crate::model::Invalid;
use crate::settings::MqttSettings;
use crate::tls::{self, Trust};

#[derive(Clone)]
pub struct Login {
    pub username: String,
    pub password: String,
}

impl Login {
    pub fn from_settings(settings: &MqttSettings) -> Option<Self> {
        let username = settings.username.clone()?;
        Some(Self { username, password: settings.password.clone().unwrap_or_default() })
    }
}

/// Displays as a URL without the login.
#[derive(Clone)]
pub struct Address {
    pub host: String,
    pub port: u16,
    tls: Option<Arc<ClientConfig>>,
    pub login: Option<Login>,
    /// Where the certificates to trust are given.
    pub ca_setting: &'static str,
}

impl Address {
    pub fn local(socket: SocketAddr, login: Option<Login>) -> Self {
        Self {
            host: socket.ip().to_string(),
            port: socket.port(),
            tls: None,
            login,
            ca_setting: "ca_file",
        }
    }

    pub fn from_settings(url: &str, settings: &MqttSettings) -> Result<Self, Invalid> {
        let ca = settings.ca_file.as_deref().map(tls::read_ca_file).transpose()?;
        let login = (settings.username.clone(), settings.password.clone());
        Self::parse(url, login, ca.as_deref(), "ca_file")
    }

    /// A refusal never repeats `written`, which may hold a password.
    pub fn parse(
        written: &str,
        (username, password): (Option<String>, Option<String>),
        ca: Option<&[u8]>,
        ca_setting: &'static str,
    ) -> Result<Self, Invalid> {
        let refuse = |problem: &str| {
            let cure = "Write it as mqtt://HOST:1883, or as mqtts://HOST:8883 for TLS";
            Invalid::field("url", format!("The MQTT URL {problem}. {cure}."))
        };
        let scheme = if written.contains("://") { "" } else { "mqtt://" };
        let url = Url::parse(&format!("{scheme}{}", written.trim()))
            .map_err(|error| refuse(&format!("cannot be read: {error}")))?;
        let (secure, usual_port) = match url.scheme() {
            "mqtt" | "tcp" => (false, 1883),
            "mqtts" | "ssl" | "tls" => (true, 8883),
            _ => return Err(refuse("has a scheme that Sentinel does not speak")),
        };
        let host = match url.host().ok_or_else(|| refuse("names no host"))? {
            Host::Ipv6(address) => address.to_string(),
            host => host.to_string(),
        };
        if !secure && ca.is_some() {
            return Err(refuse(&format!("is not one for TLS, though `{ca_setting}` is set")));
        }
        let tls = secure.then(|| tls::client_config(ca.map_or(Trust::System, Trust::Only)));
        let tls = tls.transpose().map_err(|invalid| invalid.in_field(ca_setting))?.map(Arc::new);
        let in_url = |part: &str| Some(percent_decoded(part)).filter(|part| !part.is_empty());
        let password = password.or_else(|| in_url(url.password()?));
        let login = match username.or_else(|| in_url(url.username())) {
            Some(username) => Some(Login { username, password: password.unwrap_or_default() }),
            None if password.is_none() => None,
            None => {
                let message = "The MQTT `password` needs a `username`. Set both, or neither.";
                return Err(Invalid::field("username", message));
            }
        };
        Ok(Self { host, port: url.port().unwrap_or(usual_port), tls, login, ca_setting })
    }

    pub fn transport(&self) -> Transport {
        self.tls.clone().map_or(Transport::Tcp, |tls| Transport::Tls(TlsConfiguration::Rustls(tls)))
    }
}

fn percent_decoded(part: &str) -> String {
    // The decoder is one for forms, in which these three mean something else.
    let part = part.replace('+', "%2B").replace('&', "%26").replace('=', "%3D");
    form_urlencoded::parse(part.as_bytes()).map(|(text, _)| text).collect()
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.tls.is_some() { "mqtts" } else { "mqtt" };
        let (open, close) = if self.host.contains(':') { ("[", "]") } else { ("", "") };
        write!(f, "{scheme}://{open}{}{close}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Address, Invalid> {
        Address::parse(url, (None, None), None, "ca")
    }

    #[test]
    fn reads_the_usual_spellings() {
        for (written, meant) in [
            ("broker.lan", "mqtt://broker.lan:1883"),
            ("tcp://10.0.0.2:1884/", "mqtt://10.0.0.2:1884"),
            ("mqtts://[::1]", "mqtts://[::1]:8883"),
        ] {
            assert_eq!(parse(written).unwrap().to_string(), meant);
        }
    }

    #[test]
    fn a_login_in_the_url_is_used_and_never_shown() {
        let address = parse("mqtt://pi:a+b%40c&d@broker.lan").unwrap();
        assert_eq!(address.to_string(), "mqtt://broker.lan:1883");
        assert_eq!(address.login.unwrap().password, "a+b@c&d");
        for bad in ["ws://pi:hunter2@broker.lan", "mqtt://pi:hunter2@broker.lan:x"] {
            assert!(!parse(bad).err().unwrap().message.contains("hunter2"));
        }
    }
}
