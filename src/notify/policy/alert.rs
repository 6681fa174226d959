//! What is remembered of one instance between its violation and the end of the matter.

use serde::{Deserialize, Serialize};

use crate::model::{
    AllClear, ContractSpec, InstanceId, Millis, Priority, Time, Verdict, VerdictId,
};
use crate::notify::item::{Item, Kind};

const DEFAULT_COOLDOWN: Millis = Millis::MINUTE.times(5);
const LONGEST_DEFAULT_COOLDOWN: Millis = Millis::HOUR;
const DEFAULT_REMINDERS: u32 = 5;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Alert {
    /// The latest verdict that changed this, so that reading the log again changes nothing.
    pub seen: VerdictId,
    /// The latest in time.
    pub violation: Option<Judged>,
    /// A violation that was given after that one, for an earlier time.
    pub late_violation: Option<VerdictId>,
    pub acknowledged_through: VerdictId,
    pub acknowledged_at: Option<Time>,
    pub snoozed_until: Option<Time>,
    /// When a violation was last sent, which starts the cooldown.
    pub sent_at: Option<Time>,
    /// When people were last told that it is violated. They are then owed a recovery.
    pub told_at: Option<Time>,
    pub reminders: u32,
    /// What the default cooldown has grown to while it flaps.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grown_cooldown: Option<Millis>,
    /// The violations, reminder or recovery that has yet to go out.
    pub news: Option<Item>,
    pub warning: Option<Item>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Judged {
    pub verdict: VerdictId,
    pub at: Time,
}

impl Alert {
    pub fn is_unacknowledged(&self) -> bool {
        self.last_given() > self.acknowledged_through
    }

    fn last_given(&self) -> VerdictId {
        self.late_violation.or(self.violation.map(|latest| latest.verdict)).unwrap_or_default()
    }

    /// The latest violation stands for all before it, even those that were given later.
    pub fn acknowledge(&mut self, through: Option<VerdictId>, now: Time) {
        let older = through.filter(|id| self.violation.is_some_and(|latest| *id < latest.verdict));
        self.acknowledged_through =
            older.unwrap_or(self.last_given()).max(self.acknowledged_through);
        if !self.is_unacknowledged() {
            self.acknowledged_at = Some(now);
            self.news.take_if(|item| item.kind != Kind::Recovery);
        }
    }

    pub fn held(&self) -> impl Iterator<Item = &Item> {
        self.news.iter().chain(&self.warning)
    }

    pub fn slot(&mut self, kind: Kind) -> &mut Option<Item> {
        if kind == Kind::Warning { &mut self.warning } else { &mut self.news }
    }

    /// Takes a violation, and gives what there now is to say.
    pub fn violate(&mut self, verdict: &Verdict) -> Item {
        if self.violation.is_some_and(|latest| verdict.at < latest.at) {
            self.late_violation = Some(verdict.id);
        } else {
            self.violation = Some(Judged { verdict: verdict.id, at: verdict.at });
            self.late_violation = None;
        }
        let mut item = Item::violation(verdict);
        if let Some(earlier) = self.news.take() {
            item.absorb(&earlier);
        }
        item
    }

    /// Whether people have heard, or are about to hear, of trouble and not of its end.
    pub fn is_open(&self) -> bool {
        self.news.as_ref().map_or(self.told_at.is_some(), |item| item.kept.is_none())
    }

    /// Takes the end of the trouble, and gives what there now is to say.
    pub fn recover(
        &mut self,
        id: &InstanceId,
        spec: &ContractSpec,
        all_clear: AllClear,
    ) -> Option<Item> {
        let unsent = self.news.take().filter(|item| item.count > 0);
        let kept = Some(all_clear);
        if self.told_at.is_none() {
            // Nobody has heard of the violation, so its own message will say that it is over.
            return unsent.map(|item| Item { kept, ..item });
        }
        let mut recovery = Item { kept, ..self.about_latest(Kind::Recovery, id, spec)? };
        if let Some(unsent) = unsent {
            recovery.absorb(&unsent);
        }
        Some(recovery)
    }

    pub fn note_sent(&mut self, item: &Item, is_rationed: bool, now: Time) {
        if item.kind == Kind::Violation {
            let doubled = self.grown_cooldown.unwrap_or(DEFAULT_COOLDOWN).times(2);
            let flaps = is_rationed && self.sent_at.is_some_and(|last| now - last < doubled);
            self.grown_cooldown = flaps.then_some(doubled.min(LONGEST_DEFAULT_COOLDOWN));
            (self.sent_at, self.reminders) = (Some(now), 0);
        }
        if item.kind != Kind::Warning {
            self.told_at = item.kept.is_none().then_some(now);
        }
    }

    pub fn cooldown_until(&self, spec: &ContractSpec, now: Time) -> Option<Time> {
        // A time in the future is from before the clock stepped back.
        let sent_at = self.sent_at.filter(|&sent_at| sent_at <= now)?;
        let grown = self.grown_cooldown.filter(|_| spec.priority < Priority::Critical);
        Some(sent_at + spec.cooldown.or(grown).unwrap_or(DEFAULT_COOLDOWN)).filter(|&end| end > now)
    }

    /// A reminder of the latest violation, if nothing else is waiting to go.
    pub fn reminder(&self, id: &InstanceId, spec: &ContractSpec) -> Option<Item> {
        self.about_latest(Kind::Reminder, id, spec).filter(|_| self.wants_reminding())
    }

    fn about_latest(&self, kind: Kind, id: &InstanceId, spec: &ContractSpec) -> Option<Item> {
        let latest = self.violation?;
        Some(Item {
            kind,
            contract: Some(id.contract),
            device: id.device.clone(),
            name: spec.name.as_str().into(),
            priority: spec.priority,
            verdict: Some(latest.verdict),
            first_at: latest.at,
            at: latest.at,
            ..Item::default()
        })
    }

    pub fn reminder_due(&self, spec: &ContractSpec, now: Time) -> Option<Time> {
        let allowed = self.reminders < spec.max_reminders.unwrap_or(DEFAULT_REMINDERS);
        let (told_at, every) = self.told_at.zip(spec.remind_every)?;
        (allowed && self.wants_reminding())
            .then(|| if told_at > now { now } else { told_at + every })
    }

    fn wants_reminding(&self) -> bool {
        self.is_unacknowledged() && self.news.is_none()
    }

    pub fn drop_reminder(&mut self) {
        self.news.take_if(|item| item.kind == Kind::Reminder);
    }
}
