//! Gives one instance at a time its verdicts, and records what follows from them.

mod checks;
mod delayed;
mod repeats;
mod steps;
mod waits;

use std::ops::Range;

use foldhash::HashMap;

use super::call::{Call, Role, Slot};
use super::instance::Instance;
use super::memory::{Past, TrackId, Tracks};
use super::rule::{
    self, Calendar, EvaluationContext, Evaluator, Explanation, Finding, Named, Occasion,
};
use super::saved::{Cause, Changes, Outage};
use crate::language::{Tense, fact};
use crate::model::{
    Event, EventId, History, Locality, Millis, Position, StoreResult, Time, Verdict, VerdictId,
    VerdictKind,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    Live,
    /// Goes through a finished log, where violations become events only if they are wanted.
    Replay {
        violations: bool,
    },
}

pub struct Judge {
    pub mode: Mode,
    pub now: Time,
    pub calendar: Calendar,
    pub tracks: Tracks,
    pub output: Changes,
    pub last_event: EventId,
    pub last_verdict: VerdictId,
    /// The events that have set contracts to work, and the calls that are not on the agenda yet.
    pub causes: Vec<Cause>,
    pub calls: Vec<Call>,
    /// How the contracts stand that the current one names.
    pub named: Vec<Named>,
    /// The outage that is being caught up on.
    outage: Option<Outage>,
    /// Its `delayed` events, for the tracks that have been asked about.
    delayed: HashMap<TrackId, Vec<Position>>,
    /// The tracks that the current event matches.
    matched: Vec<TrackId>,
    /// History has a new first event, which the instances have yet to hear of.
    pub new_origin: Option<Position>,
    /// What the latest evaluation found.
    pub findings: Vec<Finding>,
}

/// One verdict that is to be given.
struct PendingVerdict<'a> {
    at: Time,
    occasion: Occasion<'a>,
    range: Range<Position>,
    cause: Option<&'a Cause>,
}

impl Judge {
    pub fn new(mode: Mode, locality: Locality, now: Time) -> Self {
        Self {
            mode,
            now,
            calendar: Calendar::new(locality),
            tracks: Tracks::default(),
            output: Changes::default(),
            last_event: 0,
            last_verdict: 0,
            causes: Vec::new(),
            calls: Vec::new(),
            named: Vec::new(),
            outage: None,
            delayed: HashMap::default(),
            matched: Vec::new(),
            new_origin: None,
            findings: Vec::new(),
        }
    }

    pub fn next_event_id(&mut self) -> EventId {
        self.last_event += 1;
        self.last_event
    }

    /// Makes `event` the current one.
    pub fn match_event(&mut self, event: &Event) {
        self.tracks.find(event, &mut self.matched);
    }

    /// Adds the current event to the tracks that it matches.
    pub fn remember(&mut self, event: &Event) {
        for track in &self.matched {
            self.tracks[*track].record(event.into());
        }
        if self.tracks.origin.is_none_or(|origin| event.position() < origin) {
            (self.tracks.origin, self.new_origin) =
                (Some(event.position()), Some(event.position()));
            self.tracks.revision += 1;
        }
    }

    /// The instances that the current event concerns, and as what.
    pub fn watchers(&self) -> impl Iterator<Item = (Slot, Role)> {
        self.matched.iter().flat_map(|track| &self.tracks[*track].watchers).copied()
    }

    /// Calls on the instances that watch the current event in a role that is `wanted`.
    pub fn wake_watchers(
        &mut self,
        event: &Event,
        late_from_device: bool,
        wanted: impl Fn(Role) -> bool,
    ) {
        let chained = event.violation.as_ref().is_some_and(|violation| violation.chained);
        let sets_off = !chained && event.event_type != Event::WARNING;
        let (cause, waiting) = (Some(self.causes.len()), self.calls.len());
        let watchers = self.matched.iter().flat_map(|track| &self.tracks[*track].watchers);
        let concerned = watchers.filter(|(_, role)| {
            *role != Role::Join && (sets_off || *role == Role::Goal) && wanted(*role)
        });
        self.calls.extend(concerned.map(|&(slot, role)| Call { role, slot, cause }));
        if self.calls.len() > waiting {
            self.causes
                .push(Cause { arrived: late_from_device.then_some(self.now), ..event.into() });
        }
    }

    /// Adds an event of Sentinel's own to history.
    pub fn append(&mut self, mut event: Event) {
        event.id = self.next_event_id();
        self.match_event(&event);
        self.remember(&event);
        self.wake_watchers(&event, false, |_| true);
        self.output.events.push(event);
    }

    pub fn past<'a>(&'a self, history: &'a dyn History) -> Past<'a> {
        Past { committed: history, fresh: &self.output }
    }

    pub fn evaluator<'a>(&'a mut self, history: &'a dyn History) -> Evaluator<'a> {
        let past = Past { committed: history, fresh: &self.output };
        Evaluator { tracks: &mut self.tracks, past, calendar: &self.calendar, now: self.now }
    }

    /// Whether the rule holds over `range`. Leaves the details in `findings`.
    pub fn evaluate(
        &mut self,
        instance: &Instance,
        occasion: Occasion<'_>,
        range: Range<Position>,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let past = Past { committed: history, fresh: &self.output };
        let mut evaluator =
            Evaluator { tracks: &mut self.tracks, past, calendar: &self.calendar, now: self.now };
        let context = EvaluationContext {
            occasion,
            range,
            named: &self.named,
            credits: &instance.state.credits,
        };
        evaluator.evaluate(&instance.plan, &context, &mut self.findings)
    }

