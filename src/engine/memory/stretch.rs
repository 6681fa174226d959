//! A stretch of history in which every match of one selector is known.

use std::ops::Range;

use super::{Mark, Past};
use crate::model::{History, Order, Position, Scan, Selector};

/// How many later matches a read brings along, so that working through the past seldom reads.
const READ_AHEAD: usize = if cfg!(test) { 4 } else { 512 };

pub struct Stretch {
    covered: Range<Position>,
    marks: Vec<Mark>,
}

impl Default for Stretch {
    fn default() -> Self {
        Self { covered: Position::LAST..Position::LAST, marks: Vec::new() }
    }
}

impl Stretch {
    /// Reads the latest `behind` matches in `range`, and at least `ahead` of those after it.
    pub fn read<H: History>(
        selector: &Selector,
        range: Range<Position>,
        (behind, ahead): (usize, usize),
        past: &Past<'_, H>,
    ) -> Result<Self, H::Error> {
        let (mut covered, mut marks) = (range.start..Position::LAST, Vec::new());
        past.marks(selector, range.clone(), Order::NewestFirst, |mark| {
            marks.push(mark);
            if marks.len() < behind {
                return Scan::Continue(());
            }
            covered.start = mark.position;
            Scan::Break(())
        })?;
        marks.reverse();
        let full = marks.len() + ahead + READ_AHEAD;
        past.marks(selector, range.end..Position::LAST, Order::OldestFirst, |mark| {
            if marks.len() < full {
                marks.push(mark);
                return Scan::Continue(());
            }
            covered.end = mark.position;
            Scan::Break(())
        })?;
        Ok(Self { covered, marks })
    }

    pub fn reaches_the_present(&self) -> bool {
        self.covered.end == Position::LAST
    }

    pub fn covers(&self, range: &Range<Position>) -> bool {
        self.covered.start <= range.start && range.end <= self.covered.end
    }

    /// The places in [`Stretch::marks`] of the latest `limit` matches in `range`, if they are known.
    pub fn latest(&self, range: &Range<Position>, limit: usize) -> Option<Range<usize>> {
        if self.covered.end < range.end {
            return None;
        }
        let end = self.count_before(range.end);
        let first = end.saturating_sub(limit);
        let start =
            first + self.marks[first..end].partition_point(|mark| mark.position < range.start);
        (end - start == limit || self.covered.start <= range.start).then_some(start..end)
    }

    pub fn marks(&self) -> &[Mark] {
        &self.marks
    }

    /// The known matches in `range`.
    pub fn within(&self, range: &Range<Position>) -> &[Mark] {
        self.marks
            .get(self.count_before(range.start)..self.count_before(range.end))
            .unwrap_or_default()
    }

    /// Where the `count`th match in `range` is, or that there is none, if that is known.
    pub fn nth(&self, range: &Range<Position>, count: usize) -> Option<Option<Position>> {
        let nth = self.within(range).get(count - 1).map(|mark| mark.position);
        let known = self.covered.start <= range.start && (nth.is_some() || self.covers(range));
        known.then_some(nth)
    }

    fn count_before(&self, position: Position) -> usize {
        match self.marks.last() {
            Some(last) if position <= last.position => {
                self.marks.partition_point(|mark| mark.position < position)
            }
            _ => self.marks.len(),
        }
    }

    /// Adds a new match, and now and then lets go of all but `keep` up to it.
    pub fn record(&mut self, mark: Mark, keep: usize) {
        if !self.covered.contains(&mark.position) {
            return;
        }
        let place = self.count_before(mark.position);
        self.marks.insert(place, mark);
        // Matches after a late one stay too, unless there are more than a read would bring.
        let overfull = self.marks.len() > 2 * (keep + READ_AHEAD);
        let kept_up_to = if overfull { self.marks.len() } else { place + 1 };
        if kept_up_to > 2 * keep {
            self.marks.drain(..kept_up_to - keep);
            self.marks.shrink_to(2 * keep + 1);
            self.covered.start = self.marks[0].position;
        }
    }

    /// As [`Stretch::record`], for a stretch that is being read somewhere else than at its end.
    pub fn record_in_passing(&mut self, mark: Mark, keep: usize) {
        self.record(mark, keep + READ_AHEAD);
    }
}
