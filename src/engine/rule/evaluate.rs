//! Finds out what each term of a rule has to show at one instant.

use std::ops::Range;

use super::Calendar;
use super::plan::{Counting, Plan, Reach, TOLD, Test};
use super::signal::Probe;
use crate::engine::memory::{Match, Past, TermId, TrackId, Tracks};
use crate::engine::saved::{Cause, Credit};
use crate::model::{Frequency, Latest, Millis, Position, StoreResult, Time, Trigger};

/// Why a rule is being evaluated.
#[derive(Clone, Copy)]
pub enum Occasion<'a> {
    /// With none, for one that would come now.
    Trigger(Option<&'a Trigger>),
    Check(Frequency),
    Wait(&'a Cause),
    /// One of a standing contract.
    Step,
}

/// How a contract that `KEPT` names stands.
#[derive(Debug, Clone, Copy)]
pub enum Named {
    Inactive,
    Active(Option<Latest>),
}

#[derive(Clone)]
pub struct EvaluationContext<'a> {
    pub occasion: Occasion<'a>,
    /// What a term with no window looks at. Every window ends where this does.
    pub range: Range<Position>,
    /// In the order of the rule's `kept_names`.
    pub named: &'a [Named],
    pub credits: &'a [Credit],
}

impl EvaluationContext<'_> {
    pub fn end(&self) -> Time {
        self.range.end.time
    }

    /// The instant that `TODAY`, `DURING` and `ON` look at.
    pub fn instant(&self) -> Time {
        match self.occasion {
            Occasion::Check(_) => self.end() - Millis(1),
            _ => self.end(),
        }
    }

    /// The step that states look at.
    pub fn step(&self) -> Position {
        self.range.end.min(Position::end_of(self.instant()))
    }
}

/// What one term found.
#[derive(Debug)]
pub struct Finding {
    /// With its `NOT`.
    pub holds: bool,
    /// Up to the term's limit.
    pub count: usize,
    /// How many of those are credits.
    pub credited: usize,
    /// Where its window began.
    pub from: Option<Time>,
    /// The latest few of the others, oldest first.
    pub times: Vec<Time>,
    /// It counted an event whose true time is unknown.
    pub delayed: bool,
    /// Such an event began its window.
    pub delayed_start: bool,
    /// How long its state has held: with no break for `FOR`, and in all for `OF`.
    pub held: Option<Millis>,
    /// The step at which a `FOR`'s state began, if that is known.
    pub since: Option<Position>,
    /// What a measure came to.
    pub amount: Option<f64>,
    /// The next step at which it can change with no event.
    pub next: Position,
}

impl Default for Finding {
    fn default() -> Self {
        Self {
            holds: false,
            count: 0,
            credited: 0,
            from: None,
            times: Vec::new(),
            delayed: false,
            delayed_start: false,
            held: None,
            since: None,
            amount: None,
            next: Position::LAST,
        }
    }
}

/// What evaluation reads from.
pub struct Evaluator<'a> {
    pub tracks: &'a mut Tracks,
    pub past: Past<'a>,
    pub calendar: &'a Calendar,
    pub now: Time,
}

