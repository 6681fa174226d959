//! Events that happened at some unknown point in an outage, and what they count for.

use std::ops::Range;

use smol_str::SmolStr;

use super::{Hearing, Judge};
use crate::engine::contracts::Running;
use crate::engine::memory::{Past, TrackId};
use crate::engine::rule::{Counting, Reach};
use crate::engine::saved::{Credit, Outage};
use crate::engine::schedule::LONGEST_PERIOD;
use crate::model::{History, Millis, Order, Position, Scan, Time};

/// The most `delayed` events of one selector that are counted for held checks and deadlines.
const MOST_DELAYED: usize = 1024;

impl Judge {
    /// Says which outage the verdicts from now on catch up on.
    pub fn set_outage(&mut self, outage: Option<Outage>) {
        self.outage = outage;
        self.delayed.clear();
    }

    /// Weighs a check or deadline. One that was held takes the `delayed` events that can satisfy it.
    pub(super) fn weigh_with_delayed<H: History>(
        &mut self,
        contract: &mut Running,
        hearing: &Hearing<'_>,
        history: &H,
    ) -> Result<bool, H::Error> {
        forget_old_credits(contract, hearing.at);
        let weigh = |judge: &mut Self, contract: &Running| {
            judge.weigh(contract, hearing.occasion, hearing.range.clone(), history)
        };
        let mut holds = weigh(self, contract)?;
        if holds || !self.may_be_blurred(hearing.at) {
            return Ok(holds);
        }
        let mut taken: Vec<Range<usize>> = Vec::new();
        for place in 0..contract.plan.terms.len() {
            let credits = self.credits_for(contract, place, hearing, history)?;
            if !holds && !credits.is_empty() {
                let first = contract.state.credits.len();
                taken.push(first..first + credits.len());
                contract.state.credits.extend(credits);
                holds = weigh(self, contract)?;
            }
        }
        // Whatever did not help is given back, and is there for the next one.
        for group in taken.into_iter().rev() {
            let returned: Vec<Credit> = contract.state.credits.drain(group).collect();
            if holds && !weigh(self, contract)? {
                contract.state.credits.extend(returned);
            }
        }
        weigh(self, contract)
    }

    /// Whether a `delayed` event may really have happened before `time`.
    fn may_be_blurred(&self, time: Time) -> bool {
        self.outage
            .as_ref()
            .is_some_and(|outage| outage.first_delayed.is_some() && outage.off.start < time)
    }

    /// The unused `delayed` events that would make a failing term hold.
    fn credits_for<H: History>(
        &mut self,
        contract: &Running,
        place: usize,
        hearing: &Hearing<'_>,
        history: &H,
    ) -> Result<Vec<Credit>, H::Error> {
        let (term, finding) = (&contract.plan.terms[place], &self.findings[place]);
        let (track, missing) = match term.counting().filter(|_| !finding.holds) {
            Some(counting) if !term.negated => (counting.track, counting.at_least - finding.count),
            Some(Counting { reach: Reach::Since(track), .. }) => (*track, 1),
            _ => return Ok(Vec::new()),
        };
        self.gather_delayed(contract, history)?;
        let arrived_after = hearing.cause.map_or(0, |cause| cause.trigger.id);
        let unused = self.delayed_of(track).iter().filter(|stored| {
            hearing.range.end <= **stored
                && arrived_after < stored.id
                && !contract.state.credits.iter().any(|credit| credit.stored == **stored)
        });
        let credits: Vec<Credit> = unused
            .take(missing)
            .map(|stored| Credit {
                stored: *stored,
                counted: hearing.at - Millis(1),
                selectors: (contract.plan.counted.iter())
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

    fn gather_delayed<H: History>(
        &mut self,
        contract: &Running,
        history: &H,
    ) -> Result<(), H::Error> {
        let Some(first) = self.outage.as_ref().and_then(|outage| outage.first_delayed) else {
            return Ok(());
        };
        let past = Past::new(history, &self.output, self.surveyed.as_ref());
        for track in &contract.plan.counted {
            if self.delayed.contains_key(track) {
                continue;
            }
            let mut found = Vec::new();
            past.marks(
                &self.tracks[*track].selector,
                first..Position::LAST,
                Order::OldestFirst,
                |mark| {
                    found.extend(mark.delayed.then_some(mark.position));
                    if found.len() < MOST_DELAYED { Scan::Continue(()) } else { Scan::Break(()) }
                },
            )?;
            self.delayed.insert(*track, found);
        }
        Ok(())
    }

    /// What a violation involves whose true time is unknown, going by the latest weighing.
    pub(super) fn doubt<H: History>(
        &mut self,
        contract: &Running,
        hearing: &Hearing<'_>,
        history: &H,
    ) -> Result<Option<SmolStr>, H::Error> {
        if let Some(cause) = hearing.cause.filter(|cause| cause.delayed) {
            return Ok(Some(cause.trigger.event_type.clone()));
        }
        // An event that is stored after this verdict may have happened before it.
        let blurred = self.may_be_blurred(hearing.at);
        if blurred {
            self.gather_delayed(contract, history)?;
        }
        let may_precede = |track: &TrackId| {
            blurred && self.delayed_of(*track).last().is_some_and(|last| hearing.range.end <= *last)
        };
        let mut failed =
            contract.plan.countings().filter(|(place, _)| !self.findings[*place].holds);
        let doubtful = failed.find_map(|(place, counting)| {
            let finding = &self.findings[place];
            let marker =
                if let Reach::Since(marker) = counting.reach { Some(marker) } else { None };
            let marker = marker.filter(|marker| finding.delayed_start || may_precede(marker));
            marker.or(Some(counting.track).filter(|track| finding.delayed || may_precede(track)))
        });
        Ok(doubtful.map(|track| self.tracks[track].text.clone()))
    }
}

fn forget_old_credits(contract: &mut Running, now: Time) {
    if contract.state.credits.is_empty() {
        return;
    }
    let reaches = contract.plan.countings().map(|(_, counting)| match counting.reach {
        Reach::Within(length, _) => length,
        _ => LONGEST_PERIOD,
    });
    let oldest = now - reaches.max().unwrap_or_default();
    contract.state.credits.retain(|credit| oldest <= credit.stored.time);
}
