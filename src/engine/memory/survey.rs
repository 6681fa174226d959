//! Keeps wide stretches of the past in memory while late events jump about in it.
//!
//! Each such event would otherwise read the store, and events that were stored out of order make
//! every read a long one. Events that come in order, however late, start no survey.

use std::ops::Range;

use crate::engine::Changes;
use crate::model::{Millis, Order, Position, Scan, Time};

/// A survey reaches this many items further for each jump, so it costs about what they did.
const ITEMS_PER_JUMP: usize = if cfg!(test) { 4 } else { 1024 };
/// A survey is read at each doubling of the jumps, and at least this often.
const JUMPS_PER_READ: usize = 64;
/// The items of all surveys of one kind together: a few MB.
const MOST_ITEMS: usize = if cfg!(test) { 2000 } else { 128 * 1024 };
const MOST_SURVEYS: usize = 256;
/// How long a survey that nothing asks is kept.
const LINGER: Millis = Millis::MINUTE;

/// Something with items in history: a selector and its matches, or a contract and its verdicts.
pub trait Subject: Clone + PartialEq {
    type Item: Copy;

    fn position(item: &Self::Item) -> Position;

    /// How many entries `fresh` has that could be items.
    fn entries(fresh: &Changes) -> usize;

    /// Its items among those entries, from the one at `first` on.
    fn items(&self, fresh: &Changes, first: usize) -> impl Iterator<Item = Self::Item>;
}

/// Scans one subject's items, committed or fresh, with no survey.
pub type Source<'a, T, E> =
    &'a dyn Fn(Range<Position>, Order, &mut dyn FnMut(T) -> Scan) -> Result<(), E>;

pub struct Surveys<S: Subject>(Vec<Survey<S>>);

struct Survey<S: Subject> {
    subject: S,
    /// `items` has every item in this range, in order.
    covered: Range<Position>,
    items: Vec<S::Item>,
    /// How many of the fresh entries it has seen.
    absorbed: usize,
    /// Where the latest scan began that it could not answer.
    last_miss: Position,
    /// How many of those began before the one before.
    jumps: usize,
    idle_since: Option<Time>,
}

impl<S: Subject> Default for Surveys<S> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<S: Subject> Surveys<S> {
    /// Visits what `source` would, and asks it only for what is not known.
    pub fn scan<E>(
        &mut self,
        subject: &S,
        (mut range, order): (Range<Position>, Order),
        (source, fresh): (Source<'_, S::Item, E>, &Changes),
        visit: &mut dyn FnMut(S::Item) -> Scan,
    ) -> Result<(), E> {
        let place = self.0.iter().position(|survey| survey.subject == *subject);
        if let Some(place) = place {
            self.absorb(place, fresh);
            self.0[place].idle_since = None;
            if self.0[place].visit(&mut range, order, visit).is_break() || range.is_empty() {
                return Ok(());
            }
        }
        let mut is_of_the_past = range.end != Position::LAST;
        source(range.clone(), order, &mut |item| {
            is_of_the_past = true;
            visit(item)
        })?;
        match place {
            _ if order == Order::NewestFirst || !is_of_the_past => {}
            Some(place) => self.miss(place, range.start, source)?,
            None if self.0.len() < MOST_SURVEYS => {
                self.0.push(Survey::new(subject.clone(), range.start));
            }
            None => {}
        }
        Ok(())
    }

    fn miss<E>(
        &mut self,
        place: usize,
        start: Position,
        source: Source<'_, S::Item, E>,
    ) -> Result<(), E> {
        let held = self.held();
        let survey = &mut self.0[place];
        if std::mem::replace(&mut survey.last_miss, start) <= start {
            return Ok(());
        }
        survey.jumps += 1;
        let room = MOST_ITEMS.saturating_sub(held - survey.items.len());
        // A third on either side leaves room for the events to come.
        let width = survey.jumps.saturating_mul(ITEMS_PER_JUMP).min(room / 3);
        let is_due = survey.jumps.is_power_of_two() || survey.jumps.is_multiple_of(JUMPS_PER_READ);
        if is_due && width > 0 { survey.read(start, width, source) } else { Ok(()) }
    }

    fn held(&self) -> usize {
        self.0.iter().map(|survey| survey.items.len()).sum()
    }

    fn absorb(&mut self, place: usize, fresh: &Changes) {
        if self.0[place].absorb(fresh) && self.held() > MOST_ITEMS {
            self.0[place].forget();
        }
    }

    /// Takes in the last of `fresh`, which is about to be committed, and ends idle surveys.
    pub fn settle(&mut self, fresh: &Changes, now: Time) {
        self.0.retain_mut(|survey| {
            let since = *survey.idle_since.get_or_insert(now);
            (since..since + LINGER).contains(&now)
        });
        for place in 0..self.0.len() {
            self.absorb(place, fresh);
            self.0[place].absorbed = 0;
        }
    }
}

impl<S: Subject> Survey<S> {
    const NOTHING: Range<Position> = Position::LAST..Position::LAST;

