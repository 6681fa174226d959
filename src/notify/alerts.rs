//! Acknowledging and snoozing, and seeing what is open or held.

use super::item::{Item, Kind};
use super::policy::Context;
use super::state::State;
use super::views::{AlertView, HeldMessage};
use super::{Notifier, NotifyError};
use crate::model::{ContractId, Invalid, Millis, Time, VerdictId};
use crate::pipeline::Refusal;

const LONGEST_SNOOZE: Millis = Millis::DAY.times(365);

impl Notifier {
    /// A contract that was never violated or snoozed has the default.
    pub fn alert(&self, contract: ContractId) -> AlertView {
        let (state, now) = (self.0.state.lock(), self.0.pipeline.now());
        AlertView::of(contract, state.policy.alerts().get(&contract), now)
    }

    /// The contracts that are unacknowledged or snoozed.
    pub fn alerts(&self) -> Vec<AlertView> {
        self.0.with_state(|state, context| {
            let alerts = state.policy.alerts().iter();
            alerts
                .filter(|(id, _)| (context.contract)(**id).is_some())
                .map(|(&id, alert)| AlertView::of(id, Some(alert), context.now))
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

    /// Marks the contract's violations as seen: up to the verdict `through`, or else all so far.
    pub async fn acknowledge(
        &self,
        contract: ContractId,
        through: Option<VerdictId>,
    ) -> Result<AlertView, NotifyError> {
        self.change_alert(contract, move |state, context| {
            state.acknowledge(contract, through, context.now);
        })
        .await
    }

    pub async fn acknowledge_all(&self, through: Option<VerdictId>) -> Result<(), NotifyError> {
        let acknowledge = move |state: &mut State, context: &Context<'_>| {
            for contract in state.policy.alerts().keys().copied().collect::<Vec<_>>() {
                state.acknowledge(contract, through, context.now);
            }
            Ok(())
        };
        self.0.change(move |shared| async move { shared.with_state(acknowledge) }).await
    }

    /// Holds the contract's messages for this long, or with `None` ends its snooze.
    pub async fn snooze(
        &self,
        contract: ContractId,
        length: Option<Millis>,
    ) -> Result<AlertView, NotifyError> {
        if length.is_some_and(|length| !(Millis::SECOND..=LONGEST_SNOOZE).contains(&length)) {
            let message = "Snooze for between 1s and 365d. For longer, pause the contract.";
            return Err(Invalid::field("duration", message).into());
        }
        self.change_alert(contract, move |state, context| {
            state.policy.snooze(contract, length.map(|length| context.now + length), context);
        })
        .await
    }

    async fn change_alert(
        &self,
        contract: ContractId,
        change: impl FnOnce(&mut State, &Context<'_>) + Send + 'static,
    ) -> Result<AlertView, NotifyError> {
        let change = move |state: &mut State, context: &Context<'_>| {
            (context.contract)(contract).ok_or(Refusal::NotFound)?;
            change(state, context);
            Ok(())
        };
        self.0.change(move |shared| async move { shared.with_state(change) }).await?;
        Ok(self.alert(contract))
    }
}

impl State {
    /// Also withdraws the reminders that a dead channel has yet to deliver.
    fn acknowledge(&mut self, contract: ContractId, through: Option<VerdictId>, now: Time) {
        self.policy.acknowledge(contract, through, now);
        let Some(alert) = self.policy.alerts().get(&contract) else { return };
        let is_spent = |item: &Item| {
            (item.kind, item.contract) == (Kind::Reminder, Some(contract))
                && item.verdict <= Some(alert.acknowledged_through)
        };
        for channel in self.channels.values_mut() {
            channel.outbox.remove_if(|message| message.items.iter().all(is_spent));
        }
    }
}
