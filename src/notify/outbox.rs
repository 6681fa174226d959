//! One channel's undelivered messages, in order and bounded by summarising.

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::item::Item;
use crate::model::{EventId, Time};

const MOST_MESSAGES: usize = 100;
/// A summary lists this many things, and counts the rest.
const MOST_ITEMS: usize = 100;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Message {
    /// Its place among the messages of all channels.
    pub number: u64,
    /// The same at each attempt, so that a receiver can tell a repeat.
    pub delivery_id: String,
    pub queued_at: Time,
    /// How far the log of events had been read before it.
    pub after: EventId,
    pub items: Vec<Item>,
    /// How many more things it stands for than `items` has room for.
    pub unlisted: u64,
    /// Why the server refused it for good. It is kept, but not tried again unasked.
    pub refusal: Option<String>,
    /// The recipients who have it, when others were refused.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub reached: Vec<String>,
    #[serde(skip)]
    pub attempts: u32,
}

impl Message {
    pub fn new(number: u64, items: Vec<Item>, after: EventId, now: Time) -> Self {
        let delivery_id = format!("{:032x}", fastrand::u128(..));
        let mut message =
            Self { number, delivery_id, queued_at: now, after, items, ..Self::default() };
        if message.items.len() >= MOST_ITEMS {
            message.condense();
        }
        message
    }

    fn absorb(&mut self, later: Self) {
        self.unlisted += later.unlisted;
        self.refusal = later.refusal;
        self.reached.retain(|address| later.reached.contains(address));
        self.items.extend(later.items);
        self.condense();
    }

    /// Folds items that are alike into one, and then only counts the least urgent.
    fn condense(&mut self) {
        let mut folded: Vec<Item> = Vec::new();
        for mut item in std::mem::take(&mut self.items) {
            // Only the latest few are searched, so that a storm of thousands stays cheap.
            let recent = folded.len().saturating_sub(2 * MOST_ITEMS);
            if let Some(like) = folded[recent..].iter().position(|earlier| earlier.is_like(&item)) {
                item.absorb(&folded.remove(recent + like));
            }
            folded.push(item);
        }
        self.items = folded;
        if self.items.len() > MOST_ITEMS {
            self.items.sort_by_key(|item| Reverse(item.priority));
            self.unlisted += self.items.drain(MOST_ITEMS..).map(|i| i.count.max(1)).sum::<u64>();
        }
    }
}

#[derive(Default)]
pub struct Outbox {
    /// Ordered by number.
    messages: Vec<Message>,
    /// The numbers of those added, altered or removed since the last save.
    changed: Vec<u64>,
}

impl Outbox {
    pub fn restore(messages: Vec<Message>) -> Self {
        Self { messages, changed: Vec::new() }
    }

    pub fn messages(&self) -> &[Message] {
        &self.messages
    }

    pub fn waiting(&self) -> impl Iterator<Item = &Message> {
        self.messages.iter().filter(|message| message.refusal.is_none())
    }

    pub fn push(&mut self, message: Message) {
        self.changed.push(message.number);
        self.messages.push(message);
        if self.messages.len() > MOST_MESSAGES {
            self.summarise_oldest();
        }
    }

    /// Counts an attempt at the next message, unless it is not yet on disk.
    pub fn attempt(&mut self, saved_through: u64) -> Option<Message> {
        let next = self.messages.iter_mut().find(|message| message.refusal.is_none())?;
        (next.number <= saved_through).then(|| {
            next.attempts = next.attempts.saturating_add(1);
            next.clone()
        })
    }

    pub fn refuse(&mut self, number: u64, reason: String, reached: Vec<String>) {
        if let Some(message) = self.messages.iter_mut().find(|message| message.number == number) {
            (message.refusal, message.attempts) = (Some(reason), 0);
            message.reached.extend(reached);
            self.changed.push(number);
        }
    }

    pub fn requeue_refused(&mut self) {
        for message in &mut self.messages {
            self.changed.extend(message.refusal.take().map(|_| message.number));
        }
    }

    pub fn remove_if(&mut self, unwanted: impl Fn(&Message) -> bool) {
        let removed = self.messages.extract_if(.., |message| unwanted(message));
        self.changed.extend(removed.map(|message| message.number));
    }

    pub fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    /// Each changed number with its message, or with none when that is gone.
    pub fn take_changed(&mut self) -> impl Iterator<Item = (u64, Option<&Message>)> {
        let mut changed = std::mem::take(&mut self.changed);
        changed.sort_unstable();
        changed.dedup();
        changed.into_iter().map(|n| (n, self.messages.iter().find(|message| message.number == n)))
    }

    /// Folds the older half of the refused messages, or of the waiting ones, into one.
    ///
    /// One that may have arrived already is left alone, as its delivery id must keep its meaning.
    fn summarise_oldest(&mut self) {
        let refused = self.waiting().count() < MOST_MESSAGES / 2;
        let next = self.waiting().next().map(|message| message.number);
        let folds = |message: &mut Message| {
            message.refusal.is_some() == refused
                && message.attempts == 0
                && Some(message.number) != next
        };
        let folded: Vec<_> = self.messages.extract_if(.., folds).take(MOST_MESSAGES / 2).collect();
        self.changed.extend(folded.iter().map(|message| message.number));
        let summary = folded.into_iter().reduce(|mut summary, later| {
            summary.absorb(later);
            summary
        });
        self.messages.extend(summary);
        self.messages.sort_by_key(|message| message.number);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn violation(number: u64, contract: u64) -> Message {
        let item = Item { contract: Some(contract), count: 1, ..Item::default() };
        Message::new(number, vec![item], 0, Time(0))
    }

    fn counted(outbox: &Outbox) -> u64 {
        let count = |m: &Message| m.unlisted + m.items.iter().map(|item| item.count).sum::<u64>();
        outbox.messages().iter().map(count).sum()
    }

    #[test]
    fn a_backlog_is_bounded_and_still_counts_every_violation() {
        let mut outbox = Outbox::default();
        let first = violation(1, 1);
        outbox.push(first.clone());
        (2..=1000).for_each(|number| outbox.push(violation(number, number % 300)));
        assert!(outbox.messages().len() <= MOST_MESSAGES);
        assert!(outbox.messages().iter().all(|message| message.items.len() <= MOST_ITEMS));
        assert!(outbox.messages().is_sorted_by_key(|message| message.number));
        assert_eq!(counted(&outbox), 1000);
        assert_eq!(outbox.messages()[0], first, "it may have arrived already");
    }

    #[test]
    fn refused_messages_are_bounded_too_and_block_nothing() {
        let mut outbox = Outbox::default();
        for number in 1..=300 {
            outbox.push(violation(number, 1));
            assert_eq!(outbox.attempt(number).unwrap().number, number);
            outbox.refuse(number, "No".to_owned(), Vec::new());
        }
        assert!(outbox.messages().len() <= MOST_MESSAGES);
        assert_eq!((counted(&outbox), outbox.waiting().count()), (300, 0));
        outbox.requeue_refused();
        assert_eq!(outbox.attempt(300).unwrap().number, 1);
    }

    #[test]
    fn nothing_is_tried_before_it_is_on_disk() {
        let mut outbox = Outbox::default();
        outbox.push(violation(7, 1));
        assert_eq!(outbox.attempt(6), None);
    }
}
