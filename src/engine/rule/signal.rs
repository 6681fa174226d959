//! States: whether one holds at a step, going by the latest events before it.

use super::Evaluator;
use crate::engine::memory::{Match, TrackId};
use crate::language::{Days, Junction, State, TimeRange};
use crate::model::{Comparison, Millis, Pattern, Position, Selector, StoreResult, Time};

/// A state with each selector given its track.
#[derive(Clone)]
pub enum Signal {
    /// On with a match of the one, and off with a match of the other.
    Switch {
        begin: TrackId,
        end: TrackId,
    },
    /// Tests the latest value of the left, less that of the right.
    Difference {
        left: TrackId,
        right: TrackId,
        test: Comparison,
    },
    During(TimeRange),
    On(Days),
    /// Before the first event nothing is known, so not even `NOT a` holds.
    HistoryHasBegun,
    Not(Box<Signal>),
    Group(Junction, Vec<Signal>),
    /// A state, and what must hold besides although the rule does not say so there.
    Provided(Box<[Signal; 2]>),
}

/// How a state is at one step.
#[derive(Clone, Copy)]
pub struct Probe {
    pub holds: bool,
    /// The next step at which it may change with no event of its own.
    pub next: Position,
}

impl Signal {
    pub fn new(state: &State, track: &mut dyn FnMut(&Selector) -> TrackId) -> Self {
        let mut switch = |begin: &Selector, end: &Selector| Self::Switch {
            begin: track(begin),
            end: track(end),
        };
        match state {
            State::Named(named) => switch(&named.beginnings(), &named.ends()),
            State::Reading(name, test) => {
                let passing = |test| Selector {
                    pattern: Pattern::Type(name.clone()),
                    comparison: Some(test),
                };
                switch(&passing(*test), &passing(test.opposite()))
            }
            State::Until { begin, end } => switch(begin, end),
            State::TwoReadings { left, operator, right, offset } => Self::Difference {
                left: track(&Selector::values_of(left)),
                right: track(&Selector::values_of(right)),
                test: Comparison { operator: *operator, number: *offset },
            },
            State::During(range) => Self::During(*range),
            State::On(days) => Self::On(*days),
            State::Not(inner) => Self::Not(Box::new(Self::new(inner, track))),
            State::Group(junction, parts) => {
                Self::Group(*junction, parts.iter().map(|part| Self::new(part, track)).collect())
            }
        }
    }

    pub fn provided(self, other: Self) -> Self {
        Self::Provided(Box::new([self, other]))
    }

    /// The state as the rule has it.
    pub fn own_part(&self) -> &Self {
        if let Self::Provided(both) = self { both[0].own_part() } else { self }
    }

    /// Those whose events can change it.
    pub fn tracks(&self) -> Vec<TrackId> {
        match self {
            Self::Switch { begin: one, end: other }
            | Self::Difference { left: one, right: other, .. } => vec![*one, *other],
            Self::During(_) | Self::On(_) | Self::HistoryHasBegun => Vec::new(),
            Self::Not(inner) => inner.tracks(),
            Self::Group(_, parts) => parts.iter().flat_map(Self::tracks).collect(),
            Self::Provided(both) => both.iter().flat_map(Self::tracks).collect(),
        }
    }
}

impl Evaluator<'_> {
    /// How `signal` is at the step that has counted the events before `at`.
    pub fn probe(&mut self, signal: &Signal, at: Position) -> StoreResult<Probe> {
        let by_events = |holds| Probe { holds, next: Position::LAST };
        let by_clock =
            |(holds, until): (bool, Time)| Probe { holds, next: Position::start_of(until) };
        Ok(match signal {
            Signal::Switch { begin, end } => {
                let place = |found: Option<Match>| found.map(|found| found.position);
                let begun = place(self.last_match(*begin, at)?);
                by_events(begun.is_some() && begun >= place(self.last_match(*end, at)?))
            }
            Signal::Difference { left, right, test } => {
                let both = self.last_match(*left, at)?.zip(self.last_match(*right, at)?);
                by_events(test.holds(
                    both.map(|(left, right)| super::sums::difference(left.value, right.value)),
                ))
            }
            Signal::During(range) => by_clock(self.calendar.during(*range, at.time)),
            Signal::On(days) => {
                let holds = days.contains(self.calendar.date(at.time).weekday());
                by_clock((holds, self.calendar.day(at.time).end.max(at.time + Millis(1))))
            }
            Signal::HistoryHasBegun => match self.tracks.origin {
                Some(origin) if at <= origin => Probe { holds: false, next: origin.next() },
                origin => by_events(origin.is_some()),
            },
            Signal::Not(inner) => {
                let Probe { holds, next } = self.probe(inner, at)?;
                Probe { holds: !holds, next }
            }
            Signal::Group(junction, parts) => self.probe_group(*junction, parts, at)?,
            Signal::Provided(both) => self.probe_group(Junction::And, &both[..], at)?,
        })
    }

    fn probe_group(
        &mut self,
        junction: Junction,
        parts: &[Signal],
        at: Position,
    ) -> StoreResult<Probe> {
        let all = junction == Junction::And;
        let mut whole = Probe { holds: all, next: Position::LAST };
        for part in parts {
            let Probe { holds, next } = self.probe(part, at)?;
            whole.holds = if all { whole.holds && holds } else { whole.holds || holds };
            whole.next = whole.next.min(next);
        }
        Ok(whole)
    }

    pub fn last_match(&mut self, track: TrackId, before: Position) -> StoreResult<Option<Match>> {
        self.tracks[track].last_before(before, &self.past)
    }

    /// The latest match of any of `tracks`.
    pub fn last_event(
        &mut self,
        tracks: &[TrackId],
        before: Position,
    ) -> StoreResult<Option<Position>> {
        tracks.iter().try_fold(None, |last, track| {
            Ok(last.max(self.last_match(*track, before)?.map(|found| found.position)))
        })
    }

    /// The first step after `at` that is a stored event of any of `tracks`.
    pub fn next_event_step(&mut self, tracks: &[TrackId], at: Position) -> StoreResult<Position> {
        tracks.iter().try_fold(Position::LAST, |next, track| {
            let found = self.tracks[*track].next_from(at, &self.past)?;
            Ok(found.map_or(next, |found| next.min(found.position.next())))
        })
    }

    /// The event that put a switch the way it is at `at`, since a repeat restarts nothing.
    pub fn last_flip(&mut self, signal: &Signal, at: Position) -> StoreResult<Option<Position>> {
        let &Signal::Switch { begin, end } = signal else { return Ok(None) };
        let holds = self.probe(signal, at)?.holds;
        let (own, other) = if holds { (begin, end) } else { (end, begin) };
        let mut before = self.last_match(other, at)?;
        // An end that is a beginning too has ended nothing.
        while let Some(Match { position, .. }) = before.filter(|_| holds)
            && self.probe(signal, position.next())?.holds
        {
            before = self.last_match(other, position)?;
        }
        let from = before.map_or(Position::FIRST, |found| found.position.next());
        Ok(self.tracks[own].first_in(from..at, &self.past)?.map(|found| found.position))
    }

    /// The first step in `from..=to` at which `signal` does not hold.
    pub fn first_lapse(
        &mut self,
        signal: &Signal,
        from: Position,
        to: Position,
    ) -> StoreResult<Option<Position>> {
        let (tracks, mut at) = (signal.tracks(), from);
        while at <= to {
            let Probe { holds: true, next } = self.probe(signal, at)? else { return Ok(Some(at)) };
            at = next.min(self.next_event_step(&tracks, at)?);
        }
        Ok(None)
    }
}
