//! One selector's matches: the few that verdicts need in memory, and the rest from history.

use std::ops::Range;

use smol_str::SmolStr;

use super::stretch::Stretch;
use super::tally::Tally;
use super::{Mark, Past};
use crate::model::{ContractId, History, Order, Position, Scan, Selector};

/// A term that counts more than this keeps a [`Tally`] instead of the matches themselves.
const MOST_KEPT: usize = if cfg!(test) { 6 } else { 1024 };
/// Matches kept beyond the most that any term counts, for ties and slightly late events.
const SLACK: usize = if cfg!(test) { 1 } else { 12 };
/// How many of a tally's matches are told one by one.
const TOLD_OF_TALLY: usize = 4;

/// A contract, and the place of a term in its rule.
pub type TermId = (ContractId, usize);

pub struct Track {
    pub selector: Selector,
    /// The selector in the rule language.
    pub text: SmolStr,
    /// The contracts that a match triggers.
    pub triggers: Vec<ContractId>,
    /// The contracts whose goal a match may complete.
    pub goals: Vec<ContractId>,
    pub(super) users: usize,
    /// The most matches that have been asked for at once.
    depth: usize,
    /// Answers for on-time events. It is read on first use, which keeps a start quick.
    recent: Stretch,
    /// Follows late events, so that they leave `recent` alone.
    earlier: Stretch,
    tallies: Vec<(TermId, Tally)>,
}

impl Track {
    pub(super) fn new(selector: Selector, text: SmolStr) -> Self {
        Self {
            selector,
            text,
            triggers: Vec::new(),
            goals: Vec::new(),
            users: 0,
            depth: 0,
            recent: Stretch::default(),
            earlier: Stretch::default(),
            tallies: Vec::new(),
        }
    }

    pub(super) fn forget(&mut self) {
        (self.recent, self.earlier) = Default::default();
    }

    pub fn drop_contract(&mut self, contract: ContractId) {
        self.triggers.retain(|id| *id != contract);
        self.goals.retain(|id| *id != contract);
        self.tallies.retain(|((id, _), _)| *id != contract);
    }

    pub fn record(&mut self, mark: Mark) {
        self.recent.record(mark, self.depth + SLACK);
        self.earlier.record_in_passing(mark, self.depth);
        self.tallies.iter_mut().for_each(|(_, tally)| tally.record(mark));
    }

    /// The latest `limit` matches in `range`, oldest first.
    pub fn latest<H: History>(
        &mut self,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_, H>,
    ) -> Result<&[Mark], H::Error> {
        self.depth = self.depth.max(limit);
        if range.is_empty() {
            return Ok(&[]);
        }
        if let Some(places) = self.recent.latest(range, limit) {
            return Ok(&self.recent.marks()[places]);
        }
        if let Some(places) = self.earlier.latest(range, limit) {
            return Ok(&self.earlier.marks()[places]);
        }
        let read = Stretch::read(&self.selector, range.clone(), (limit, 0), past)?;
        Ok(self.keep(read).within(range))
    }

    fn keep(&mut self, read: Stretch) -> &Stretch {
        let slot = if read.reaches_the_present() { &mut self.recent } else { &mut self.earlier };
        *slot = read;
        slot
    }

    /// The number of matches in `range`, up to `limit`, and the latest of them.
    pub fn count<H: History>(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_, H>,
    ) -> Result<(usize, &[Mark]), H::Error> {
        if limit <= MOST_KEPT || range.is_empty() {
            return self
                .latest(range, limit.min(MOST_KEPT), past)
                .map(|marks| (marks.len(), marks));
        }
        let count = tally_of(&mut self.tallies, term).count(&self.selector, range, limit, past)?;
        Ok((count, self.latest(range, TOLD_OF_TALLY, past)?))
    }

    /// Whether `range` may hold `count` matches, as far as can be told cheaply.
    pub fn may_reach<H: History>(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        count: usize,
        past: &Past<'_, H>,
    ) -> Result<bool, H::Error> {
        if count > MOST_KEPT {
            return Ok(self.count(term, range, count, past)?.0 == count);
        }
        Ok(!self.recent.covers(range) || self.recent.within(range).len() >= count)
    }

    /// Where the `count`th match in `range` is.
    pub fn nth<H: History>(
        &mut self,
        range: &Range<Position>,
        count: usize,
        past: &Past<'_, H>,
    ) -> Result<Option<Position>, H::Error> {
        if count > MOST_KEPT {
            let (mut seen, mut nth) = (0, None);
            past.marks(&self.selector, range.clone(), Order::OldestFirst, |mark| {
                seen += 1;
                nth = (seen == count).then_some(mark.position);
                if nth.is_some() { Scan::Break(()) } else { Scan::Continue(()) }
            })?;
            return Ok(nth);
        }
        self.depth = self.depth.max(count);
        if let Some(known) =
            self.recent.nth(range, count).or_else(|| self.earlier.nth(range, count))
        {
            return Ok(known);
        }
        let read = Stretch::read(&self.selector, range.start..range.start, (0, count), past)?;
        Ok(self.keep(read).nth(range, count).flatten())
    }

    /// A place in `range` from which on its latest `limit` matches lie.
    pub fn start_of_latest<H: History>(
        &mut self,
        term: TermId,
        range: &Range<Position>,
        limit: usize,
        past: &Past<'_, H>,
    ) -> Result<Position, H::Error> {
        let (_, latest) = self.count(term, range, limit, past)?;
        let first = latest.first().map_or(range.end, |mark| mark.position);
        if limit <= MOST_KEPT || range.is_empty() {
            return Ok(first);
        }
        tally_of(&mut self.tallies, term).tighten(&self.selector, limit, past)
    }
}

fn tally_of(tallies: &mut Vec<(TermId, Tally)>, term: TermId) -> &mut Tally {
    let place = tallies.iter().position(|(id, _)| *id == term).unwrap_or_else(|| {
        tallies.push((term, Tally::at(Position::FIRST)));
        tallies.len() - 1
    });
    &mut tallies[place].1
}
