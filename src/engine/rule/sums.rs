//! Exact sums over a moving window, in constant memory.
//!
//! Two cursors go through the same history, one at each end of the window, and each adds up what it
//! passes. What lies between them is their difference, so a year's window costs what a minute's does.

use std::cell::Cell;
use std::ops::Range;

use super::Evaluator;
use super::signal::Signal;
use crate::engine::memory::TrackId;
use crate::model::{Millis, Position, StoreResult, Time};

/// Values are added up as whole billionths, so that no error builds up and 0.1 + 0.2 is 0.3.
const SCALE: f64 = 1e9;
/// A century of values up to this size fits the sums.
const LARGEST: f64 = 1e16;

fn billionths(value: f64) -> i128 {
    (value.clamp(-LARGEST, LARGEST) * SCALE).round() as i128
}

pub fn difference(left: f64, right: f64) -> f64 {
    (billionths(left) - billionths(right)) as f64 / SCALE
}

/// A state or a reading, followed through time.
pub struct Series {
    /// Without one, it is the values of its one track.
    pub signal: Option<Signal>,
    pub tracks: Vec<TrackId>,
    cursors: Cell<Option<Cursors>>,
}

#[derive(Clone, Copy)]
struct Cursors {
    /// Of the tracks, when these were taken.
    revision: u64,
    tail: Cursor,
    head: Cursor,
}

/// It rests at the last step that concerned it, so that a slightly late event is still ahead of it.
#[derive(Clone, Copy)]
pub struct Cursor {
    pub at: Position,
    /// The state holds, or there is a value.
    pub is_on: bool,
    /// The step at which `is_on` last changed, if this cursor saw it.
    pub since: Option<Position>,
    /// The next step at which the clock may change the state.
    pub next_by_clock: Position,
    value: i128,
    sums: Sums,
}

#[derive(Clone, Copy, Default)]
pub struct Sums {
    /// How long the state held, or there was a value.
    pub time: Millis,
    total: i128,
    /// Each value times how long it stood.
    area: i128,
}

impl Sums {
    pub fn total(&self) -> f64 {
        self.total as f64 / SCALE
    }

    pub fn average(&self) -> Option<f64> {
        Some(self.area.checked_div(self.time.0.into())? as f64 / SCALE)
    }
}

/// A series over one window.
pub struct Stretch {
    pub sums: Sums,
    pub tail: Cursor,
    pub head: Cursor,
    /// The first step in the window, or after it, that concerns the series.
    pub first_step: Position,
}

impl Series {
    pub fn of_state(signal: Signal) -> Self {
        Self { tracks: signal.tracks(), signal: Some(signal), cursors: Cell::new(None) }
    }

    pub fn of_values(track: TrackId) -> Self {
        Self { tracks: vec![track], signal: None, cursors: Cell::new(None) }
    }
}

impl Cursor {
    fn sums_at(&self, time: Time) -> Sums {
        let Sums { time: so_far, total, area } = self.sums;
        let more = if self.is_on { (time - self.at.time).0 } else { 0 };
        // Only differences are used, and those survive wrapping.
        Sums {
            time: Millis(so_far.0 + more),
            total,
            area: area.wrapping_add(self.value.wrapping_mul(more.into())),
        }
    }
}

