//! Counts the matches in a moving window that holds too many to keep in memory.

use std::ops::Range;

use super::cache::MatchCache;
use super::{Match, Past};
use crate::model::{Order, Position, Scan, Selector, StoreResult};

/// The exact count over one range, which follows the window by what enters and leaves it.
pub struct Counter {
    range: Range<Position>,
    count: usize,
    near_start: MatchCache,
    near_end: MatchCache,
}

impl Counter {
    pub fn at(position: Position) -> Self {
        Self {
            range: position..position,
            count: 0,
            near_start: MatchCache::default(),
            near_end: MatchCache::default(),
        }
    }

    pub fn record(&mut self, found: Match) {
        self.count += usize::from(self.range.contains(&found.position));
        self.near_start.record_in_passing(found, 0);
        self.near_end.record_in_passing(found, 0);
    }

    /// The number of matches in `window`, up to `limit`.
    pub fn count(
        &mut self,
        selector: &Selector,
        window: &Range<Position>,
        limit: usize,
        past: &Past<'_>,
    ) -> StoreResult<usize> {
        if window.end <= self.range.start || self.range.end <= window.start {
            (self.range, self.count) = (window.end..window.end, 0);
        }
        let Range { start, end } = self.range;
        let entered = count_exactly(&mut self.near_end, selector, end..window.end, past)?;
        let left = count_exactly(&mut self.near_end, selector, window.end..end, past)?
            + count_exactly(&mut self.near_start, selector, start..window.start, past)?;
        self.count = (self.count + entered).saturating_sub(left);
        self.range = start.max(window.start)..window.end;
        if self.count < limit && window.start < start {
            self.range.start = window.start;
            past.matches(selector, window.start..start, Order::NewestFirst, |found| {
                self.count += 1;
                if self.count < limit {
                    return Scan::Continue(());
                }
                self.range.start = found.position;
                Scan::Break(())
            })?;
        }
        Ok(self.count.min(limit))
    }

    /// Lets go of all but the latest `limit` matches, and says where the count then begins.
    pub fn tighten(
        &mut self,
        selector: &Selector,
        limit: usize,
        past: &Past<'_>,
    ) -> StoreResult<Position> {
        if self.count > limit {
            past.matches(selector, self.range.clone(), Order::OldestFirst, |found| {
                self.count -= 1;
                self.range.start = found.position.next();
                if self.count > limit { Scan::Continue(()) } else { Scan::Break(()) }
            })?;
        }
        Ok(self.range.start)
    }
}

fn count_exactly(
    nearby: &mut MatchCache,
    selector: &Selector,
    range: Range<Position>,
    past: &Past<'_>,
) -> StoreResult<usize> {
    if range.is_empty() || nearby.covers(&range) {
        return Ok(nearby.within(&range).len());
    }
    *nearby = MatchCache::read(selector, range.end..range.end, (0, 0), past)?;
    let mut count = 0;
    past.matches(selector, range, Order::OldestFirst, |_| {
        count += 1;
        Scan::Continue(())
    })?;
    Ok(count)
}
