//! One selector's matches: the few that verdicts need in memory, and the rest from history.

use std::ops::Range;

use smol_str::SmolStr;

use super::cache::MatchCache;
use super::counter::Counter;
use super::past::{Match, Past};
use crate::engine::call::{Role, Slot};
use crate::model::{Order, Position, Scan, Selector, StoreResult, Time};

/// A term that counts more than this keeps a [`Counter`] instead of the matches themselves.
const MOST_KEPT: usize = if cfg!(test) { 6 } else { 1024 };
/// Matches kept beyond the most that any term counts, for ties and slightly late events.
const SLACK: usize = if cfg!(test) { 1 } else { 12 };
/// How many of a counter's matches are told one by one.
const TOLD_OF_COUNTER: usize = 4;
/// How many places in the past can be followed at once without reading each anew.
const EARLIER_CACHES: usize = if cfg!(test) { 3 } else { 8 };

/// An instance, and the place of a term in its rule.
pub type TermId = (Slot, usize);

pub struct Track {
    pub selector: Selector,
    /// The selector in the rule language.
    pub text: SmolStr,
    /// The instances that a match concerns, and as what.
    pub watchers: Vec<(Slot, Role)>,
    pub(super) users: usize,
    /// The most matches that have been asked for at once.
    depth: usize,
    /// Answers for on-time events. It is read on first use, which keeps a start quick.
    recent: MatchCache,
    /// Follow late events and the starts of windows, and so leave `recent` alone. The one that was
    /// used last comes last.
    earlier: Vec<MatchCache>,
    /// Goes up when a match is added before `summed_to`, which outdates the sums taken over it.
    pub revision: u64,
    pub summed_to: Position,
    counters: Vec<(TermId, Counter)>,
}

impl Track {
    pub(super) fn new(selector: Selector, text: SmolStr) -> Self {
        Self {
            selector,
            text,
            watchers: Vec::new(),
            users: 0,
            depth: 0,
            recent: MatchCache::default(),
            earlier: Vec::new(),
            revision: 0,
            summed_to: Position::FIRST,
            counters: Vec::new(),
        }
    }

    pub fn drop_instance(&mut self, slot: Slot) {
        self.watchers.retain(|(watcher, _)| *watcher != slot);
        self.drop_counters(slot);
    }

    pub fn drop_counters(&mut self, slot: Slot) {
        self.counters.retain(|((user, _), _)| *user != slot);
    }

    pub fn record(&mut self, found: Match) {
        self.recent.record(found, self.depth + SLACK);
        self.earlier.iter_mut().for_each(|cache| cache.record_in_passing(found, self.depth));
        if found.position < self.summed_to {
            (self.revision, self.summed_to) = (self.revision + 1, Position::FIRST);
        }
        self.counters.iter_mut().for_each(|(_, counter)| counter.record(found));
    }

    pub fn begin_with(&mut self, latest: MatchCache) {
        if !self.recent.covers(&(Position::start_of(Time::MAX)..Position::LAST)) {
            self.recent = latest;
        }
    }

    /// Drops all that it knows of history, from which a match has gone.
    pub fn forget(&mut self) {
        (self.recent, self.earlier, self.counters) = Default::default();
        (self.revision, self.summed_to) = (self.revision + 1, Position::FIRST);
    }

    /// The latest `limit` matches in `range`, oldest first.
    pub fn latest(
        &mut self,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_>,
    ) -> StoreResult<&[Match]> {
        self.depth = self.depth.max(limit);
        if range.is_empty() {
            return Ok(&[]);
        }
        if let Some(places) = self.recent.latest(range, limit) {
            return Ok(&self.recent.matches()[places]);
        }
        if let Some(places) = self.ask_earlier(|cache| cache.latest(range, limit)) {
            return Ok(&self.earlier[self.earlier.len() - 1].matches()[places]);
        }
        let read = MatchCache::read(&self.selector, range.clone(), (limit, 0), past)?;
        Ok(self.keep(read).within(range))
    }

    fn keep(&mut self, read: MatchCache) -> &MatchCache {
        if read.reaches_the_present() {
            self.recent = read;
            return &self.recent;
        }
        self.earlier.drain(..self.earlier.len().saturating_sub(EARLIER_CACHES - 1));
        self.earlier.push(read);
        &self.earlier[self.earlier.len() - 1]
    }

