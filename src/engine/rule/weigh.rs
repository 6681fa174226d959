//! Finds out what each term of a rule has to show at one instant.

use std::ops::Range;

use super::Calendar;
use super::plan::{Counting, Plan, Reach, TOLD, Test};
use crate::engine::memory::{Mark, Past, TermId, TrackId, Tracks};
use crate::engine::saved::{Cause, Credit, Latest};
use crate::model::{Frequency, History, Millis, Position, Time};

/// Why a rule is being weighed.
#[derive(Clone, Copy)]
pub enum Occasion<'a> {
    Trigger,
    Check(Frequency),
    Wait(&'a Cause),
}

/// How a contract that `KEPT` names stands.
#[derive(Debug, Clone, Copy)]
pub enum Named {
    Inactive,
    Active(Option<Latest>),
}

#[derive(Clone)]
pub struct Scene<'a> {
    pub occasion: Occasion<'a>,
    /// What a term with no window looks at. Every window ends where this does.
    pub range: Range<Position>,
    /// In the order of the rule's `kept_names`.
    pub named: &'a [Named],
    pub credits: &'a [Credit],
}

impl Scene<'_> {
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
}

/// What one term found.
#[derive(Debug, Default)]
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
}

/// What weighing reads from.
pub struct Scales<'a, H> {
    pub tracks: &'a mut Tracks,
    pub past: Past<'a, H>,
    pub calendar: &'a Calendar,
}

impl<H: History> Scales<'_, H> {
    /// Whether the rule holds. `findings` is left with one for each term.
    pub fn weigh(
        &mut self,
        plan: &Plan,
        scene: &Scene<'_>,
        findings: &mut Vec<Finding>,
    ) -> Result<bool, H::Error> {
        findings.clear();
        for (place, term) in plan.terms.iter().enumerate() {
            let plainly = |holds| Finding { holds, ..Finding::default() };
            let mut finding = match &term.test {
                Test::Count(counting) => self.count((plan.contract, place), counting, scene)?,
                Test::During(range) => {
                    plainly(range.contains(self.calendar.clock(scene.instant())))
                }
                Test::On(days) => {
                    plainly(days.contains(self.calendar.date(scene.instant()).weekday()))
                }
                Test::Kept(named) => plainly(!matches!(
                    scene.named.get(*named),
                    Some(Named::Active(Some(Latest { kept: false, .. })))
                )),
            };
            finding.holds ^= term.negated;
            findings.push(finding);
        }
        Ok(plan.root.holds(&|place| findings[place].holds))
    }

    fn count(
        &mut self,
        term: TermId,
        counting: &Counting,
        scene: &Scene<'_>,
    ) -> Result<Finding, H::Error> {
        let (start, delayed_start) = match counting.reach {
            Reach::Unstated => (scene.range.start, false),
            Reach::Within(length, _) => (Position::start_of(scene.end() - length), false),
            Reach::Today => (Position::start_of(self.calendar.day(scene.instant()).start), false),
            Reach::Since(track) => self
                .last_before(track, scene)?
                .map_or((Position::FIRST, false), |mark| (mark.position.next(), mark.delayed)),
        };
        let window = start..scene.range.end;
        let credits = self.credits(counting.track, scene);
        let moved_out = credits.iter().filter(|credit| window.contains(&credit.stored)).count();
        let credited = credits.iter().filter(|credit| window.contains(&counted_at(credit))).count();

        let limit = counting.limit();
        let track = &mut self.tracks[counting.track];
        let (count, marks) =
            track.count(term, &window, limit.saturating_add(moved_out), &self.past)?;
        let unmoved = marks.iter().filter(|mark| !is_credited(&credits, mark));
        let mut times: Vec<Time> =
            unmoved.rev().take(TOLD).map(|mark| mark.position.time).collect();
        times.reverse();
        let count = (count.saturating_sub(moved_out) + credited).min(limit);
        Ok(Finding {
            holds: count >= counting.at_least,
            count,
            credited,
            from: (start != Position::FIRST).then_some(start.time),
            times,
            delayed: moved_out + credited > 0 || marks.iter().any(|mark| mark.delayed),
            delayed_start,
        })
    }

    fn last_before(&mut self, track: TrackId, scene: &Scene<'_>) -> Result<Option<Mark>, H::Error> {
        let credits = self.credits(track, scene);
        let before = Position::FIRST..scene.range.end;
        let stored = self.tracks[track].latest(&before, 1 + credits.len(), &self.past)?;
        let stored = stored.iter().copied().filter(|mark| !is_credited(&credits, mark));
        let credited =
            credits.iter().map(|credit| Mark { position: counted_at(credit), delayed: true });
        let all = stored.chain(credited).filter(|mark| before.contains(&mark.position));
        Ok(all.max_by_key(|mark| mark.position))
    }

    fn credits<'s>(&self, track: TrackId, scene: &Scene<'s>) -> Vec<&'s Credit> {
        let selector = &self.tracks[track].text;
        scene.credits.iter().filter(|credit| credit.selectors.contains(selector)).collect()
    }

    /// The event in `range` that completes a deadline contract's goal.
    pub fn completion(
        &mut self,
        plan: &Plan,
        range: &Range<Position>,
    ) -> Result<Option<Position>, H::Error> {
        let Self { tracks, past, .. } = self;
        // While one part of the goal is plainly missing, the others need not be traced back.
        let possible = plan.root.completion(&mut |place| {
            let Some(Counting { track, at_least, .. }) = plan.terms[place].counting() else {
                return Ok(None);
            };
            let possible =
                tracks[*track].may_reach((plan.contract, place), range, *at_least, past)?;
            Ok(possible.then_some(range.start))
        })?;
        if possible.is_none() || range.is_empty() {
            return Ok(None);
        }
        plan.root.completion(&mut |place| match plan.terms[place].counting() {
            Some(counting) => tracks[counting.track].nth(range, counting.at_least, past),
            None => Ok(None),
        })
    }
}

fn counted_at(credit: &Credit) -> Position {
    Position { time: credit.counted, id: credit.stored.id }
}

fn is_credited(credits: &[&Credit], mark: &Mark) -> bool {
    mark.delayed && credits.iter().any(|credit| credit.stored == mark.position)
}
