//! A message from the broker.

use bytes::Bytes;

#[derive(Debug, Clone, Default)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    /// The broker replayed it because of a subscription, so it may be old.
    pub retained: bool,
    /// The size of a payload that was too large to show to a listener, and is left out.
    pub oversize: Option<usize>,
}
