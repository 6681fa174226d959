//! Gives one contract at a time its verdicts, and records what follows from them.

mod checks;
mod delayed;
mod waits;

use std::ops::Range;

use foldhash::HashMap;

use super::Changes;
use super::agenda::{Call, Role};
use super::contracts::Running;
use super::memory::{Past, Surveyed, TrackId, Tracks};
use super::rule::{self, Calendar, Finding, Named, Occasion, Scales, Scene};
use super::saved::{Cause, Outage};
use crate::model::{
    ContractId, Event, EventId, Evidence, History, Millis, Position, Time, TimeZone, Verdict,
    VerdictId, VerdictKind,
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
    /// A replay has no late events, and so none.
    surveyed: Option<Surveyed>,
    pub last_event: EventId,
    pub last_verdict: VerdictId,
    /// The events that have set contracts to work, and the calls that are not on the agenda yet.
    pub causes: Vec<Cause>,
    pub calls: Vec<Call>,
    /// How the contracts stand that the one in hand names.
    pub named: Vec<Named>,
    /// The outage that is being caught up on.
    outage: Option<Outage>,
    /// Its `delayed` events, for the tracks that have been asked about.
    delayed: HashMap<TrackId, Vec<Position>>,
    /// The tracks that the event in hand matches.
    matched: Vec<TrackId>,
    /// What the latest weighing found.
    pub findings: Vec<Finding>,
}

/// One verdict that is to be given.
struct Hearing<'a> {
    at: Time,
    occasion: Occasion<'a>,
    range: Range<Position>,
    cause: Option<&'a Cause>,
}

impl Judge {
    pub fn new(mode: Mode, zone: TimeZone, now: Time) -> Self {
        Self {
            mode,
            now,
            calendar: Calendar::new(zone),
            tracks: Tracks::default(),
            output: Changes::default(),
            surveyed: (mode == Mode::Live).then(Surveyed::default),
            last_event: 0,
            last_verdict: 0,
            causes: Vec::new(),
            calls: Vec::new(),
            named: Vec::new(),
            outage: None,
            delayed: HashMap::default(),
            matched: Vec::new(),
            findings: Vec::new(),
        }
    }

    pub fn set_zone(&mut self, zone: TimeZone) {
        self.calendar = Calendar::new(zone);
    }

    pub fn next_event_id(&mut self) -> EventId {
        self.last_event += 1;
        self.last_event
    }

    /// Takes `event` in hand, and adds it to the tracks that it matches.
    pub fn remember(&mut self, event: &Event) {
        self.take_in_hand(event);
        for track in &self.matched {
            self.tracks[*track].record(event.into());
        }
    }

    pub fn take_in_hand(&mut self, event: &Event) {
        self.tracks.find(event, &mut self.matched);
    }

    /// Whether the event in hand is some contract's trigger or goal.
    pub fn has_watchers(&self) -> bool {
        let mut matched = self.matched.iter().map(|track| &self.tracks[*track]);
        matched.any(|track| !track.triggers.is_empty() || !track.goals.is_empty())
    }

    /// Calls on the contracts whose trigger or goal the event in hand is.
    pub fn wake_watchers(&mut self, event: &Event) {
        if !self.has_watchers() {
            return;
        }
        self.causes
            .push(Cause { trigger: event.into(), delayed: event.has_tag(Event::DELAYED_TAG) });
        let cause = self.causes.len() - 1;
        let chained = event.violation.as_ref().is_some_and(|violation| violation.chained);
        let triggers = !chained && event.event_type != Event::WARNING;
        for track in self.matched.iter().map(|track| &self.tracks[*track]) {
            let call =
                |role| move |id: &ContractId| Call { cause: Some(cause), contract: *id, role };
            self.calls.extend(track.goals.iter().map(call(Role::Goal)));
            if triggers {
                self.calls.extend(track.triggers.iter().map(call(Role::Trigger)));
            }
        }
    }

    /// Adds an event of Sentinel's own to history.
    pub fn append(&mut self, mut event: Event) {
        event.id = self.next_event_id();
        self.remember(&event);
        self.wake_watchers(&event);
        self.output.events.push(event);
    }

    pub fn take_output(&mut self) -> Changes {
        if let Some(surveyed) = &mut self.surveyed {
            surveyed.settle(&self.output, self.now);
        }
        std::mem::take(&mut self.output)
    }

    pub fn past<'a, H>(&'a self, history: &'a H) -> Past<'a, H> {
        Past::new(history, &self.output, self.surveyed.as_ref())
    }

    pub fn scales<'a, H>(&'a mut self, history: &'a H) -> Scales<'a, H> {
        let past = Past::new(history, &self.output, self.surveyed.as_ref());
        Scales { tracks: &mut self.tracks, past, calendar: &self.calendar }
    }

