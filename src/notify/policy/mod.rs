//! Decides what goes out at once, what waits and why. It does no I/O and reads no clock.

mod alert;
mod burst;
mod context;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use alert::Alert;
use burst::Burst;
pub use context::{Context, quiet_until};

use super::item::{Item, Kind};
use super::route::Route;
use crate::model::{ContractSpec, Event, InstanceId, Millis, Priority, Time, Verdict, VerdictId};

/// How long after a verdict from downtime the rest of them may take to arrive.
const CATCH_UP: Millis = Millis::SECOND;
/// Beyond this many, held notices are only counted.
const HELD_NOTICES: usize = 100;
const OTHER_NOTICES: &str = "other events";

/// Why a message has not gone out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = HoldReason)]
pub enum Reason {
    Snoozed,
    QuietHours,
    CatchUp,
    Cooldown,
    Burst,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Hold {
    pub reason: Reason,
    pub until: Time,
}

/// The state that belongs to no one contract.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Common {
    burst: Burst,
    /// Critical messages have their own allowance, so that a storm of lesser ones delays none.
    critical_burst: Burst,
    catch_up_since: Option<Time>,
    notices: Vec<Item>,
}

#[derive(Default)]
pub struct Policy {
    alerts: BTreeMap<InstanceId, Alert>,
    common: Common,
    changed: BTreeSet<InstanceId>,
    /// The items of each message to send, in order.
    ready: Vec<Vec<Item>>,
    due: Option<Time>,
}

/// Inputs.
impl Policy {
    pub fn restore(alerts: BTreeMap<InstanceId, Alert>, common: Common) -> Self {
        Self { alerts, common, ..Self::default() }
    }

    pub fn verdict(&mut self, verdict: &Verdict, context: &Context<'_>) {
        let id = InstanceId::from(verdict);
        let matters = match self.alerts.get(&id) {
            Some(alert) if verdict.id <= alert.seen => false,
            Some(alert) => !verdict.kept || alert.is_open() || alert.warning.is_some(),
            None => !verdict.kept,
        };
        if !matters || (context.status)(&id).is_none() {
            return;
        }
        if verdict.downtime.is_some() {
            self.common.catch_up_since = Some(context.now);
        }
        let alert = self.edit(&id);
        alert.seen = verdict.id;
        alert.warning.take_if(|warning| warning.at <= verdict.at);
        if !verdict.kept {
            alert.news = Some(alert.violate(verdict));
        }
        // A late violation may be over already.
        let recovery = self.recovery(&id, verdict.id, context);
        let news = recovery.or_else(|| self.edit(&id).news.take_if(|_| !verdict.kept));
        if let Some(mut item) = news {
            item.downtime = item.downtime.max(verdict.downtime);
            self.offer(item, context);
        }
    }

    /// Takes the trouble that has ended with no verdict, once the verdicts up to `read` are in.
    pub fn follow_statuses(&mut self, read: VerdictId, context: &Context<'_>) {
        let open =
            self.alerts.iter().filter(|(id, alert)| alert.is_open() && !context.is_ongoing(id));
        for id in open.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            if let Some(recovery) = self.recovery(&id, read, context) {
                self.offer(recovery, context);
            }
        }
    }

    /// Takes an event tagged `notification` that is not a violation.
    pub fn notice(&mut self, event: &Event, context: &Context<'_>) {
        let mut item = Item::notice(event);
        if let Some(id) = event.warned_contract() {
            let Some(spec) = (context.contract)(id) else { return };
            (item.kind, item.contract) = (Kind::Warning, Some(id));
            item.device = event.warned_device().map(Into::into);
            (item.name, item.priority) = (spec.name.as_str().into(), spec.priority);
        }
        self.offer(item, context);
    }

    /// Someone has seen the violations, up to `through` or else all of them.
    pub fn acknowledge(&mut self, id: &InstanceId, through: Option<VerdictId>, now: Time) {
        for id in self.included_in(id) {
            if self.alerts[&id].is_unacknowledged() {
                self.edit(&id).acknowledge(through, now);
            }
        }
    }

    /// Holds the messages. Trouble that goes on unacknowledged is recalled at the end.
    pub fn snooze(&mut self, id: &InstanceId, until: Option<Time>, context: &Context<'_>) {
        let Some(spec) = (context.contract)(id.contract) else { return };
        self.edit(id);
        for id in self.included_in(id) {
            let alert = self.edit(&id);
            alert.snoozed_until = until;
            alert.drop_reminder();
            let reminder = until.and_then(|_| alert.reminder(&id, spec));
            if let Some(reminder) = reminder.filter(|_| context.is_ongoing(&id)) {
                alert.news = Some(reminder).filter(|item| context.reaches_anyone(item));
            }
        }
    }

    /// Sends, as one message, all that need wait no longer. Call it at [`Policy::next_due`], and
    /// after a change of contracts, channels, quiet hours or snoozes.
    pub fn review(&mut self, context: &Context<'_>) {
        self.due = None;
        for id in self.alerts.keys().cloned().collect::<Vec<_>>() {
            self.review_alert(&id, context);
        }
        self.common.notices.retain(|item| context.reaches_anyone(item));
        let mut items = self.release(true, context);
        items.extend(self.release(false, context));
        if !items.is_empty() {
            items.sort_by_key(|item| item.at);
            self.send(items, context);
        }
    }
}

