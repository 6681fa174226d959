//! Acknowledging and snoozing, and seeing what is open or held.

use super::item::{Item, Kind};
use super::policy::Context;
use super::state::State;
use super::views::{AlertView, HeldMessage};
use super::{Notifier, NotifyError};
use crate::model::{InstanceId, Invalid, Millis, Time, VerdictId};
use crate::pipeline::Refusal;

const LONGEST_SNOOZE: Millis = Millis::DAY.times(365);

impl Notifier {
    /// One that was never violated or snoozed has the default.
    pub fn alert(&self, id: &InstanceId) -> AlertView {
        self.0.with_state(|state, context| AlertView::of(id, &state.policy, context))
    }

    /// Those that are unacknowledged or snoozed.
    pub fn alerts(&self) -> Vec<AlertView> {
        self.0.with_state(|state, context| {
            let ids = state.policy.alerts().keys().filter(|id| (context.status)(id).is_some());
            ids.map(|id| AlertView::of(id, &state.policy, context))
                .filter(|view| view.unacknowledged || view.snoozed_until.is_some())
                .collect()
        })
    }

    /// What the policy is holding back from every channel, and why.
    pub fn held(&self) -> Vec<HeldMessage> {
        self.0.with_state(|state, context| {
            let held = state.policy.held(context).into_iter();
            held.map(|(item, hold)| HeldMessage::of(item, hold)).collect()
        })
    }

    /// Resolves once the alerts show every verdict so far.
    pub async fn catch_up(&self) -> Result<(), NotifyError> {
        self.0.change(|_| async { Ok(()) }).await
    }

    /// Marks the violations as seen: up to the verdict `through`, or else all so far.
    pub async fn acknowledge(
        &self,
        id: InstanceId,
        through: Option<VerdictId>,
    ) -> Result<AlertView, NotifyError> {
        self.0.pipeline.acknowledge(Some(id.clone()), through).await?;
        self.change_alert(id, move |state, id, context| {
            state.acknowledge(id, through, context.now);
        })
        .await
    }

    pub async fn acknowledge_all(&self, through: Option<VerdictId>) -> Result<(), NotifyError> {
        self.0.pipeline.acknowledge(None, through).await?;
        let acknowledge = move |state: &mut State, context: &Context<'_>| {
            for id in state.policy.alerts().keys().cloned().collect::<Vec<_>>() {
                state.acknowledge(&id, through, context.now);
            }
            Ok(())
        };
        self.0.change(move |shared| async move { shared.with_state(acknowledge) }).await
    }

    /// Holds the messages for this long, or with `None` ends its snooze.
    pub async fn snooze(
        &self,
        id: InstanceId,
        length: Option<Millis>,
    ) -> Result<AlertView, NotifyError> {
        if length.is_some_and(|length| !(Millis::SECOND..=LONGEST_SNOOZE).contains(&length)) {
            let message = "Snooze for between 1s and 365d. For longer, pause the contract.";
            return Err(Invalid::field("duration", message).into());
        }
        self.change_alert(id, move |state, id, context| {
            state.policy.snooze(id, length.map(|length| context.now + length), context);
        })
        .await
    }

    async fn change_alert(
        &self,
        id: InstanceId,
        change: impl FnOnce(&mut State, &InstanceId, &Context<'_>) + Send + 'static,
    ) -> Result<AlertView, NotifyError> {
        let change = move |state: &mut State, context: &Context<'_>| {
            (context.status)(&id.contract.into()).ok_or(Refusal::NotFound)?;
            (context.status)(&id).ok_or(Refusal::NoSuchDevice)?;
            change(state, &id, context);
            Ok(id)
        };
        let id = self.0.change(move |shared| async move { shared.with_state(change) }).await?;
        Ok(self.alert(&id))
    }
}

impl State {
    /// Also withdraws the reminders that a dead channel has yet to deliver.
    fn acknowledge(&mut self, id: &InstanceId, through: Option<VerdictId>, now: Time) {
        self.policy.acknowledge(id, through, now);
        let is_spent = |item: &Item| {
            let alert = item.instance().and_then(|id| self.policy.alerts().get(&id));
            item.kind == Kind::Reminder
                && alert.is_some_and(|alert| item.verdict <= Some(alert.acknowledged_through))
        };
        for channel in self.channels.values_mut() {
            channel.outbox.remove_if(|message| message.items.iter().all(is_spent));
        }
    }
}
