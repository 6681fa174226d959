//! What is judged: one contract, for one device or for none. It alone knows its status.

use std::ops::Range;
use std::sync::Arc;

use smol_str::SmolStr;

use super::call::Slot;
use super::definition::Definition;
use super::devices::Devices;
use super::memory::Tracks;
use super::rule::Plan;
use super::saved::{State, Wait};
use super::schedule::{Checks, Schedule};
use crate::model::{
    AllClear, Contract, InstanceId, Latest, Millis, Position, Status, Time, TimeZone, VerdictKind,
};

/// The longest that a late trigger from a device is given for what ends it to follow.
pub const LONGEST_GRACE: Millis = Millis::MINUTE.times(5);

pub struct Instance {
    pub id: InstanceId,
    pub definition: Arc<Definition>,
    pub name: SmolStr,
    pub created_at: Time,
    pub plan: Plan,
    pub state: State,
    pub timer: Option<Time>,
    /// It is listed for the next changes.
    pub changed: bool,
    /// Its `kept` and `ongoing`, as they were last reported.
    pub reported: (Option<bool>, bool),
    /// What its latest verdict was throughout some time in the past.
    pub recalled: Option<(Range<Time>, Option<Latest>)>,
    pub steps: Steps,
    /// Those of a contract with `FOR EACH`, which is itself never judged.
    pub devices: Option<Box<Devices>>,
    /// For a device, its contract's own instance.
    pub parent: Option<Slot>,
}

/// How far a standing rule or a guard has been followed. A step is named by the first place in
/// history that it does not count, so the clock's comes before the events of its instant.
#[derive(Clone, Copy)]
pub struct Steps {
    pub taken: Position,
    /// The next at which anything can change.
    pub next: Position,
    /// That one is in its grace.
    pub put_off_to: Time,
    /// The next that a warning may be about.
    pub foreseen: Position,
}

impl Steps {
    const NONE: Self = Self {
        taken: Position::FIRST,
        next: Position::LAST,
        put_off_to: Time::MIN,
        foreseen: Position::LAST,
    };

    pub fn due(&self) -> Option<Time> {
        (self.next != Position::LAST).then(|| self.next.time.max(self.put_off_to))
    }
}

impl Instance {
    pub fn new(
        slot: Slot,
        device: Option<SmolStr>,
        definition: Arc<Definition>,
        created_at: Time,
        state: State,
        tracks: &mut Tracks,
    ) -> Self {
        Self {
            name: definition.spec.name.as_str().into(),
            plan: plan(slot, device.as_deref(), &definition, tracks),
            devices: (definition.rule.scope.is_some() && device.is_none()).then(Box::default),
            id: InstanceId { contract: definition.id, device },
            definition,
            created_at,
            state,
            timer: None,
            changed: false,
            reported: (None, false),
            recalled: None,
            steps: Steps::NONE,
            parent: None,
        }
    }

    pub fn redefine(&mut self, definition: Arc<Definition>, tracks: &mut Tracks) {
        self.plan.withdraw(tracks);
        // The new plan comes first, so that the tracks which both use keep what they know.
        let plan = plan(self.plan.slot, self.id.device.as_deref(), &definition, tracks);
        std::mem::replace(&mut self.plan, plan).release(tracks);
        let has_devices = definition.rule.scope.is_some() && self.parent.is_none();
        self.devices = has_devices.then(|| self.devices.take().unwrap_or_default());
        (self.name, self.definition) = (definition.spec.name.as_str().into(), definition);
    }

    pub fn contract(&self) -> Contract {
        Contract {
            id: self.definition.id,
            spec: self.definition.spec.clone(),
            created_at: self.created_at,
            last_run_date: self.state.latest.map(|latest| latest.at),
        }
    }

    pub fn status(&self) -> Status {
        let State { latest, since, all_clear, checks, waits, .. } = &self.state;
        let wait = waits.last();
        Status {
            kept: if self.is_standing() {
                Some(!self.is_ongoing())
            } else {
                latest.map(|latest| latest.kept)
            },
            latest: *latest,
            since: since.or(latest.map(|latest| latest.at)).filter(|_| self.is_ongoing()),
            all_clear: all_clear.or(latest.filter(|latest| latest.kept).map(AllClear::from)),
            due: checks.due().or(wait.map(|wait| self.judged_at(wait))),
            waiting_since: wait.map(|wait| wait.cause.trigger.timestamp),
            heartbeat_heard: wait
                .filter(|_| self.plan.heartbeat.is_some())
                .map(|wait| wait.cause.is_event()),
        }
    }