/// Outputs.
impl Policy {
    pub fn next_due(&self) -> Option<Time> {
        self.due
    }

    pub fn take_ready(&mut self) -> Vec<Vec<Item>> {
        std::mem::take(&mut self.ready)
    }

    /// The instances whose alerts were changed or removed since the last call.
    pub fn take_changed(&mut self) -> BTreeSet<InstanceId> {
        std::mem::take(&mut self.changed)
    }

    pub fn has_changed(&self) -> bool {
        !self.changed.is_empty()
    }

    pub fn alerts(&self) -> &BTreeMap<InstanceId, Alert> {
        &self.alerts
    }

    pub fn common(&self) -> &Common {
        &self.common
    }

    /// A contract's snooze covers its devices.
    pub fn snoozed_until(&self, id: &InstanceId) -> Option<Time> {
        let of = |id: &InstanceId| self.alerts.get(id)?.snoozed_until;
        of(id).max(of(&id.contract.into()))
    }

    /// Whether a lamp on this route should be on.
    pub fn lights(&self, route: &Route, context: &Context<'_>) -> bool {
        let concerns =
            |spec: &ContractSpec| spec.enabled && route.takes(&spec.channels, spec.priority);
        self.alerts.iter().any(|(id, alert)| {
            alert.is_unacknowledged()
                && self.snoozed_until(id).is_none()
                && (context.contract)(id.contract).is_some_and(concerns)
        })
    }

    pub fn held(&self, context: &Context<'_>) -> Vec<(&Item, Hold)> {
        let in_burst = |item: &Item| {
            let critical = item.priority == Priority::Critical;
            let burst = if critical { &self.common.critical_burst } else { &self.common.burst };
            Hold {
                reason: Reason::Burst,
                until: burst.summary_due(context.now).unwrap_or(context.now),
            }
        };
        self.held_items()
            .map(|item| (item, self.obstacle(item, context).unwrap_or_else(|| in_burst(item))))
            .collect()
    }
}

impl Policy {
    fn edit(&mut self, id: &InstanceId) -> &mut Alert {
        self.changed.insert(id.clone());
        self.alerts.entry(id.clone()).or_default()
    }

    fn included_in(&self, id: &InstanceId) -> Vec<InstanceId> {
        self.alerts
            .range(id..)
            .map(|(id, _)| id)
            .take_while(|other| id.includes(other))
            .cloned()
            .collect()
    }

    /// What there is to say if the trouble ended by the time of the verdict `read`.
    fn recovery(
        &mut self,
        id: &InstanceId,
        read: VerdictId,
        context: &Context<'_>,
    ) -> Option<Item> {
        self.alerts.get(id).filter(|alert| alert.is_open())?;
        let all_clear = (context.status)(id)?.all_clear.filter(|clear| clear.after <= read)?;
        let spec = (context.contract)(id.contract)?;
        self.edit(id).recover(id, spec, all_clear)
    }