    /// Words for the latest evaluation.
    pub fn explain(
        &mut self,
        instance: &Instance,
        occasion: Occasion<'_>,
        range: Range<Position>,
        seen_from: Time,
        history: &dyn History,
    ) -> StoreResult<Explanation> {
        let past = Past { committed: history, fresh: &self.output };
        let evaluator =
            Evaluator { tracks: &mut self.tracks, past, calendar: &self.calendar, now: self.now };
        let context = EvaluationContext { occasion, range, named: &self.named, credits: &[] };
        evaluator.explain(&instance.plan, &context, &mut self.findings, seen_from)
    }

    pub fn trigger(
        &mut self,
        instance: &mut Instance,
        cause: &Cause,
        history: &dyn History,
    ) -> StoreResult<()> {
        let at = cause.trigger.timestamp;
        if cause.trigger.id < instance.state.first_event || !instance.is_active(at) {
            return Ok(());
        }
        if instance.definition.kind == VerdictKind::Deadline {
            return self.begin_wait(instance, cause, history);
        }
        if !self.watches(instance, cause.position(), history)? {
            return Ok(());
        }
        let range = Position::FIRST..cause.position();
        let pending = PendingVerdict {
            at,
            occasion: Occasion::Trigger(Some(&cause.trigger)),
            range,
            cause: Some(cause),
        };
        let kept = self.evaluate(instance, pending.occasion, pending.range.clone(), history)?;
        self.give_verdict(instance, pending, kept, history)
    }

    /// Does what the instance's timer was set for, besides steps, and says whether that may have
    /// changed its state.
    pub fn timer(
        &mut self,
        instance: &mut Instance,
        instant: Time,
        history: &dyn History,
    ) -> StoreResult<bool> {
        let warned = self.forecast(instance, instant, history)?;
        if self.own_timer(instance).is_none_or(|due| instant < due) {
            return Ok(warned);
        }
        match instance.definition.kind {
            VerdictKind::Open => self.check(instance, instant, history)?,
            _ => self.end_waits(instance, instant, history)?,
        }
        if !instance.definition.spec.is_wanted(instant) {
            instance.end_trouble(None);
        }
        self.warn(instance, instant, history)?;
        Ok(true)
    }

    /// When the instance next needs its [`Judge::timer`].
    pub fn next_timer(&self, instance: &Instance) -> Option<Time> {
        [self.own_timer(instance), instance.steps.due(), self.forecast_time(instance)]
            .into_iter()
            .flatten()
            .min()
    }

    fn own_timer(&self, instance: &Instance) -> Option<Time> {
        let waits = instance.state.waits.iter().map(|wait| instance.judged_at(wait));
        let end = instance.definition.spec.end_time.filter(|_| instance.is_ongoing());
        waits.chain(instance.state.checks.due()).chain(self.warning_time(instance)).chain(end).min()
    }

    /// Gives the verdict that the latest evaluation supports.
    fn give_verdict(
        &mut self,
        instance: &mut Instance,
        pending: PendingVerdict<'_>,
        kept: bool,
        history: &dyn History,
    ) -> StoreResult<()> {
        let uncertain =
            if kept { None } else { self.uncertain_event(instance, &pending, history)? };
        let downtime = self.downtime(&pending);
        let Explanation { evidence, mut because } =
            self.explain(instance, pending.occasion, pending.range, pending.at, history)?;
        if let Some((guard, _)) =
            instance.plan.guard.as_ref().filter(|_| !kept && instance.is_standing())
        {
            because.pop();
            because.extend([", while ", &fact(guard, true, Tense::Present), "."]);
        }
        if let Some(since) = instance.status().since.filter(|_| kept && instance.is_standing()) {
            because.extend([" The violation lasted ", &(pending.at - since).roughly(), "."]);
        }
        if let Some(length) = downtime {
            because.extend([" Sentinel was not running for ", &length.roughly(), "."]);
        }
        if let Some(name) = &uncertain {
            let reason = " was delayed by an outage, so its true time is unknown.";
            because.extend([" This is uncertain: ", name, reason]);
        }
        self.last_verdict += 1;
        let verdict = Verdict {
            id: self.last_verdict,
            contract_id: instance.definition.id,
            contract: instance.name.clone(),
            device: instance.id.device.clone(),
            kind: instance.definition.kind,
            at: pending.at,
            kept,
            because,
            trigger: pending.cause.map(|cause| cause.trigger.clone()),
            evidence,
            priority: instance.definition.spec.priority,
            message: None,
            event_id: None,
            downtime,
            uncertain: uncertain.is_some(),
        };
        self.announce(instance, verdict);
        Ok(())
    }

    fn announce(&mut self, instance: &mut Instance, mut verdict: Verdict) {
        instance.note_verdict((&verdict).into());
        // A check comes at the end of its period, which may be just when its guard goes off.
        if instance.state.unwatched && verdict.kind != VerdictKind::Open {
            instance.end_trouble(None);
        }
        if !verdict.kept {
            let template = instance.definition.spec.violation_message.as_deref();
            verdict.message = template
                .map(|template| rule::fill_message(template, &verdict, &self.calendar, self.now));
        }
        if self.mode != (Mode::Replay { violations: false })
            && let Some(violation) = verdict.violation_event()
        {
            self.append(violation);
            verdict.event_id = Some(self.last_event);
        }
        self.output.verdicts.push(verdict);
    }

    fn downtime(&self, pending: &PendingVerdict<'_>) -> Option<Millis> {
        let outage = self.outage.as_ref().filter(|outage| outage.length > Millis(0))?;
        let delayed = pending.cause.is_some_and(|cause| cause.delayed);
        let meanwhile =
            [pending.at, pending.range.end.time].iter().any(|time| outage.off.contains(time));
        (delayed || meanwhile).then_some(outage.length)
    }
}
