//! Reads verdicts and notices from the log, as one stream in the order in which they came.

use serde::{Deserialize, Serialize};

use crate::model::{Event, EventId, Pattern, Verdict, VerdictId};
use crate::store::{Head, Store, StoreError};

const PAGE: usize = 256;

/// The last verdict and the last event that have been dealt with.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Place {
    pub verdict: VerdictId,
    pub event: EventId,
}

pub enum Entry {
    Verdict(Verdict),
    Notice(Event),
}

impl Place {
    /// The end of the log.
    pub fn of(head: &Head) -> Self {
        Self { verdict: head.last_verdict, event: head.last_event }
    }

    pub fn has_news(self, head: &Head, wants_notices: bool) -> bool {
        self.verdict < head.last_verdict || (wants_notices && self.event < head.last_notification)
    }
}

/// The next entries after `from` and up to `head`, and the place that they reach.
pub fn read(
    store: &Store,
    from: Place,
    head: &Head,
    wants_notices: bool,
) -> Result<(Vec<Entry>, Place), StoreError> {
    let mut to = Place::of(head);
    let mut verdicts = store.verdicts_after(from.verdict, PAGE)?;
    verdicts.retain(|verdict| verdict.id <= head.last_verdict);
    if let Some(last) = verdicts.get(PAGE - 1).filter(|last| last.id < head.last_verdict) {
        let reached = verdicts.iter().rev().find_map(|verdict| verdict.event_id);
        to = Place { verdict: last.id, event: reached.unwrap_or(0).max(from.event) };
    }
    let mut notices = Vec::new();
    if wants_notices && from.event < head.last_notification.min(to.event) {
        let tagged = [Pattern::Tag(Event::NOTIFICATION_TAG.into()).into()];
        notices = store.events_after(from.event, Some(&tagged), PAGE)?;
        to.event = notices.get(PAGE - 1).map_or(to.event, |last| last.id.min(to.event));
        notices.retain(|event| event.id <= to.event && is_notice(event));
        if let Some(beyond) = verdicts.iter().position(|v| v.event_id > Some(to.event)) {
            to.verdict = verdicts[beyond].id - 1;
            verdicts.truncate(beyond);
        }
    }
    Ok((merge(verdicts, notices), to))
}

/// A violation is told from its verdict, and imported history is told to no one.
fn is_notice(event: &Event) -> bool {
    event.event_type != Event::VIOLATION && !event.imported
}

fn merge(verdicts: Vec<Verdict>, notices: Vec<Event>) -> Vec<Entry> {
    let mut entries = Vec::with_capacity(verdicts.len() + notices.len());
    let mut notices = notices.into_iter().peekable();
    for verdict in verdicts {
        let came_first = |notice: &Event| match verdict.event_id {
            Some(violation) => notice.id < violation,
            None => notice.timestamp <= verdict.at,
        };
        entries.extend(std::iter::from_fn(|| notices.next_if(came_first)).map(Entry::Notice));
        entries.push(Entry::Verdict(verdict));
    }
    entries.extend(notices.map(Entry::Notice));
    entries
}
