//! What the contracts still need of history.

use foldhash::HashMap;

use super::Engine;
use super::call::Slot;
use super::memory::TrackId;
use super::rule::{Reach, Test};
use super::schedule::LONGEST_PERIOD;
use crate::model::{History, Millis, Position, Selector, StoreResult, Time, VerdictKind};

impl Engine {
    /// What pruning must spare: each selector's matches from a position on. During a hold or a
    /// search for devices there is no telling, and nothing may be pruned.
    pub fn needs(
        &mut self,
        now: Time,
        history: &dyn History,
    ) -> StoreResult<Option<Vec<(Selector, Position)>>> {
        if self.is_holding() || self.is_searching(None) {
            return Ok(None);
        }
        let mut needed: HashMap<TrackId, Position> = HashMap::default();
        for slot in self.slots() {
            self.needs_of(slot, now, history, &mut |track, from| {
                needed.entry(track).and_modify(|known| *known = from.min(*known)).or_insert(from);
            })?;
        }
        let selector = |track| self.judge.tracks[track].selector.clone();
        Ok(Some(needed.into_iter().map(|(track, from)| (selector(track), from)).collect()))
    }

    fn needs_of(
        &mut self,
        slot: Slot,
        now: Time,
        history: &dyn History,
        need: &mut impl FnMut(TrackId, Position),
    ) -> StoreResult<()> {
        let instance = &self.instances[slot];
        let (state, plan, mut evaluator) =
            (&instance.state, &instance.plan, self.judge.evaluator(history));
        let now = [state.checks.due(), instance.steps.due().map(|_| instance.steps.next.time)]
            .into_iter()
            .flatten()
            .fold(now, Time::min);
        let end = Position::start_of(now);
        let back = |length: Millis| Position::start_of(now - length);
        // A state or a value stands until the next, however long ago it came.
        let mut standing: Vec<(TrackId, Position)> = Vec::new();
        let signals = plan.guard.iter().map(|(_, guard)| guard).chain(&plan.trigger_state);
        standing.extend(signals.flat_map(|signal| signal.tracks()).map(|track| (track, end)));
        for (place, term) in plan.terms.iter().enumerate() {
            let start = match (term.reach(), &term.test, instance.definition.kind) {
                (_, Test::Count(counting), VerdictKind::Deadline) => {
                    // A counter may still span an earlier wait, whose events are about to go.
                    evaluator.tracks[counting.track].drop_counters(slot);
                    let missed = state.last_wait.as_ref().filter(|_| instance.is_ongoing());
                    let starts = missed.map(|wait| wait.start).into_iter();
                    need(
                        counting.track,
                        starts
                            .chain(state.waits.first().map(|wait| wait.from))
                            .fold(end, Position::min),
                    );
                    standing.extend(plan.trigger_state.as_ref().map(|_| (counting.track, end)));
                    continue;
                }
                (Some(Reach::Within(length, _)), ..) | (_, Test::For(_, length), _) => {
                    back(*length)
                }
                (None, ..) => end,
                (Some(Reach::Today), ..) => back(Millis::DAY.times(2)),
                (Some(Reach::ThisWeek), ..) => back(Millis::DAY.times(8)),
                (Some(Reach::ThisMonth), ..) | (Some(Reach::Unstated), _, VerdictKind::Open) => {
                    back(LONGEST_PERIOD)
                }
                (Some(Reach::Unstated), ..) => Position::FIRST,
                (Some(Reach::Since(marker)), ..) => {
                    let (all, depth) = (Position::FIRST..end, 1 + state.credits.len());
                    let latest = evaluator.tracks[*marker].latest(&all, depth, &evaluator.past)?;
                    let first = latest.first().map(|found| found.position);
                    need(*marker, first.unwrap_or(end));
                    first.filter(|_| state.credits.is_empty()).unwrap_or(Position::FIRST)
                }
            };
            match &term.test {
                Test::Count(counting) => {
                    let limit = counting.limit().saturating_add(state.credits.len());
                    let track = &mut evaluator.tracks[counting.track];
                    need(
                        counting.track,
                        track.start_of_latest(
                            (slot, place),
                            &(start..end),
                            limit,
                            &evaluator.past,
                        )?,
                    );
                }
                Test::Days(counting, _) => need(counting.track, start),
                test => {
                    // An average's window may be up to a minute behind.
                    let start = Position::start_of(start.time - Millis::MINUTE);
                    if let Test::Of(series, ..) | Test::Measure(series, ..) = test {
                        evaluator.let_go_before(series, start)?;
                    }
                    standing.extend(term.tracks().into_iter().map(|track| (track, start)));
                }
            }
        }
        for (track, start) in standing {
            need(track, evaluator.last_match(track, start)?.map_or(start, |last| last.position));
        }
        Ok(())
    }
}
