//! Events that happened at some unknown point in an outage, and what they count for.

use std::ops::Range;

use smol_str::SmolStr;

use super::{Judge, PendingVerdict};
use crate::engine::instance::Instance;
use crate::engine::memory::{Past, TrackId};
use crate::engine::rule::{Counting, Reach};
use crate::engine::saved::{Credit, Outage};
use crate::engine::schedule::LONGEST_PERIOD;
use crate::model::{History, Millis, Order, Position, Scan, StoreResult, Time};

/// The most `delayed` events of one selector that are counted for held checks and deadlines.
const MOST_DELAYED: usize = 1024;

impl Judge {
    /// Says which outage the verdicts from now on catch up on.
    pub fn set_outage(&mut self, outage: Option<Outage>) {
        self.outage = outage;
        self.delayed.clear();
    }

    /// Evaluates a check or deadline. One that was held takes the `delayed` events that can satisfy it.
    pub(super) fn evaluate_with_delayed(
        &mut self,
        instance: &mut Instance,
        pending: &PendingVerdict<'_>,
        history: &dyn History,
    ) -> StoreResult<bool> {
        forget_old_credits(instance, pending.at);
        let evaluate = |judge: &mut Self, instance: &Instance| {
            judge.evaluate(instance, pending.occasion, pending.range.clone(), history)
        };
        let mut holds = evaluate(self, instance)?;
        if holds || !self.may_follow_delayed(pending.at) {
            return Ok(holds);
        }
        let mut taken: Vec<Range<usize>> = Vec::new();
        for place in 0..instance.plan.terms.len() {
            let credits = self.credits_for(instance, place, pending, history)?;
            if !holds && !credits.is_empty() {
                let first = instance.state.credits.len();
                taken.push(first..first + credits.len());
                instance.state.credits.extend(credits);
                holds = evaluate(self, instance)?;
            }
        }
        // Whatever did not help is given back, and is there for the next one.
        for group in taken.into_iter().rev() {
            let returned: Vec<Credit> = instance.state.credits.drain(group).collect();
            if holds && !evaluate(self, instance)? {
                instance.state.credits.extend(returned);
            }
        }
        evaluate(self, instance)
    }

    /// Whether a `delayed` event may really have happened before `time`.
    fn may_follow_delayed(&self, time: Time) -> bool {
        self.outage
            .as_ref()
            .is_some_and(|outage| outage.first_delayed.is_some() && outage.off.start < time)
    }

    /// The unused `delayed` events that would make a failing term hold.
    fn credits_for(
        &mut self,
        instance: &Instance,
        place: usize,
        pending: &PendingVerdict<'_>,
        history: &dyn History,
    ) -> StoreResult<Vec<Credit>> {
        let (term, finding) = (&instance.plan.terms[place], &self.findings[place]);
        let (track, missing) = match term.counting().filter(|_| !finding.holds) {
            Some(counting) if !term.negated => (counting.track, counting.at_least - finding.count),
            Some(Counting { reach: Reach::Since(track), .. }) => (*track, 1),
            _ => return Ok(Vec::new()),
        };
        self.gather_delayed(instance, history)?;
        let arrived_after = pending.cause.map_or(0, |cause| cause.trigger.id);
        let unused = self.delayed_of(track).iter().filter(|stored| {
            pending.range.end <= **stored
                && arrived_after < stored.id
                && !instance.state.credits.iter().any(|credit| credit.stored == **stored)
        });
        let credits: Vec<Credit> = unused
            .take(missing)
            .map(|stored| Credit {
                stored: *stored,
                counted: pending.at - Millis(1),
                selectors: (instance.plan.counted.iter())
                    .filter(|track| self.delayed_of(**track).binary_search(stored).is_ok())
                    .map(|track| self.tracks[*track].text.clone())
                    .collect(),
            })
            .collect();
        Ok(if credits.len() == missing { credits } else { Vec::new() })
    }

    fn delayed_of(&self, track: TrackId) -> &[Position] {
        self.delayed.get(&track).map_or(&[], Vec::as_slice)
    }

    fn gather_delayed(&mut self, instance: &Instance, history: &dyn History) -> StoreResult<()> {
        let Some(first) = self.outage.as_ref().and_then(|outage| outage.first_delayed) else {
            return Ok(());
        };
        let past = Past { committed: history, fresh: &self.output };
        for track in &instance.plan.counted {
            if self.delayed.contains_key(track) {
                continue;
            }
            let mut found = Vec::new();
            past.matches(
                &self.tracks[*track].selector,
                first..Position::LAST,
                Order::OldestFirst,
                |one| {
                    found.extend(one.delayed.then_some(one.position));
                    if found.len() < MOST_DELAYED { Scan::Continue(()) } else { Scan::Break(()) }
                },
            )?;
            self.delayed.insert(*track, found);
        }
        Ok(())
    }

    /// What a violation involves whose true time is unknown, going by the latest evaluation.
    pub(super) fn uncertain_event(
        &mut self,
        instance: &Instance,
        pending: &PendingVerdict<'_>,
        history: &dyn History,
    ) -> StoreResult<Option<SmolStr>> {
        if let Some(cause) = pending.cause.filter(|cause| cause.delayed) {
            return Ok(Some(cause.trigger.event_type.clone()));
        }
        // An event that is stored after this verdict may have happened before it.
        let follows_delayed = self.may_follow_delayed(pending.at);
        if follows_delayed {
            self.gather_delayed(instance, history)?;
        }
        let may_precede = |track: &TrackId| {
            follows_delayed
                && self.delayed_of(*track).last().is_some_and(|last| pending.range.end <= *last)
        };
        let mut failed =
            instance.plan.countings().filter(|(place, _)| !self.findings[*place].holds);
        let uncertain = failed.find_map(|(place, counting)| {
            let finding = &self.findings[place];
            let marker =
                if let Reach::Since(marker) = counting.reach { Some(marker) } else { None };
            let marker = marker.filter(|marker| finding.delayed_start || may_precede(marker));
            marker.or(Some(counting.track).filter(|track| finding.delayed || may_precede(track)))
        });
        Ok(uncertain.map(|track| self.tracks[track].text.clone()))
    }
}

fn forget_old_credits(instance: &mut Instance, now: Time) {
    if instance.state.credits.is_empty() {
        return;
    }
    let reaches = instance.plan.countings().map(|(_, counting)| match counting.reach {
        Reach::Within(length, _) => length,
        _ => LONGEST_PERIOD,
    });
    let oldest = now - reaches.max().unwrap_or_default();
    instance.state.credits.retain(|credit| oldest <= credit.stored.time);
}