impl Evaluator<'_> {
    /// The series over `window`, with time counted up to `until`.
    pub fn stretch(
        &mut self,
        series: &Series,
        window: Range<Position>,
        until: Time,
    ) -> StoreResult<Stretch> {
        let mut cursors = self.cursors(series, &window)?;
        self.advance(series, &mut cursors.head, window.end)?;
        let first_step = self.advance(series, &mut cursors.tail, window.start)?;
        self.keep(series, cursors, window.end);
        let Cursors { tail, head, .. } = cursors;
        let (start, end) = (tail.sums_at(window.start.time), head.sums_at(until));
        let sums = Sums {
            time: Millis(end.time.0 - start.time.0),
            total: end.total.wrapping_sub(start.total),
            area: end.area.wrapping_sub(start.area),
        };
        Ok(Stretch { sums, tail, head, first_step })
    }

    /// The series at the end of `window`, having seen every change in it.
    pub fn head(&mut self, series: &Series, window: Range<Position>) -> StoreResult<Cursor> {
        let mut cursors = self.cursors(series, &window)?;
        self.advance(series, &mut cursors.head, window.end)?;
        self.keep(series, cursors, window.end);
        Ok(cursors.head)
    }

    /// Moves a window's start up to `start`, because what lies before may be pruned.
    pub fn let_go_before(&mut self, series: &Series, start: Position) -> StoreResult<()> {
        let revision = self.revision(&series.tracks);
        if let Some(mut cursors) = series.cursors.get().filter(|own| own.revision == revision) {
            self.advance(series, &mut cursors.tail, start.min(cursors.head.at))?;
            series.cursors.set(Some(cursors));
        }
        Ok(())
    }

    pub(super) fn revision(&self, tracks: &[TrackId]) -> u64 {
        self.tracks.revision + tracks.iter().map(|track| self.tracks[*track].revision).sum::<u64>()
    }

    /// The series' own, if they can get to `window` by going forward.
    fn cursors(&mut self, series: &Series, window: &Range<Position>) -> StoreResult<Cursors> {
        let revision = self.revision(&series.tracks);
        let usable = |own: &Cursors| {
            own.revision == revision && own.tail.at <= window.start && own.head.at <= window.end
        };
        match series.cursors.get().filter(usable) {
            Some(own) if window.start < own.head.at => return Ok(own),
            Some(own) if window.start < self.next_step(series, &own.head)? => {
                return Ok(Cursors { tail: own.head, ..own });
            }
            _ => {}
        }
        let mut fresh = Cursor {
            at: window.start,
            is_on: false,
            since: None,
            next_by_clock: Position::LAST,
            value: 0,
            sums: Sums::default(),
        };
        self.read(series, &mut fresh)?;
        Ok(Cursors { revision, tail: fresh, head: fresh })
    }

    /// A look into the future leaves them as they were.
    fn keep(&mut self, series: &Series, cursors: Cursors, end: Position) {
        if end.time <= self.now {
            series.cursors.set(Some(cursors));
            for track in &series.tracks {
                let summed_to = &mut self.tracks[*track].summed_to;
                *summed_to = cursors.head.at.max(*summed_to);
            }
        }
    }

    fn next_step(&mut self, series: &Series, cursor: &Cursor) -> StoreResult<Position> {
        Ok(self.next_event_step(&series.tracks, cursor.at)?.min(cursor.next_by_clock))
    }

    /// Takes the steps up to `to`, and gives the one after.
    fn advance(
        &mut self,
        series: &Series,
        cursor: &mut Cursor,
        to: Position,
    ) -> StoreResult<Position> {
        loop {
            let next = self.next_step(series, cursor)?;
            if to < next {
                return Ok(next);
            }
            let was_on = cursor.is_on;
            (cursor.sums, cursor.at) = (cursor.sums_at(next.time), next);
            self.read(series, cursor)?;
            cursor.sums.total = cursor.sums.total.wrapping_add(cursor.value);
            if cursor.is_on != was_on {
                cursor.since = Some(next);
            }
        }
    }

    fn read(&mut self, series: &Series, cursor: &mut Cursor) -> StoreResult<()> {
        if let Some(signal) = &series.signal {
            let probe = self.probe(signal, cursor.at)?;
            (cursor.is_on, cursor.next_by_clock) = (probe.holds, probe.next);
        } else if let Some(latest) = self.last_match(series.tracks[0], cursor.at)? {
            (cursor.is_on, cursor.value) = (true, billionths(latest.value));
        }
        Ok(())
    }
}
