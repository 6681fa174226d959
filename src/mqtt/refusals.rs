//! What the broker has lately turned down. A refusal may end the connection, so sending the same
//! again on the next one would loop.

use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::link::PublishError;
use super::topics::Topics;

/// After these, such a message is tried again, as the broker's settings may have been mended.
const LIMIT_BELIEVED: Duration = Duration::from_secs(3600);
const RULE_BELIEVED: Duration = Duration::from_secs(25);

#[derive(Default)]
pub struct Refusals {
    /// The smallest payload that was too large.
    too_large: Option<(usize, Instant)>,
    /// The reason, by [`family`].
    denied: HashMap<String, (String, Instant)>,
}

/// Access rules treat all of Home Assistant's topics alike, and Sentinel's own perhaps not.
fn family<'a>(topic: &'a str, own: &Topics) -> &'a str {
    if own.is_own(topic) { topic } else { topic.split('/').next().unwrap_or(topic) }
}

impl Refusals {
    pub fn note_too_large(&mut self, payload_bytes: usize) {
        self.too_large = Some((payload_bytes, Instant::now()));
    }

    pub fn note_denied(&mut self, topic: &str, own: &Topics, reason: String) {
        self.denied.retain(|_, (_, at)| at.elapsed() < RULE_BELIEVED);
        self.denied.insert(family(topic, own).to_owned(), (reason, Instant::now()));
    }

    pub fn foresee(&self, topic: &str, own: &Topics, payload_bytes: usize) -> Option<PublishError> {
        if self
            .too_large
            .is_some_and(|(size, at)| payload_bytes >= size && at.elapsed() < LIMIT_BELIEVED)
        {
            return Some(PublishError::TooLarge(topic.to_owned()));
        }
        let (reason, _) =
            self.denied.get(family(topic, own)).filter(|(_, at)| at.elapsed() < RULE_BELIEVED)?;
        Some(PublishError::Refused { topic: topic.to_owned(), reason: reason.clone() })
    }
}
