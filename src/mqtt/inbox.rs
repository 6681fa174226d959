//! The queue between the socket and the pipeline, bounded by the memory that it holds.

use tokio::sync::{mpsc, oneshot, watch};

use super::link::Link;
use super::wire::Delivery;

/// Far more than a full window of ordinary messages, so that only a flood at QoS 0 fills it.
const BUDGET: usize = 2 << 20;
const OVERHEAD: usize = 128;

pub enum Item {
    /// The messages that follow came over this connection.
    Connected { link: Link, session_present: bool },
    /// A copy that overlapping filters caused is only acknowledged.
    Delivery { delivery: Delivery, is_copy: bool },
    /// A new message with this packet id was left with the broker.
    PassedOver(u16),
    /// All that the broker kept for Sentinel lies before this.
    BacklogIsIn,
    /// Answered when all before it is acknowledged. Nothing after it is taken until intake resumes.
    Pause(oneshot::Sender<()>),
}

pub struct Inbox {
    items: mpsc::UnboundedSender<Item>,
    /// The size of the messages that have been read and not yet committed.
    bytes: watch::Sender<usize>,
}

pub fn size(Delivery { message, .. }: &Delivery) -> usize {
    OVERHEAD + message.topic.len() + message.payload.len()
}

impl Inbox {
    pub fn new() -> (Self, mpsc::UnboundedReceiver<Item>) {
        let (items, receiver) = mpsc::unbounded_channel();
        (Self { items, bytes: watch::Sender::default() }, receiver)
    }

    pub fn push(&self, item: Item) {
        if let Item::Delivery { delivery, .. } = &item {
            self.bytes.send_if_modified(|bytes| {
                *bytes += size(delivery);
                false
            });
        }
        // Intake is gone only when the appliance is stopping.
        let _ = self.items.send(item);
    }

    pub fn release(&self, size: usize) {
        self.bytes.send_if_modified(|bytes| {
            let was_full = *bytes >= BUDGET;
            *bytes -= size;
            was_full
        });
    }

    pub fn has_room(&self) -> bool {
        *self.bytes.borrow() < BUDGET
    }

    pub async fn room(&self) {
        let _ = self.bytes.subscribe().wait_for(|bytes| *bytes < BUDGET).await;
    }
}
