//! Which broker to use: the one named, one found on this machine, or the built-in one.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};

use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

use super::address::{Address, Login};
use crate::model::Invalid;
use crate::settings::MqttSettings;
use crate::tasks::Tasks;

const DEVICE_USERNAME: &str = "device";

pub enum Location {
    Named(Address),
    Local {
        listen: SocketAddr,
        /// For a broker that is already there.
        login: Option<Login>,
        /// What the built-in broker asks of everyone.
        device_login: Option<Login>,
    },
}

#[derive(Clone)]
pub struct Found {
    pub address: Address,
    /// Where the built-in broker listens, if it was started.
    pub builtin: Option<SocketAddr>,
}

impl Location {
    pub fn new(settings: &MqttSettings) -> Result<Self, Invalid> {
        if let Some(url) = &settings.url {
            return Address::from_settings(url, settings).map(Self::Named);
        }
        let password = settings.device_password.clone().filter(|password| !password.is_empty());
        let device_login = password.map(|password| Login {
            username: settings.device_username.as_deref().unwrap_or(DEVICE_USERNAME).to_owned(),
            password,
        });
        let listen = settings.builtin_listen;
        if device_login.is_none() && !listen.ip().is_loopback() {
            let message = format!(
                "The built-in broker would be open to the network on {listen}. \
                 Set `device_password` under [mqtt], or listen on 127.0.0.1."
            );
            return Err(Invalid::field("builtin_listen", message));
        }
        Ok(Self::Local { listen, login: Login::from_settings(settings), device_login })
    }

    /// A built-in broker that this starts runs until `client_gone`.
    pub async fn find(&self, tasks: &Tasks, client_gone: CancellationToken) -> Found {
        let (listen, login, device_login) = match self {
            Self::Named(address) => return Found { address: address.clone(), builtin: None },
            Self::Local { listen, login, device_login } => (*listen, login, device_login),
        };
        if TcpStream::connect(reachable(listen)).await.is_err() {
            match start_builtin(listen, device_login.clone(), tasks, client_gone).await {
                Ok(bound) => {
                    tracing::info!("Started the built-in MQTT broker on {bound}");
                    let address = Address::local(reachable(bound), device_login.clone());
                    return Found { address, builtin: Some(bound) };
                }
                Err(cause) => tracing::error!(
                    "The built-in MQTT broker cannot start on {listen}: {cause}. \
                     Start a broker there, or name one with --mqtt-url."
                ),
            }
        }
        Found { address: Address::local(reachable(listen), login.clone()), builtin: None }
    }
}

#[cfg(feature = "broker")]
use super::builtin::start as start_builtin;

#[cfg(not(feature = "broker"))]
async fn start_builtin(
    _: SocketAddr,
    _: Option<Login>,
    _: &Tasks,
    _: CancellationToken,
) -> Result<SocketAddr, String> {
    Err("this build leaves out the `broker` feature".to_owned())
}

/// Loopback stands in for "every interface".
fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        _ if !listen.ip().is_unspecified() => listen,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, listen.port()).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::settings::Settings;

    #[test]
    fn the_built_in_broker_leaves_loopback_only_with_a_password() {
        let location = |more: &str| {
            let toml = format!("[mqtt]\nbuiltin_listen = \"0.0.0.0:18830\"\n{more}");
            Location::new(&Settings::from_toml(&toml).unwrap().mqtt)
        };
        assert_eq!(location("").err().unwrap().field.as_deref(), Some("builtin_listen"));
        assert!(location("device_password = \"correct horse\"").is_ok());
    }
}
