//! rumqttc's two clients, for MQTT 5 and for 3.1.1, behind one face.
//!
//! Each connection gets a new client, so nothing that was meant for one leaves on the next.

mod common;
mod five;
mod three;

use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use rumqttc::NetworkOptions;

pub use self::common::*;

/// How long leaving waits for the broker to hang up.
const LINGER: Duration = Duration::from_millis(500);

/// Queues requests without ever waiting, so the task that polls may make them.
pub enum Client {
    Five(rumqttc::v5::AsyncClient),
    Three(rumqttc::AsyncClient),
}

pub fn open(version: Version, caller: &Caller<'_>) -> (Client, Signals) {
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    network.set_connection_timeout(CONNECT_SECONDS);
    match version {
        Version::Five => {
            let (client, signals) = five::open(caller, network);
            (Client::Five(client), signals)
        }
        Version::Three => {
            let (client, signals) = three::open(caller, network);
            (Client::Three(client), signals)
        }
    }
}

/// Makes the same request of either client.
macro_rules! request {
    ($self:ident, $client:ident => $five:expr, $three:expr) => {
        match $self {
            Self::Five($client) => $five.is_ok(),
            Self::Three($client) => $three.is_ok(),
        }
        .then_some(())
        .ok_or_else(|| Fault::Broken("a request could not be queued for it".to_owned()))
    };
}

impl Client {
    pub fn publish(&self, topic: String, payload: Bytes, retain: bool) -> Result<(), Fault> {
        request!(self, client =>
            client.try_publish(topic, five::QOS, retain, payload),
            client.try_publish(topic, three::QOS, retain, payload))
    }

    pub fn acknowledge(&self, pkid: u16) -> Result<(), Fault> {
        request!(self, client =>
            client.try_ack(&five::delivered(pkid)),
            client.try_ack(&three::delivered(pkid)))
    }

    pub fn subscribe(&self, filter: &str) -> Result<(), Fault> {
        request!(self, client =>
            client.try_subscribe(filter, five::QOS),
            client.try_subscribe(filter, three::QOS))
    }

    pub fn unsubscribe(&self, filter: &str) -> Result<(), Fault> {
        request!(self, client => client.try_unsubscribe(filter), client.try_unsubscribe(filter))
    }

    /// Leaves the session with the broker, and withdraws the last will.
    pub async fn disconnect(&self, mut signals: Signals) {
        if request!(self, client => client.try_disconnect(), client.try_disconnect()).is_ok() {
            // Closing with bytes unread resets the connection, which could lose acknowledgements.
            let hung_up = async { while let Some(Ok(_)) = signals.next().await {} };
            let _ = tokio::time::timeout(LINGER, hung_up).await;
        }
    }
}
