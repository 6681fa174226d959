//! The latest messages that could not be read, kept for their sender to inspect.

use std::collections::VecDeque;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::model::{Time, text};

const KEPT: usize = 100;
const SHOWN_BYTES: usize = 400;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct UnreadableMessage {
    pub at: Time,
    pub topic: String,
    /// The start of the payload.
    pub payload: String,
    pub reason: String,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct UnreadableList {
    pub total: u64,
    latest: VecDeque<UnreadableMessage>,
}

#[derive(Debug)]
pub struct Unreadable(Mutex<UnreadableList>);

impl Unreadable {
    pub(super) fn new(list: UnreadableList) -> Self {
        Self(Mutex::new(list))
    }

    pub fn record(&self, at: Time, topic: &str, payload: &[u8], reason: impl ToString) {
        let shown = |text: &str| text::shorten(text, SHOWN_BYTES).into_owned();
        let message = UnreadableMessage {
            at,
            topic: shown(topic),
            payload: shown(&String::from_utf8_lossy(
                &payload[..payload.len().min(SHOWN_BYTES + 1)],
            )),
            reason: shown(&reason.to_string()),
        };
        let mut list = self.0.lock();
        list.total += 1;
        list.latest.truncate(KEPT - 1);
        list.latest.push_front(message);
    }

    /// Newest first.
    pub fn list(&self) -> Vec<UnreadableMessage> {
        self.0.lock().latest.iter().cloned().collect()
    }

    pub fn total(&self) -> u64 {
        self.0.lock().total
    }

    pub(super) fn snapshot(&self) -> UnreadableList {
        self.0.lock().clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_all_and_keeps_the_start_of_the_latest() {
        let unreadable = Unreadable::new(UnreadableList::default());
        for n in 0..150 {
            unreadable.record(Time(n), "a", &[0xFF; 5000], "binary");
        }
        let list = unreadable.list();
        assert_eq!((unreadable.total(), list.len(), list[0].at), (150, KEPT, Time(149)));
        assert!(list[0].payload.len() <= SHOWN_BYTES);
    }
}