    pub fn is_ongoing(&self) -> bool {
        self.state.latest.is_some_and(|latest| !latest.kept) && !self.state.ended
    }

    pub fn is_standing(&self) -> bool {
        self.definition.kind == VerdictKind::Standing
    }

    /// Whether anything happens when it begins to watch.
    pub fn takes_steps(&self) -> bool {
        self.devices.is_none()
            && (self.is_standing() || self.plan.guard.is_some() || self.plan.wait.is_some())
    }

    /// Has `step` taken, or taken again, as far as what is settled allows.
    pub fn step_again(&mut self, step: Position) {
        if self.takes_steps() {
            self.steps.next =
                self.steps.next.min(self.state.settled.map_or(step, |settled| settled.max(step)));
            self.steps.put_off_to = Time::MIN;
        }
    }

    /// It is judged from `step` on, as if its guard came on then.
    pub fn begin_at(&mut self, step: Position) {
        self.state.unwatched = self.takes_steps();
        self.state.settled = self.takes_steps().then_some(step);
        self.state.graces.clear();
        self.steps = Steps::NONE;
        self.step_again(step);
    }

    pub fn note_verdict(&mut self, verdict: Latest) {
        let Latest { at, kept, .. } = verdict;
        if let Some((span, latest)) = self.recalled.as_mut().filter(|(span, _)| span.contains(&at))
        {
            (span.start, *latest) = (at, Some(verdict));
        }
        let (Status { since, all_clear, .. }, state) = (self.status(), &mut self.state);
        if state.latest.is_some_and(|latest| at < latest.at) {
            // A late violation was put right by the latest verdict, and not by an earlier one.
            state.all_clear.take_if(|clear| !kept && clear.at < at);
        } else {
            let first_kept = all_clear.or(state.latest.map(|_| verdict.into()));
            (state.latest, state.ended) = (Some(verdict), false);
            (state.since, state.all_clear) = if kept { (None, first_kept) } else { (since, None) };
        }
    }

    /// Ends the trouble with no verdict, and with an all-clear only if it is known to be over.
    pub fn end_trouble(&mut self, all_clear: Option<AllClear>) {
        if self.is_ongoing() {
            (self.state.ended, self.state.all_clear) = (true, all_clear);
        }
    }

    pub fn is_active(&self, time: Time) -> bool {
        self.definition.spec.is_active(time)
            && !self.state.pauses.iter().any(|pause| pause.contains(&time))
    }

    /// Does nothing unless this is an open contract.
    pub fn update_checks(
        &mut self,
        zone: &TimeZone,
        update: impl FnOnce(&mut Checks, Schedule<'_>),
    ) {
        if let Some(schedule) = Schedule::of(&self.definition.spec, zone) {
            update(&mut self.state.checks, schedule);
        }
    }

    pub fn wait_length(&self) -> Millis {
        self.plan.wait.as_ref().map_or(Millis(0), |(length, _)| *length)
    }

    pub fn add_wait(&mut self, wait: Wait) {
        let waits = &mut self.state.waits;
        waits.insert(waits.partition_point(|other| other.from < wait.from), wait);
    }

    /// Whether the `end_time` comes, or the guard goes off, before the wait can be violated.
    pub fn cancels(&self, wait: &Wait) -> bool {
        self.definition.spec.end_time.is_some_and(|end| end <= wait.deadline) || wait.cut.is_some()
    }

    pub fn end_of(&self, wait: &Wait) -> Time {
        let end = wait.cut.map_or(wait.deadline, |cut| cut.time);
        self.definition.spec.end_time.map_or(end, |ended| ended.min(end))
    }

    /// A device that sent the trigger late will send the goal late too, so it is given a grace.
    pub fn judged_at(&self, wait: &Wait) -> Time {
        let grace = self.wait_length().min(LONGEST_GRACE);
        wait.cause.arrived.map_or(Time::MIN, |arrived| arrived + grace).max(self.end_of(wait))
    }
}

fn plan(slot: Slot, device: Option<&str>, definition: &Definition, tracks: &mut Tracks) -> Plan {
    let own = device.map(|device| definition.rule.for_device(device));
    Plan::new(slot, own.as_ref().unwrap_or(&definition.rule), definition.kind, tracks)
}
