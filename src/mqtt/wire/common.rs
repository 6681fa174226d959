//! What the clients of both versions take and give.

use std::io;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::{self, BoxStream};
use rumqttc::TlsError;

use crate::mqtt::address::Address;
use crate::mqtt::message::Message;

/// How many messages the broker may send ahead of our acknowledgements, and so in one commit.
pub const RECEIVE_MAXIMUM: u16 = 1000;
/// The most publishes that await an answer, unless the broker allows fewer.
pub const SEND_MAXIMUM: u16 = 100;
/// A payload of 16 MB, with room for its topic and properties.
pub const LARGEST_PACKET: u32 = (16 << 20) + (128 << 10);
pub const ONLINE: &str = "online";
pub const OFFLINE: &str = "offline";

pub const KEEP_ALIVE: Duration = Duration::from_secs(30);
pub const CONNECT_SECONDS: u64 = 10;
/// An acknowledgement for every packet id, and then some, so that a request never has to wait.
/// The channel takes memory only for what it holds.
pub const REQUESTS: usize = 1 << 17;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Version {
    Five,
    Three,
}

impl Version {
    pub fn name(self) -> &'static str {
        match self {
            Self::Five => "5",
            Self::Three => "3.1.1",
        }
    }
}

/// Who connects, and where.
pub struct Caller<'a> {
    pub address: &'a Address,
    pub client_id: &'a str,
    pub will_topic: String,
    /// Has the broker throw the session away.
    pub clean: bool,
}

#[derive(Debug)]
pub enum Signal {
    Welcome(Welcome),
    Delivery(Delivery),
    /// The oldest publish that had not left yet has, with this packet id.
    Sent(u16),
    Published {
        pkid: u16,
        refusal: Option<String>,
    },
    /// Whether the oldest unanswered subscription was granted.
    Subscribed(bool),
    Unsubscribed,
    Nothing,
}

#[derive(Debug, Default)]
pub struct Welcome {
    pub session_present: bool,
    pub receive_maximum: Option<u16>,
    pub largest_packet: Option<u32>,
}

#[derive(Debug)]
pub struct Delivery {
    pub message: Message,
    /// Absent at QoS 0.
    pub pkid: Option<u16>,
    /// The broker may have sent it before.
    pub duplicate: bool,
}

/// Why a connection failed or ended.
#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}")]
    Tls(TlsError),
    /// It hung up, or sent what this version of the protocol cannot read.
    #[error("{0}")]
    Broken(String),
    #[error("it refused the login")]
    Login,
    #[error("it refused the client id")]
    ClientId,
    #[error("it does not speak this version of MQTT")]
    Version,
    #[error("it gave the reason {0}")]
    Refused(String),
    #[error("it hung up. If this repeats, see that no other client uses this `client_id`")]
    HungUp,
    #[error("it sent a packet of {0} bytes, over the limit of 16 MB")]
    Oversize(usize),
    #[error("it refused a message as too large")]
    TooLarge,
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionReset | io::ErrorKind::BrokenPipe => Self::HungUp,
            _ => Self::Unreachable(error.to_string()),
        }
    }
}

/// All that happens on a connection, up to its first fault. Polling it drives the socket.
pub type Signals = BoxStream<'static, Result<Signal, Fault>>;

/// An event loop of either version.
pub trait Events: Send + 'static {
    fn next(&mut self) -> impl Future<Output = Result<Signal, Fault>> + Send;
    /// What was read just before a fault, which the loop would give only after reconnecting.
    fn left_over(&mut self) -> Option<Signal>;
}

/// The loop's `poll` must not be cancelled, and a stream keeps it going between calls.
pub fn signals(events: impl Events) -> Signals {
    let signals = stream::unfold((Box::new(events), None), async |(mut events, mut failure)| {
        if failure.is_none() {
            match events.next().await {
                Ok(signal) => return Some((Ok(signal), (events, None))),
                Err(fault) => failure = Some(fault),
            }
        }
        let next = events.left_over().map(Ok).or_else(|| failure.take().map(Err))?;
        Some((next, (events, failure)))
    });
    signals.boxed()
}
