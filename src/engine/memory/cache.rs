//! A span of history in which every match of one selector is known.

use std::ops::Range;

use super::{Match, Past};
use crate::model::{EventId, Order, Position, Scan, Selector, StoreResult};

/// How many later matches a read brings along, so that working through the past seldom reads.
const READ_AHEAD: usize = if cfg!(test) { 4 } else { 512 };

pub struct MatchCache {
    covered: Range<Position>,
    matches: Vec<Match>,
}

impl Default for MatchCache {
    fn default() -> Self {
        Self { covered: Position::LAST..Position::LAST, matches: Vec::new() }
    }
}

impl MatchCache {
    /// Reads the latest `behind` matches in `range`, and at least `ahead` of those after it.
    pub fn read(
        selector: &Selector,
        range: Range<Position>,
        (behind, ahead): (usize, usize),
        past: &Past<'_>,
    ) -> StoreResult<Self> {
        let (mut covered, mut matches) = (range.start..Position::LAST, Vec::new());
        past.matches(selector, range.clone(), Order::NewestFirst, |found| {
            matches.push(found);
            if matches.len() < behind {
                return Scan::Continue(());
            }
            covered.start = found.position;
            Scan::Break(())
        })?;
        matches.reverse();
        let full = matches.len() + ahead + READ_AHEAD;
        past.matches(selector, range.end..Position::LAST, Order::OldestFirst, |found| {
            if matches.len() < full {
                matches.push(found);
                return Scan::Continue(());
            }
            covered.end = found.position;
            Scan::Break(())
        })?;
        Ok(Self { covered, matches })
    }

    pub fn forget_after(&mut self, id: EventId) {
        self.matches.retain(|found| found.position.id <= id);
    }

    pub fn reaches_the_present(&self) -> bool {
        self.covered.end == Position::LAST
    }

    pub fn covers(&self, range: &Range<Position>) -> bool {
        self.covered.start <= range.start && range.end <= self.covered.end
    }

    /// The places in [`MatchCache::matches`] of the latest `limit` matches in `range`, if they are known.
    pub fn latest(&self, range: &Range<Position>, limit: usize) -> Option<Range<usize>> {
        if self.covered.end < range.end {
            return None;
        }
        let end = self.count_before(range.end);
        let first = end.saturating_sub(limit);
        let start =
            first + self.matches[first..end].partition_point(|found| found.position < range.start);
        (end - start == limit || self.covered.start <= range.start).then_some(start..end)
    }

    /// The last match before `end`, or that there is none, if that is known.
    pub fn last_before(&self, end: Position) -> Option<Option<Match>> {
        let last = self.matches[..self.count_before(end)].last().copied();
        (end <= self.covered.end && (last.is_some() || self.covered.start == Position::FIRST))
            .then_some(last)
    }

    pub fn matches(&self) -> &[Match] {
        &self.matches
    }

    /// The known matches in `range`.
    pub fn within(&self, range: &Range<Position>) -> &[Match] {
        self.matches
            .get(self.count_before(range.start)..self.count_before(range.end))
            .unwrap_or_default()
    }

    /// The `count`th match in `range`, or that there is none, if that is known.
    pub fn nth(&self, range: &Range<Position>, count: usize) -> Option<Option<Match>> {
        let nth = self.matches.get(self.count_before(range.start) + count - 1).copied();
        let nth = nth.filter(|found| found.position < range.end);
        let known = self.covered.start <= range.start && (nth.is_some() || self.covers(range));
        known.then_some(nth)
    }

    fn count_before(&self, position: Position) -> usize {
        match &self.matches[..] {
            [.., before, last] if before.position < position && position <= last.position => {
                self.matches.len() - 1
            }
            [.., last] if position <= last.position => {
                self.matches.partition_point(|found| found.position < position)
            }
            _ => self.matches.len(),
        }
    }

    /// Adds a new match, and now and then lets go of all but `keep` up to it.
    pub fn record(&mut self, found: Match, keep: usize) {
        if !self.covered.contains(&found.position) {
            return;
        }
        let place = self.count_before(found.position);
        self.matches.insert(place, found);
        // Matches after a late one stay too, unless there are more than a read would bring.
        let overfull = self.matches.len() > 2 * (keep + READ_AHEAD);
        let kept_up_to = if overfull { self.matches.len() } else { place + 1 };
        if kept_up_to > 2 * keep {
            self.matches.drain(..kept_up_to - keep);
            self.matches.shrink_to(2 * keep + 1);
            self.covered.start = self.matches[0].position;
        }
    }

    /// As [`MatchCache::record`], for a cache that is being read somewhere else than at its end.
    pub fn record_in_passing(&mut self, found: Match, keep: usize) {
        self.record(found, keep + READ_AHEAD);
    }
}
