//! A handle on one connection. What is sent through it never leaves on a later one.

use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use tokio::sync::{mpsc, oneshot};

const WAITING_PUBLISHES: usize = 64;

#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum PublishError {
    #[error("Sentinel is not connected to the broker.")]
    Offline,
    #[error(
        "A message to `{0}` was set aside, as it is larger than the broker allows. Raise its `message_size_limit` or `max_packet_size`."
    )]
    TooLarge(String),
    #[error(
        "The broker refused a message to `{topic}` with the reason {reason}. Check its access rules."
    )]
    Refused { topic: String, reason: String },
}

pub type Confirm = oneshot::Sender<Result<(), PublishError>>;

pub struct Outgoing {
    pub topic: String,
    pub payload: Bytes,
    pub retain: bool,
    pub confirm: Confirm,
}

impl Outgoing {
    pub fn new(topic: String, payload: Bytes, retain: bool) -> (Self, Confirmation) {
        let (confirm, confirmation) = oneshot::channel();
        (Self { topic, payload, retain, confirm }, Confirmation(confirmation))
    }
}

/// Ready when the broker has answered a publish, or the connection has ended.
pub struct Confirmation(oneshot::Receiver<Result<(), PublishError>>);

impl Future for Confirmation {
    type Output = Result<(), PublishError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.0).poll(context).map(|sent| sent.unwrap_or(Err(PublishError::Offline)))
    }
}

#[derive(Clone)]
pub struct Link {
    publishes: mpsc::Sender<Outgoing>,
    /// Bounded by the inbox, from which each packet id comes.
    acknowledgements: mpsc::UnboundedSender<Vec<u16>>,
}

/// The connection's end of a [`Link`].
pub struct Requests {
    pub publishes: mpsc::Receiver<Outgoing>,
    pub acknowledgements: mpsc::UnboundedReceiver<Vec<u16>>,
}

impl Link {
    pub fn new() -> (Self, Requests) {
        let (publishes, to_publish) = mpsc::channel(WAITING_PUBLISHES);
        let (acknowledgements, to_acknowledge) = mpsc::unbounded_channel();
        let requests = Requests { publishes: to_publish, acknowledgements: to_acknowledge };
        (Self { publishes, acknowledgements }, requests)
    }

    /// Waits for room, but not for the broker.
    pub async fn send(&self, topic: String, payload: Bytes, retain: bool) -> Confirmation {
        let (outgoing, confirmation) = Outgoing::new(topic, payload, retain);
        // When the connection has ended, dropping the message fails its confirmation.
        let _ = self.publishes.send(outgoing).await;
        confirmation
    }

    /// Does nothing once the connection has ended: the broker will send those messages again.
    pub fn acknowledge(&self, pkids: Vec<u16>) {
        if !pkids.is_empty() {
            let _ = self.acknowledgements.send(pkids);
        }
    }

    pub async fn closed(&self) {
        self.publishes.closed().await;
    }
}
