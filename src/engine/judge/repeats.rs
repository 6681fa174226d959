//! Tells a late trigger that begins a wait from one whose wait has already had its verdict.

use std::ops::Range;

use super::Judge;
use crate::engine::instance::Instance;
use crate::engine::saved::Wait;
use crate::model::{History, Order, Position, Scan, StoreResult};

/// How many verdicts after a late trigger are searched for a wait that it belongs to.
const VERDICTS_SEARCHED: usize = 32;

impl Judge {
    /// How far a new wait reaches, by all that is known now. A heartbeat's spans its whole silence.
    pub(super) fn reach_of(
        &mut self,
        instance: &Instance,
        wait: &Wait,
        history: &dyn History,
    ) -> StoreResult<Position> {
        if instance.plan.heartbeat.is_none() {
            let deadline = Position::start_of(wait.deadline);
            return Ok(self.completion(instance, wait, history)?.unwrap_or(deadline));
        }
        let since = wait.from..self.present();
        Ok(self.evaluator(history).completion(&instance.plan, &since)?.unwrap_or(Position::LAST))
    }

    /// Whether a new wait that reaches to `end` shares its time with one that has been judged.
    pub(super) fn repeats_judged_wait(
        &mut self,
        instance: &Instance,
        wait: &Wait,
        end: Position,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let (state, place) = (&instance.state, wait.cause.position());
        // Triggers with one timestamp are separate ones only if they arrived together.
        let held = self.outage.as_ref().is_some_and(|outage| outage.off.start <= place.time);
        let is_replay = |judged: &Range<Position>| {
            judged.start.time == place.time && !held && state.wait_judged_at != Some(self.now)
        };
        let Some(last) = state.last_wait.clone().filter(|last| place < last.end || is_replay(last))
        else {
            return Ok(false);
        };
        let mut judged = self.waits_judged_after(instance, place, history)?;
        judged.push(last);
        if judged
            .iter()
            .any(|judged| is_replay(judged) || (wait.from..=end).contains(&judged.start))
        {
            return Ok(true);
        }
        let mut earlier = judged.iter().filter(|judged| judged.start <= place);
        if instance.plan.heartbeat.is_some() {
            let revives = end == Position::LAST && self.now < wait.deadline;
            return Ok(!revives && earlier.any(|judged| place.time < judged.end.time));
        }
        for judged in
            earlier.filter(|judged| place.time < judged.start.time + instance.wait_length())
        {
            let until = judged.start..wait.from;
            if self.evaluator(history).completion(&instance.plan, &until)?.is_none() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn waits_judged_after(
        &self,
        instance: &Instance,
        place: Position,
        history: &dyn History,
    ) -> StoreResult<Vec<Range<Position>>> {
        let (mut waits, later) = (Vec::new(), Position::start_of(place.time)..Position::LAST);
        self.past(history).scan_verdicts(
            &instance.id.verdicts(later, Order::OldestFirst),
            &mut |verdict| {
                waits.extend(verdict.trigger.as_ref().map(|trigger| {
                    let trigger = Position { time: trigger.timestamp, id: trigger.id };
                    trigger.next()..Position::start_of(verdict.at)
                }));
                if waits.len() < VERDICTS_SEARCHED { Scan::Continue(()) } else { Scan::Break(()) }
            },
        )?;
        Ok(waits)
    }
}