    fn new(subject: S, last_miss: Position) -> Self {
        Self {
            subject,
            covered: Self::NOTHING,
            items: Vec::new(),
            absorbed: 0,
            last_miss,
            jumps: 0,
            idle_since: None,
        }
    }

    fn forget(&mut self) {
        (self.covered, self.items) = (Self::NOTHING, Vec::new());
    }

    fn count_before(&self, position: Position) -> usize {
        self.items.partition_point(|item| S::position(item) < position)
    }

    /// Says whether it grew.
    fn absorb(&mut self, fresh: &Changes) -> bool {
        let first = std::mem::replace(&mut self.absorbed, S::entries(fresh));
        if self.covered.is_empty() {
            return false;
        }
        let before = self.items.len();
        for item in self.subject.items(fresh, first) {
            let position = S::position(&item);
            if self.covered.contains(&position) {
                let place = self.count_before(position);
                self.items.insert(place, item);
            }
        }
        before < self.items.len()
    }

    /// Visits as much of `range` as is known from where the scan starts, and leaves the rest in it.
    fn visit(
        &self,
        range: &mut Range<Position>,
        order: Order,
        visit: &mut dyn FnMut(S::Item) -> Scan,
    ) -> Scan {
        let known = range.start.max(self.covered.start)..range.end.min(self.covered.end);
        if known.is_empty() {
            return Scan::Continue(());
        }
        let items = &self.items[self.count_before(known.start)..self.count_before(known.end)];
        match order {
            Order::OldestFirst if known.start == range.start => {
                range.start = known.end;
                items.iter().copied().try_for_each(visit)
            }
            Order::NewestFirst if known.end == range.end => {
                range.end = known.start;
                items.iter().rev().copied().try_for_each(visit)
            }
            _ => Scan::Continue(()),
        }
    }

    /// Reads up to `width` items on either side of `middle`.
    fn read<E>(
        &mut self,
        middle: Position,
        width: usize,
        source: Source<'_, S::Item, E>,
    ) -> Result<(), E> {
        self.forget();
        let (mut covered, mut items) = (Position::FIRST..Position::LAST, Vec::new());
        source(Position::FIRST..middle, Order::NewestFirst, &mut |item| {
            if items.len() == width {
                covered.start = S::position(&item).next();
                return Scan::Break(());
            }
            items.push(item);
            Scan::Continue(())
        })?;
        items.reverse();
        let full = items.len() + width;
        source(middle..Position::LAST, Order::OldestFirst, &mut |item| {
            if items.len() == full {
                covered.end = S::position(&item);
                return Scan::Break(());
            }
            items.push(item);
            Scan::Continue(())
        })?;
        (self.covered, self.items) = (covered, items);
        Ok(())
    }
}
