//! What is remembered of one contract between its violation and the end of the matter.

use serde::{Deserialize, Serialize};

use crate::model::{ContractId, ContractSpec, Millis, Time, Verdict, VerdictId};
use crate::notify::item::{Item, Judged, Kind};

const DEFAULT_COOLDOWN: Millis = Millis::MINUTE.times(5);
const DEFAULT_REMINDERS: u32 = 5;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Alert {
    /// The latest verdict that changed this, so that reading the log again changes nothing.
    pub seen: VerdictId,
    pub violation: Option<Judged>,
    /// The latest verdict is a violation.
    pub violated: bool,
    pub acknowledged_through: VerdictId,
    pub acknowledged_at: Option<Time>,
    pub snoozed_until: Option<Time>,
    /// When a violation was last sent, which starts the cooldown.
    pub sent_at: Option<Time>,
    /// When people were last told that it is violated. They are then owed a recovery.
    pub told_at: Option<Time>,
    pub reminders: u32,
    /// The violations, reminder or recovery that has yet to go out.
    pub news: Option<Item>,
    pub warning: Option<Item>,
}

impl Alert {
    pub fn is_unacknowledged(&self) -> bool {
        self.violation.is_some_and(|latest| latest.verdict > self.acknowledged_through)
    }

    pub fn held(&self) -> impl Iterator<Item = &Item> {
        self.news.iter().chain(&self.warning)
    }

    pub fn slot(&mut self, kind: Kind) -> &mut Option<Item> {
        if kind == Kind::Warning { &mut self.warning } else { &mut self.news }
    }

    /// Takes a verdict, and gives what there now is to say.
    pub fn judge(&mut self, verdict: &Verdict) -> Option<Item> {
        self.seen = verdict.id;
        self.warning = None;
        let was_violated = std::mem::replace(&mut self.violated, !verdict.kept);
        if verdict.kept {
            return was_violated.then(|| self.recover(verdict)).flatten();
        }
        self.violation = Some(verdict.into());
        let mut item = Item::violation(verdict);
        if let Some(earlier) = self.news.take() {
            item.absorb(&earlier);
        }
        Some(item)
    }

    fn recover(&mut self, verdict: &Verdict) -> Option<Item> {
        let unsent = self.news.take().filter(|item| item.count > 0);
        let kept = Some(verdict.into());
        if self.told_at.is_none() {
            // Nobody has heard of the violation, so its own message will say that it is over.
            return unsent.map(|item| Item { kept, ..item });
        }
        let mut recovery = Item {
            kind: Kind::Recovery,
            count: 0,
            kept,
            verdict: self.violation.map(|latest| latest.verdict),
            at: self.violation.map_or(verdict.at, |latest| latest.at),
            ..Item::violation(verdict)
        };
        if let Some(unsent) = unsent {
            recovery.absorb(&unsent);
        }
        Some(recovery)
    }

    pub fn note_sent(&mut self, item: &Item, now: Time) {
        if item.kind == Kind::Violation {
            (self.sent_at, self.reminders) = (Some(now), 0);
        }
        if item.kind != Kind::Warning {
            self.told_at = item.kept.is_none().then_some(now);
        }
    }

    pub fn cooldown_until(&self, spec: &ContractSpec, now: Time) -> Option<Time> {
        // A time in the future is from before the clock stepped back.
        let sent_at = self.sent_at.filter(|&sent_at| sent_at <= now)?;
        Some(sent_at + spec.cooldown.unwrap_or(DEFAULT_COOLDOWN)).filter(|&end| end > now)
    }

    /// A reminder of the latest violation, if it still stands and nothing else is waiting to go.
    pub fn reminder(&self, id: ContractId, spec: &ContractSpec) -> Option<Item> {
        let latest = self.violation.filter(|_| self.wants_reminding())?;
        Some(Item {
            kind: Kind::Reminder,
            contract: Some(id),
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
        (allowed && self.wants_reminding() && spec.is_wanted(now))
            .then(|| if told_at > now { now } else { told_at + every })
    }

    fn wants_reminding(&self) -> bool {
        self.violated && self.is_unacknowledged() && self.news.is_none()
    }

    pub fn drop_reminder(&mut self) {
        self.news.take_if(|item| item.kind == Kind::Reminder);
    }
}
