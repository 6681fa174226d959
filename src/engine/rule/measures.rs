//! The terms that measure: how long a state has held, what values come to, and on how many days.
//!
//! Each also says when the clock alone can next change it.

use std::cell::RefCell;
use std::ops::Range;

use super::plan::{Counting, Reach};
use super::sums::{Series, Stretch, difference};
use super::{EvaluationContext, Evaluator, Finding, Occasion};
use crate::language::MeasureKind;
use crate::model::{Comparison, Millis, Order, Position, StoreResult, Time};

/// The last match on each of the latest days before today, which change only with a late event.
#[derive(Default)]
pub struct EarlierDays(RefCell<Option<DaysRead>>);

struct DaysRead {
    /// Of the track, when it was read.
    revision: u64,
    span: Range<Position>,
    /// The latest first.
    days: Vec<Position>,
}

impl Evaluator<'_> {
    /// The last step that a measure sees, and the time up to which it measures. A check that is
    /// still to come is measured so far.
    fn measured_to(&self, context: &EvaluationContext<'_>) -> (Position, Time) {
        match context.occasion {
            Occasion::Check(_) if self.now < context.end() => {
                (Position::end_of(self.now), self.now)
            }
            _ => (context.step(), context.end()),
        }
    }

    /// A window that reaches back for ever begins with history.
    fn measured_window(
        &mut self,
        reach: &Reach,
        context: &EvaluationContext<'_>,
        end: Position,
    ) -> StoreResult<Range<Position>> {
        let start = match self.window_start(reach, context)?.0 {
            Position::FIRST => self.tracks.origin.unwrap_or(end),
            start => start,
        };
        Ok(start.min(end)..end)
    }

    pub(super) fn held_for(
        &mut self,
        series: &Series,
        length: Millis,
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Finding> {
        let (end, until) = self.measured_to(context);
        let head = self.head(series, Position::start_of(until - length)..end)?;
        let completes =
            head.since.map(|since| since.time + length).filter(|time| head.is_on && until < *time);
        Ok(Finding {
            holds: head.is_on && completes.is_none(),
            held: head.is_on.then(|| head.since.map_or(length, |since| until - since.time)),
            since: head.since,
            next: completes.map_or(Position::LAST, Position::start_of).min(head.next_by_clock),
            ..Finding::default()
        })
    }

    pub(super) fn held_in_all(
        &mut self,
        series: &Series,
        (wanted, reach): (Millis, &Reach),
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Finding> {
        let (end, until) = self.measured_to(context);
        let mut window = self.measured_window(reach, context, end)?;
        if reach.length().is_some() {
            // What leaves in the coming millisecond is the state after the events of the first.
            window.start = Position::end_of(window.start.time).min(end);
        }
        let from = window.start.time;
        let Stretch { sums, tail, head, first_step } = self.stretch(series, window, until)?;
        let lacking = wanted.0 - sums.time.0;
        let crossing = match (head.is_on, reach.length().is_some() && tail.is_on) {
            (true, false) if lacking > 0 => Position::start_of(until + Millis(lacking)),
            (false, true) if lacking <= 0 => Position::start_of(until + Millis(1 - lacking)),
            _ => Position::LAST,
        };
        let moves = self.window_moves(reach, first_step, until, Millis(0));
        Ok(Finding {
            holds: lacking <= 0,
            held: Some(sums.time),
            from: Some(from),
            next: crossing.min(moves).min(head.next_by_clock),
            ..Finding::default()
        })
    }

    pub(super) fn measure(
        &mut self,
        series: &Series,
        (kind, test, reach): (MeasureKind, Comparison, &Reach),
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Finding> {
        let (end, until) = self.measured_to(context);
        let track = series.tracks[0];
        let mut window = self.measured_window(reach, context, end)?;
        let (amount, next) = match kind {
            MeasureKind::Total => {
                let Stretch { sums, first_step, .. } =
                    self.stretch(series, window.clone(), until)?;
                (Some(sums.total()), self.window_moves(reach, first_step, until, Millis(1)))
            }
            MeasureKind::Change => {
                let first = self.tracks[track].next_from(window.start, &self.past)?;
                let base = self.last_match(track, window.start)?.or(first);
                let both = self.last_match(track, end)?.zip(base);
                let first = first.map_or(Position::LAST, |first| first.position);
                (
                    both.map(|(last, base)| difference(last.value, base.value)),
                    self.window_moves(reach, first, until, Millis(1)),
                )
            }
            MeasureKind::Average => {
                let minute = Time(until.0 - until.0.rem_euclid(Millis::MINUTE.0));
                let mut until = until;
                if let Occasion::Step = context.occasion {
                    // It moves with its own values and on whole minutes, whatever else takes a step.
                    until = self
                        .last_match(track, end)?
                        .map_or(minute, |last| minute.max(last.position.time));
                    window.end = end.min(Position::end_of(until));
                    window.start = reach
                        .length()
                        .map_or(window.start, |length| Position::start_of(until - length))
                        .min(window.end);
                }
                let Stretch { sums, head, .. } = self.stretch(series, window.clone(), until)?;
                let is_steady =
                    !head.is_on || (head.at <= window.start && sums.average().is_some());
                let next = if is_steady {
                    self.window_moves(reach, Position::LAST, until, Millis(0))
                } else {
                    Position::start_of(minute + Millis::MINUTE)
                };
                (sums.average(), next)
            }
        };
        Ok(Finding {
            holds: test.holds(amount),
            amount,
            from: Some(window.start.time),
            next,
            ..Finding::default()
        })
    }

    pub(super) fn days(
        &mut self,
        counting: &Counting,
        earlier: &EarlierDays,
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Finding> {
        let window = self.window_start(&counting.reach, context)?.0..context.range.end;
        let today = Position::start_of(self.calendar.day(context.instant().min(self.now)).start);
        let revision = self.revision(&[counting.track]);
        let mut known = earlier.0.borrow_mut();
        known.take_if(|known| {
            known.revision != revision || known.span.end != today || window.start < known.span.start
        });
        if known.is_none() {
            let (track, mut days, mut end) = (&mut self.tracks[counting.track], Vec::new(), today);
            while days.len() < counting.limit()
                && let Some(last) =
                    self.past.first_match(&track.selector, window.start..end, Order::NewestFirst)?
            {
                days.push(last.position);
                end = Position::start_of(self.calendar.day(last.position.time).start);
            }
            track.summed_to = track.summed_to.max(today);
            *known = Some(DaysRead { revision, span: window.start..today, days });
        }
        let last_today = self
            .last_match(counting.track, window.end)?
            .map(|last| last.position)
            .filter(|last| today <= *last);
        let days = || {
            let earlier = known.iter().flat_map(|known| known.days.iter().copied());
            last_today
                .into_iter()
                .chain(earlier)
                .take_while(|last| window.start <= *last)
                .take(counting.limit())
        };
        let deciding = days().nth(counting.at_least - 1);
        Ok(Finding {
            holds: deciding.is_some(),
            count: days().count(),
            from: (window.start != Position::FIRST).then_some(window.start.time),
            next: self.window_moves(
                &counting.reach,
                deciding.unwrap_or(Position::LAST),
                context.end(),
                Millis(1),
            ),
            ..Finding::default()
        })
    }

    /// When a sliding window has passed `first` by `margin`, or a calendar's may begin anew.
    pub(super) fn window_moves(
        &self,
        reach: &Reach,
        first: Position,
        now: Time,
        margin: Millis,
    ) -> Position {
        match reach {
            Reach::Within(length, _) if first != Position::LAST => {
                Position::start_of(first.time + *length + margin)
            }
            Reach::Today | Reach::ThisWeek | Reach::ThisMonth => {
                Position::start_of(self.calendar.day(now).end)
            }
            _ => Position::LAST,
        }
    }
}