    fn wake_at(&mut self, time: Time) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
    }

    fn burst(&mut self, critical: bool) -> &mut Burst {
        if critical { &mut self.common.critical_burst } else { &mut self.common.burst }
    }

    fn held_items(&self) -> impl Iterator<Item = &Item> {
        self.alerts.values().flat_map(Alert::held).chain(&self.common.notices)
    }

    /// What stands in an item's way, apart from a burst.
    fn obstacle(&self, item: &Item, context: &Context<'_>) -> Option<Hold> {
        let now = context.now;
        let id = item.instance();
        let alert = id.as_ref().and_then(|id| self.alerts.get(id));
        let catching_up = if context.starting { Some(now) } else { self.common.catch_up_since };
        let cools = item.kind == Kind::Violation && item.downtime.is_none();
        let cooling = alert.zip(context.spec_of(item)).filter(|_| cools);
        [
            (Reason::Snoozed, id.and_then(|id| self.snoozed_until(&id))),
            (
                Reason::QuietHours,
                context.quiet_until.filter(|_| item.priority < Priority::Critical),
            ),
            (Reason::CatchUp, catching_up.filter(|&at| at <= now).map(|at| at + CATCH_UP)),
            (Reason::Cooldown, cooling.and_then(|(alert, spec)| alert.cooldown_until(spec, now))),
        ]
        .into_iter()
        .find_map(|(reason, until)| Some(Hold { reason, until: until.filter(|&t| t > now)? }))
    }

    fn offer(&mut self, item: Item, context: &Context<'_>) {
        // What no channel takes starts no cooldown, so a channel's first violation is never held.
        if !context.reaches_anyone(&item) {
            return;
        }
        let obstacle = self.obstacle(&item, context).map(|hold| hold.until);
        let burst = self.burst(item.priority == Priority::Critical);
        let wait = obstacle
            .or_else(|| burst.summary_due(context.now))
            .or_else(|| burst.admit(item.instance(), context.now).err());
        match wait {
            None => self.send(vec![item], context),
            Some(until) => {
                self.wake_at(until);
                self.hold(item);
            }
        }
    }

    fn hold(&mut self, mut item: Item) {
        if let Some(id) = item.instance() {
            let slot = self.edit(&id).slot(item.kind);
            *slot = Some(item);
            return;
        }
        let notices = &mut self.common.notices;
        if notices.len() >= HELD_NOTICES {
            if !notices.iter().any(|held| held.is_like(&item)) {
                (item.name, item.event) = (OTHER_NOTICES.into(), None);
            }
            if let Some(like) = notices.iter().rposition(|held| held.is_like(&item)) {
                item.absorb(&notices.remove(like));
            }
        }
        notices.push(item);
    }

    fn send(&mut self, items: Vec<Item>, context: &Context<'_>) {
        for item in &items {
            let Some((id, spec)) = item.instance().zip(context.spec_of(item)) else { continue };
            let alert = self.edit(&id);
            alert.note_sent(item, context.is_rationed(item), context.now);
            if let Some(due) = alert.reminder_due(spec, context.now) {
                self.wake_at(due);
            }
        }
        self.ready.push(items);
    }

    /// Brings one alert up to date with its contract and the time.
    fn review_alert(&mut self, id: &InstanceId, context: &Context<'_>) {
        let known = (context.contract)(id.contract).zip((context.status)(id));
        let (Some((spec, status)), Some(alert)) = (known, self.alerts.get_mut(id)) else {
            self.alerts.remove(id);
            self.changed.insert(id.clone());
            return;
        };
        let (before, now) = (alert.clone(), context.now);
        alert.snoozed_until.take_if(|until| *until <= now);
        alert.warning.take_if(|_| !spec.is_wanted(now));
        if !status.ongoing() {
            alert.drop_reminder();
        }
        let reminder_due = alert.reminder_due(spec, now).filter(|_| status.ongoing());
        if reminder_due.is_some_and(|due| due <= now) {
            alert.news = alert.reminder(id, spec);
            alert.reminders += 1;
        }
        alert.news.take_if(|item| !context.reaches_anyone(item));
        alert.warning.take_if(|item| !context.reaches_anyone(item));
        if *alert != before {
            self.changed.insert(id.clone());
        }
        for due in alert.snoozed_until.into_iter().chain(reminder_due.filter(|&due| due > now)) {
            self.wake_at(due);
        }
    }

    /// Takes out the critical items, or the others, that may go now.
    fn release(&mut self, critical: bool, context: &Context<'_>) -> Vec<Item> {
        let (mut free, mut waits) = (Vec::new(), Vec::new());
        for item in self.held_items().filter(|i| (i.priority == Priority::Critical) == critical) {
            match self.obstacle(item, context) {
                Some(hold) => waits.push(hold.until),
                None => free.push(item.clone()),
            }
        }
        match free.first().map(|first| self.burst(critical).admit(first.instance(), context.now)) {
            None => self.burst(critical).call_off_summary(),
            Some(Ok(())) => {}
            Some(Err(until)) => {
                waits.push(until);
                free.clear();
            }
        }
        waits.into_iter().for_each(|until| self.wake_at(until));
        for item in &free {
            match item.instance() {
                Some(id) => *self.edit(&id).slot(item.kind) = None,
                None => self.common.notices.retain(|held| held != item),
            }
        }
        free
    }
}