    fn ask_earlier<T>(&mut self, ask: impl Fn(&MatchCache) -> Option<T>) -> Option<T> {
        let mut caches = self.earlier.iter().enumerate().rev();
        let (place, answer) = caches.find_map(|(place, cache)| Some((place, ask(cache)?)))?;
        self.earlier[place..].rotate_left(1);
        Some(answer)
    }

    pub fn last_before(&mut self, end: Position, past: &Past<'_>) -> StoreResult<Option<Match>> {
        if let Some(known) = self.recent.last_before(end) {
            return Ok(known);
        }
        let last = self.latest(&(Position::FIRST..end), 1, past)?.last().copied();
        self.keep_from(end);
        Ok(last)
    }

    /// The first match from `start` on, for a reader that goes through them all.
    pub fn next_from(&mut self, start: Position, past: &Past<'_>) -> StoreResult<Option<Match>> {
        let range = start..Position::LAST;
        if let Some(known) = self.recent.nth(&range, 1) {
            return Ok(known);
        }
        let next = self.nth(&range, 1, past)?;
        self.keep_from(start);
        Ok(next)
    }

    /// What a reader close behind the present has yet to read stays in memory.
    fn keep_from(&mut self, start: Position) {
        let unread = start..Position::LAST;
        if self.recent.covers(&unread) {
            self.depth = self.depth.max(self.recent.within(&unread).len() + 1);
        }
    }

    /// The first match in `range`, for a question that is asked once.
    pub fn first_in(&self, range: Range<Position>, past: &Past<'_>) -> StoreResult<Option<Match>> {
        let known = self.recent.nth(&range, 1);
        known.map_or_else(|| past.first_match(&self.selector, range, Order::OldestFirst), Ok)
    }

    /// The number of matches in `range`, up to `limit`, and the latest of them.
    pub fn count(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_>,
    ) -> StoreResult<(usize, &[Match])> {
        if limit <= MOST_KEPT || range.is_empty() {
            return self
                .latest(range, limit.min(MOST_KEPT), past)
                .map(|matches| (matches.len(), matches));
        }
        let count =
            counter_of(&mut self.counters, term).count(&self.selector, range, limit, past)?;
        Ok((count, self.latest(range, TOLD_OF_COUNTER, past)?))
    }

    /// Whether `range` may hold `count` matches, as far as can be told cheaply.
    pub fn may_reach(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        count: usize,
        past: &Past<'_>,
    ) -> StoreResult<bool> {
        if count > MOST_KEPT {
            return Ok(self.count(term, range, count, past)?.0 == count);
        }
        Ok(!self.recent.covers(range) || self.recent.within(range).len() >= count)
    }

    /// The `count`th match in `range`.
    pub fn nth(
        &mut self,
        range: &Range<Position>,
        count: usize,
        past: &Past<'_>,
    ) -> StoreResult<Option<Match>> {
        if count > MOST_KEPT {
            let (mut seen, mut nth) = (0, None);
            past.matches(&self.selector, range.clone(), Order::OldestFirst, |found| {
                seen += 1;
                nth = (seen == count).then_some(found);
                if nth.is_some() { Scan::Break(()) } else { Scan::Continue(()) }
            })?;
            return Ok(nth);
        }
        self.depth = self.depth.max(count);
        if let Some(known) = self
            .recent
            .nth(range, count)
            .or_else(|| self.ask_earlier(|cache| cache.nth(range, count)))
        {
            return Ok(known);
        }
        let read = MatchCache::read(&self.selector, range.start..range.start, (0, count), past)?;
        Ok(self.keep(read).nth(range, count).flatten())
    }

    /// A place in `range` from which on its latest `limit` matches lie.
    pub fn start_of_latest(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_>,
    ) -> StoreResult<Position> {
        let (_, latest) = self.count(term, range, limit, past)?;
        let first = latest.first().map_or(range.end, |found| found.position);
        if limit <= MOST_KEPT || range.is_empty() {
            return Ok(first);
        }
        counter_of(&mut self.counters, term).tighten(&self.selector, limit, past)
    }
}

fn counter_of(counters: &mut Vec<(TermId, Counter)>, term: TermId) -> &mut Counter {
    let place = counters.iter().position(|(id, _)| *id == term).unwrap_or_else(|| {
        counters.push((term, Counter::at(Position::FIRST)));
        counters.len() - 1
    });
    &mut counters[place].1
}
