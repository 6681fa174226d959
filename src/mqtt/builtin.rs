//! The built-in broker, for a machine that has none.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use mqtt5::broker::auth::{AuthProvider, AuthResult};
use mqtt5::broker::config::{StorageBackend, StorageConfig};
use mqtt5::broker::{BrokerConfig, MqttBroker};
use mqtt5::packet::connect::ConnectPacket;
use mqtt5::protocol::v5::reason_codes::ReasonCode;
use ring::digest::{SHA256, digest};
use tokio_util::sync::CancellationToken;

use super::address::Login;
use super::wire::{LARGEST_PACKET, RECEIVE_MAXIMUM};
use crate::tasks::Tasks;

const WRONG_PASSWORD_DELAY: Duration = Duration::from_secs(1);

/// Gives the address that it listens on. It outlasts Sentinel's own client, whose goodbye it carries.
pub async fn start(
    listen: SocketAddr,
    login: Option<Login>,
    tasks: &Tasks,
    client_gone: CancellationToken,
) -> Result<SocketAddr, String> {
    let mut broker = MqttBroker::with_config(config(listen)).await.map_err(|e| e.to_string())?;
    if let Some(login) = login {
        broker = broker.with_auth_provider(Arc::new(OneLogin(login)));
    }
    let bound = broker.local_addr().unwrap_or(listen);
    tasks.spawn("built-in MQTT broker", async move {
        tokio::select! {
            Err(error) = broker.run() => tracing::error!("The built-in MQTT broker failed: {error}"),
            () = client_gone.cancelled() => {}
        }
    });
    Ok(bound)
}

fn config(listen: SocketAddr) -> BrokerConfig {
    let mut config = BrokerConfig {
        bind_addresses: vec![listen],
        max_clients: 256,
        max_packet_size: LARGEST_PACKET as usize,
        max_subscriptions_per_client: 10_000,
        max_retained_messages: 30_000,
        max_outbound_inflight: RECEIVE_MAXIMUM,
        sys_topics_enabled: false,
        // On disk it would wake four times a second, and still lose its queue in a power cut.
        storage_config: StorageConfig {
            backend: StorageBackend::Memory,
            max_queued_bytes_per_client: 2 * LARGEST_PACKET as usize,
            ..StorageConfig::default()
        },
        ..BrokerConfig::default()
    };
    // One device with a wrong password would lock out all that share its user name.
    config.auth_config.rate_limit.enabled = false;
    config
}

/// The crate's own check hashes with argon2, at 19 MB for each device that connects.
struct OneLogin(Login);

impl OneLogin {
    fn admits(&self, connect: &ConnectPacket) -> bool {
        // Comparing digests tells a timer nothing about the password.
        let hashed = |password: &[u8]| digest(&SHA256, password);
        let given = hashed(connect.password.as_deref().unwrap_or_default());
        connect.username.as_ref() == Some(&self.0.username)
            && given.as_ref() == hashed(self.0.password.as_bytes()).as_ref()
    }
}

impl AuthProvider for OneLogin {
    fn authenticate<'a>(
        &'a self,
        connect: &'a ConnectPacket,
        _: SocketAddr,
    ) -> BoxFuture<'a, mqtt5::Result<AuthResult>> {
        Box::pin(async move {
            if self.admits(connect) {
                return Ok(AuthResult::success());
            }
            tokio::time::sleep(WRONG_PASSWORD_DELAY).await;
            Ok(AuthResult::fail(ReasonCode::BadUsernameOrPassword))
        })
    }

    fn authorize_publish<'a>(
        &'a self,
        _: &str,
        _: Option<&'a str>,
        _: &'a str,
    ) -> BoxFuture<'a, bool> {
        Box::pin(async { true })
    }

    fn authorize_subscribe<'a>(
        &'a self,
        _: &str,
        _: Option<&'a str>,
        _: &'a str,
    ) -> BoxFuture<'a, bool> {
        Box::pin(async { true })
    }
}
