//! Reads what a rule needs of history on another thread, so that its first verdict holds up no other.

use super::Engine;
use super::memory::{MatchCache, Past};
use super::saved::Changes;
use crate::language::Rule;
use crate::model::{Event, EventId, History, Operator, Position, Selector, StoreResult};

const MATCHES: usize = 12;
const MOST_HELD: usize = 64;

/// A selector's latest matches, up to an event.
pub struct ReadAhead {
    selector: Selector,
    latest: MatchCache,
    pub up_to: EventId,
}

impl ReadAhead {
    /// The store can tell where any other selector has no match, without reading that part.
    pub fn wanted_by(rule: &Rule) -> Vec<Selector> {
        let mut all = rule.counted_selectors();
        all.retain(|one| one.comparison.is_some_and(|test| test.operator == Operator::Equal));
        all.retain(|_| rule.scope.is_none());
        all
    }

    pub fn read(selector: Selector, up_to: EventId, history: &dyn History) -> StoreResult<Self> {
        let past = Past { committed: history, fresh: &Changes::default() };
        let all = Position::FIRST..Position::LAST;
        let mut latest = MatchCache::read(&selector, all, (MATCHES, 0), &past)?;
        latest.forget_after(up_to);
        Ok(Self { selector, latest, up_to })
    }
}

impl Engine {
    /// `since` is all that has been committed after the reading.
    pub fn take_read_ahead(&mut self, read: ReadAhead, since: &[Event]) {
        let (ReadAhead { selector, mut latest, .. }, tracks) = (read, &mut self.judge.tracks);
        let later = since.iter().chain(&self.judge.output.events);
        later
            .filter(|event| selector.matches(event))
            .for_each(|event| latest.record(event.into(), MATCHES));
        let track = tracks.acquire(&selector);
        tracks[track].begin_with(latest);
        self.read_ahead.push_back(track);
        let surplus = self.read_ahead.len().saturating_sub(MOST_HELD);
        self.read_ahead.drain(..surplus).for_each(|old| tracks.release(old));
    }
}