    /// Whether the rule holds over `range`. Leaves the details in `findings`.
    pub fn weigh<H: History>(
        &mut self,
        contract: &Running,
        occasion: Occasion<'_>,
        range: Range<Position>,
        history: &H,
    ) -> Result<bool, H::Error> {
        let past = Past::new(history, &self.output, self.surveyed.as_ref());
        let mut scales = Scales { tracks: &mut self.tracks, past, calendar: &self.calendar };
        let scene = Scene { occasion, range, named: &self.named, credits: &contract.state.credits };
        scales.weigh(&contract.plan, &scene, &mut self.findings)
    }

    /// Words for the latest weighing.
    pub fn evidence(
        &mut self,
        contract: &Running,
        occasion: Occasion<'_>,
        range: Range<Position>,
        seen_from: Time,
    ) -> Vec<Evidence> {
        let scene = Scene { occasion, range, named: &self.named, credits: &[] };
        let sources = (&self.tracks, &self.calendar);
        rule::evidence(&contract.plan, &scene, &mut self.findings, sources, seen_from)
    }

    pub fn trigger<H: History>(
        &mut self,
        contract: &mut Running,
        cause: &Cause,
        history: &H,
    ) -> Result<(), H::Error> {
        let at = cause.trigger.timestamp;
        if cause.trigger.id < contract.state.first_event || !contract.is_active(at) {
            return Ok(());
        }
        if contract.definition.kind == VerdictKind::Deadline {
            return self.begin_wait(contract, cause, history);
        }
        let range = Position::FIRST..cause.position();
        let hearing = Hearing { at, occasion: Occasion::Trigger, range, cause: Some(cause) };
        let kept = self.weigh(contract, hearing.occasion, hearing.range.clone(), history)?;
        self.pronounce(contract, hearing, kept, history)
    }

    /// Does what the contract's timer was set for.
    pub fn timer<H: History>(
        &mut self,
        contract: &mut Running,
        instant: Time,
        history: &H,
    ) -> Result<(), H::Error> {
        match contract.definition.kind {
            VerdictKind::Open => self.check(contract, instant, history)?,
            _ => self.end_waits(contract, instant, history)?,
        }
        self.warn(contract, instant, history)
    }

    /// When the contract next needs its [`Judge::timer`].
    pub fn next_timer(&self, contract: &Running) -> Option<Time> {
        let wait_end = contract.state.waits.first().map(|wait| contract.end_of(wait));
        let due = contract.state.checks.due().or(wait_end)?;
        Some(self.warning_time(contract).map_or(due, |warning| warning.min(due)))
    }

    /// Gives the verdict that the latest weighing supports.
    fn pronounce<H: History>(
        &mut self,
        contract: &mut Running,
        hearing: Hearing<'_>,
        kept: bool,
        history: &H,
    ) -> Result<(), H::Error> {
        let doubt = if kept { None } else { self.doubt(contract, &hearing, history)? };
        let downtime = self.downtime(&hearing);
        let evidence = self.evidence(contract, hearing.occasion, hearing.range, hearing.at);
        let mut because = rule::because(&contract.plan, &evidence, kept);
        if let Some(length) = downtime {
            because.extend([" Sentinel was not running for ", &length.roughly(), "."]);
        }
        if let Some(name) = &doubt {
            let reason = " was delayed by an outage, so its true time is unknown.";
            because.extend([" This is uncertain: ", name, reason]);
        }
        self.last_verdict += 1;
        let verdict = Verdict {
            id: self.last_verdict,
            contract_id: contract.definition.id,
            contract: contract.name.clone(),
            device: None,
            kind: contract.definition.kind,
            at: hearing.at,
            kept,
            because,
            trigger: hearing.cause.map(|cause| cause.trigger.clone()),
            evidence,
            priority: contract.definition.spec.priority,
            message: None,
            event_id: None,
            downtime,
            uncertain: doubt.is_some(),
        };
        self.announce(contract, verdict);
        Ok(())
    }

    fn announce(&mut self, contract: &mut Running, mut verdict: Verdict) {
        contract.note_verdict(verdict.at, verdict.kept);
        if !verdict.kept {
            let template = contract.definition.spec.violation_message.as_deref();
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

    fn downtime(&self, hearing: &Hearing<'_>) -> Option<Millis> {
        let outage = self.outage.as_ref().filter(|outage| outage.length > Millis(0))?;
        let delayed = hearing.cause.is_some_and(|cause| cause.delayed);
        let meanwhile =
            [hearing.at, hearing.range.end.time].iter().any(|time| outage.off.contains(time));
        (delayed || meanwhile).then_some(outage.length)
    }
}