impl Evaluator<'_> {
    /// Whether the rule holds. `findings` is left with one for each term.
    pub fn evaluate(
        &mut self,
        plan: &Plan,
        context: &EvaluationContext<'_>,
        findings: &mut Vec<Finding>,
    ) -> StoreResult<bool> {
        findings.clear();
        for (place, term) in plan.terms.iter().enumerate() {
            let plainly = |holds| Finding { holds, ..Finding::default() };
            let mut finding = match &term.test {
                Test::Count(counting) => self.count((plan.slot, place), counting, context)?,
                Test::Days(counting, earlier) => self.days(counting, earlier, context)?,
                Test::Now(signal) => {
                    let Probe { holds, next } = self.probe(signal, context.step())?;
                    Finding { next, ..plainly(holds) }
                }
                Test::For(series, length) => self.held_for(series, *length, context)?,
                Test::Of(series, length, reach) => {
                    self.held_in_all(series, (*length, reach), context)?
                }
                Test::Measure(series, kind, test, reach) => {
                    self.measure(series, (*kind, *test, reach), context)?
                }
                Test::Trigger => plainly(true),
                Test::Kept(named) => plainly(!matches!(
                    context.named.get(*named),
                    Some(Named::Active(Some(Latest { kept: false, .. })))
                )),
            };
            finding.holds ^= term.negated;
            findings.push(finding);
        }
        Ok(plan.root.holds(&|place| findings[place].holds))
    }

    /// And whether a `delayed` event begins it.
    pub(super) fn window_start(
        &mut self,
        reach: &Reach,
        context: &EvaluationContext<'_>,
    ) -> StoreResult<(Position, bool)> {
        let start = match reach {
            Reach::Unstated => return Ok((context.range.start, false)),
            Reach::Since(track) => {
                let marker = self.last_before(*track, context)?;
                return Ok(marker.map_or((Position::FIRST, false), |found| {
                    (found.position.next(), found.delayed)
                }));
            }
            Reach::Within(length, _) => context.end() - *length,
            Reach::Today => self.calendar.day(context.instant()).start,
            Reach::ThisWeek => self.calendar.start_of_week(context.instant()),
            Reach::ThisMonth => self.calendar.start_of_month(context.instant()),
        };
        Ok((Position::start_of(start), false))
    }

    fn count(
        &mut self,
        term: TermId,
        counting: &Counting,
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Finding> {
        let (start, delayed_start) = self.window_start(&counting.reach, context)?;
        let window = start..context.range.end;
        let credits = self.credits(counting.track, context);
        let moved_out = credits.iter().filter(|credit| window.contains(&credit.stored)).count();
        let credited = credits.iter().filter(|credit| window.contains(&counted_at(credit))).count();

        let limit = counting.limit();
        let track = &mut self.tracks[counting.track];
        let (count, matches) =
            track.count(term, &window, limit.saturating_add(moved_out), &self.past)?;
        let unmoved = matches.iter().filter(|found| !is_credited(&credits, found));
        let mut times: Vec<Time> =
            unmoved.rev().take(TOLD).map(|found| found.position.time).collect();
        times.reverse();
        let count = (count.saturating_sub(moved_out) + credited).min(limit);
        let delayed = moved_out + credited > 0 || matches.iter().any(|found| found.delayed);
        let holds = count >= counting.at_least;
        let mut next = Position::LAST;
        if holds && matches!(context.occasion, Occasion::Step) {
            // It holds until the oldest match that it needs has left the window.
            let needed = match matches.len().checked_sub(counting.at_least) {
                Some(place) => Some(matches[place]),
                None => track.next_from(start, &self.past)?,
            };
            let needed = needed.map_or(Position::LAST, |found| found.position);
            next = self.window_moves(&counting.reach, needed, context.end(), Millis(1));
        }
        Ok(Finding {
            holds,
            count,
            credited,
            from: (start != Position::FIRST).then_some(start.time),
            times,
            delayed,
            delayed_start,
            next,
            ..Finding::default()
        })
    }

    fn last_before(
        &mut self,
        track: TrackId,
        context: &EvaluationContext<'_>,
    ) -> StoreResult<Option<Match>> {
        let credits = self.credits(track, context);
        let before = Position::FIRST..context.range.end;
        let stored = self.tracks[track].latest(&before, 1 + credits.len(), &self.past)?;
        let stored = stored.iter().copied().filter(|found| !is_credited(&credits, found));
        let credited = credits.iter().map(|credit| Match {
            position: counted_at(credit),
            value: f64::NAN,
            delayed: true,
        });
        let all = stored.chain(credited).filter(|found| before.contains(&found.position));
        Ok(all.max_by_key(|found| found.position))
    }

    fn credits<'s>(&self, track: TrackId, context: &EvaluationContext<'s>) -> Vec<&'s Credit> {
        let selector = &self.tracks[track].text;
        context.credits.iter().filter(|credit| credit.selectors.contains(selector)).collect()
    }

    /// The event in `range` that completes a deadline contract's goal.
    pub fn completion(
        &mut self,
        plan: &Plan,
        range: &Range<Position>,
    ) -> StoreResult<Option<Position>> {
        let Self { tracks, past, .. } = self;
        // While one part of the goal is plainly missing, the others need not be traced back.
        let possible = plan.root.completion(&mut |place| {
            let Some(Counting { track, at_least, .. }) = plan.terms[place].counting() else {
                return Ok(None);
            };
            let possible = tracks[*track].may_reach((plan.slot, place), range, *at_least, past)?;
            Ok(possible.then_some(range.start))
        })?;
        if possible.is_none() || range.is_empty() {
            return Ok(None);
        }
        plan.root.completion(&mut |place| match plan.terms[place].counting() {
            Some(counting) => Ok(tracks[counting.track]
                .nth(range, counting.at_least, past)?
                .map(|found| found.position)),
            None => Ok(None),
        })
    }
}

fn counted_at(credit: &Credit) -> Position {
    Position { time: credit.counted, id: credit.stored.id }
}

fn is_credited(credits: &[&Credit], found: &Match) -> bool {
    found.delayed && credits.iter().any(|credit| credit.stored == found.position)
}
