//! A contract's fields with its parsed rule.

use super::footprint;
use super::schedule::Schedule;
use crate::language::{Body, Rule};
use crate::model::{
    ContractId, ContractSpec, Invalid, Location, Selector, Time, TimeZone, VerdictKind,
};

/// What changes only on an edit.
#[derive(Debug, Clone, PartialEq)]
pub struct Definition {
    pub id: ContractId,
    /// Its `next_run_date` is the schedule's anchor, and not the next due time.
    pub spec: ContractSpec,
    pub rule: Rule,
    pub kind: VerdictKind,
    /// About how much memory one of its violations takes until it is committed.
    pub verdict_bytes: usize,
}

impl Definition {
    pub fn parse(id: ContractId, spec: ContractSpec) -> Result<Self, Invalid> {
        let (mut spec, rule) = crate::language::parse_contract(spec)?;
        let kind = match (&rule.body, spec.frequency) {
            (Body::Expect { .. }, _) => VerdictKind::Deadline,
            (Body::Never(_), _) => VerdictKind::Standing,
            (_, Some(_)) => VerdictKind::Open,
            (_, None) => VerdictKind::Triggered,
        };
        if kind == VerdictKind::Triggered && spec.warn_before.is_some() {
            let message = "`warn_before` needs a time to warn of, and this contract is judged whenever its trigger comes. Leave it out, or use a `frequency`, EXPECT, or NEVER with FOR or OF.";
            return Err(Invalid::field("warn_before", message));
        }
        spec.next_run_date = spec.next_run_date.filter(|_| kind == VerdictKind::Open);
        let verdict_bytes = footprint::of_a_verdict(&spec, &rule);
        Ok(Self { id, spec, rule, kind, verdict_bytes })
    }

    /// Every event that it reads.
    pub fn selectors(&self) -> Vec<Selector> {
        self.rule.selectors(self.kind == VerdictKind::Open)
    }

    pub fn check_location(&self, location: Option<Location>) -> Result<(), Invalid> {
        if location.is_none() && self.rule.uses_sun() {
            let message = "Sunrise and sunset depend on where you are. Set `location` in Settings (for `check`, `--location 52.5,13.4`), or write times such as 20:00-06:00.";
            return Err(Invalid::field("conditions", message));
        }
        Ok(())
    }

    /// An open contract's latest `count` due times, oldest first, and then its next.
    pub fn due_times(&self, count: usize, now: Time, zone: &TimeZone) -> Option<Vec<Time>> {
        let schedule = Schedule::of(&self.spec, zone)?;
        let back =
            std::iter::successors(Some(schedule.after(now)), |due| Some(schedule.before(*due)));
        let mut times: Vec<Time> = back.take(count + 1).collect();
        times.reverse();
        Some(times)
    }

    /// Whether `time` is its anchor, its next due time or an earlier one, and so moves nothing.
    pub fn is_on_schedule(&self, time: Time, now: Time, zone: &TimeZone) -> bool {
        Schedule::of(&self.spec, zone).is_none_or(|schedule| {
            let latest = self.spec.next_run_date.unwrap_or(now).max(schedule.after(now));
            schedule.contains(time) && time <= latest
        })
    }
}
