//! Adding, changing, testing and removing channels.

use std::sync::Arc;

use serde_json::Value;

use super::channel::{ChannelId, ChannelSpec, Lamp};
use super::outbox::Outbox;
use super::shared::Shared;
use super::state::{Channel, State};
use super::views::{ChannelView, QueuedMessage};
use super::wording::Letter;
use super::{Notifier, NotifyError, courier};
use crate::model::{ContractId, ContractSpec, Invalid, text};
use crate::pipeline::Worker;

const MOST_CHANNELS: usize = 50;

impl State {
    fn channel(&mut self, id: ChannelId) -> Result<&mut Channel, NotifyError> {
        self.channels.get_mut(&id).ok_or(NotifyError::NoSuchChannel(id))
    }
}

/// Reading.
impl Notifier {
    /// Oldest first.
    pub fn channels(&self) -> Vec<ChannelView> {
        let (state, now) = (self.0.state.lock(), self.0.pipeline.now());
        state.channels.iter().map(|(&id, channel)| ChannelView::of(id, channel, now)).collect()
    }

    pub fn channel(&self, id: ChannelId) -> Result<ChannelView, NotifyError> {
        Ok(ChannelView::of(id, self.0.state.lock().channel(id)?, self.0.pipeline.now()))
    }

    /// The messages that a channel has yet to deliver, oldest first.
    pub fn outbox(&self, id: ChannelId) -> Result<Vec<QueuedMessage>, NotifyError> {
        let mut state = self.0.state.lock();
        Ok(state.channel(id)?.outbox.messages().iter().map(QueuedMessage::from).collect())
    }

    pub fn workers(&self) -> Vec<Worker> {
        let state = self.0.state.lock();
        let worker = |channel: &Channel| Worker {
            name: format!("channel:{}", channel.spec.name),
            position: channel.outbox.waiting().next().map_or(state.place.event, |next| next.after),
            backlog: channel.outbox.waiting().count() as u64,
            last_run: channel.record.last_attempt,
        };
        state.channels.values().map(worker).collect()
    }

    /// Refuses a contract that lists a channel that does not exist, as no one would hear of it.
    pub fn check_channels(&self, contract: &ContractSpec) -> Result<(), Invalid> {
        let state = self.0.state.lock();
        let known = || state.channels.values().map(|channel| channel.spec.name.as_str());
        let mut listed = contract.channels.iter().map(|name| text::normalise(name));
        let Some(unknown) = listed.find(|name| !known().any(|known| known == name)) else {
            return Ok(());
        };
        let cure = match text::closest(&unknown, known()) {
            Some(likely) => format!("Did you mean \"{likely}\"?"),
            None => "Add it first, or leave `channels` empty to tell every channel.".to_owned(),
        };
        let unknown = text::shorten(&unknown, 60);
        Err(Invalid::field("channels", format!("There is no channel \"{unknown}\". {cure}")))
    }
}

/// Changing.
impl Notifier {
    /// Creates a channel from a user's JSON, or replaces the one with this id and retries its outbox.
    pub async fn save_channel(
        &self,
        id: Option<ChannelId>,
        json: Value,
    ) -> Result<ChannelView, NotifyError> {
        let save = move |shared: Arc<Shared>| async move {
            let (spec, lamp, old_name) = check(&shared.state.lock(), id, json)?;
            if let Some(old_name) = old_name.filter(|old_name| *old_name != spec.name) {
                rename_in_contracts(&shared, &old_name, &spec.name).await?;
            }
            let mut state = shared.state.lock();
            let id = id.unwrap_or(state.last_channel + 1);
            state.last_channel = state.last_channel.max(id);
            let channel = match state.channels.remove(&id) {
                Some(old) => replace(&shared, old, spec, lamp),
                None => {
                    let channel = Channel::new(spec, lamp, Outbox::default());
                    courier::start(&shared, id, &channel);
                    channel
                }
            };
            shared.metrics.add(&channel);
            state.put_channel(id, channel);
            Ok(id)
        };
        self.channel(self.0.change(save).await?)
    }

    /// Removes a channel and its outbox, unless a contract lists it.
    pub async fn delete_channel(&self, id: ChannelId) -> Result<(), NotifyError> {
        let delete = move |shared: Arc<Shared>| async move {
            let mut state = shared.state.lock();
            let name = &state.channel(id)?.spec.name;
            if let Some((_, contract)) = contracts_listing(&shared, name).first() {
                let message = format!(
                    "The contract \"{contract}\" sends to \"{name}\". Take it off that contract's channels first."
                );
                return Err(Invalid::new(message).into());
            }
            if let Some(channel) = state.remove_channel(id) {
                shared.metrics.remove(&channel.spec);
            }
            Ok(())
        };
        self.0.change(delete).await
    }

    /// Sends a test past the policy and the outbox, or sets a pin active for a moment.
    pub async fn test_channel(&self, id: ChannelId) -> Result<(), NotifyError> {
        let (shared, now) = (&self.0, self.0.pipeline.now());
        let spec = {
            let mut state = shared.state.lock();
            let channel = state.channel(id)?;
            if let Some(lamp) = &mut channel.lamp {
                shared.wake.notify_one();
                return lamp.test(now).map_err(NotifyError::Undelivered);
            }
            channel.spec.clone()
        };
        let letter = Letter::test(&spec.name, now, &shared.locale());
        let outcome = spec.target.send(&letter).await.map_err(|failure| failure.reason);
        if let Ok(channel) = shared.state.lock().channel(id) {
            let failed = outcome.as_ref().err().filter(|_| channel.spec.target == spec.target);
            channel.record.failed_test = failed.map(|reason| format!("The test failed. {reason}"));
            if outcome.is_ok() {
                // The server is back, so what waits for it need wait no longer.
                channel.record.retry_at = None;
                channel.wake.notify_one();
            }
        }
        shared.changes.send_replace(());
        outcome.map_err(NotifyError::Undelivered)
    }

    /// Tries the outbox at once, refused messages too.
    pub async fn retry(&self, id: ChannelId) -> Result<(), NotifyError> {
        self.0
            .change(
                move |shared| async move { shared.state.lock().channel(id).map(Channel::retry) },
            )
            .await
    }

    /// Throws away what the channel has yet to deliver.
    pub async fn discard_outbox(&self, id: ChannelId) -> Result<(), NotifyError> {
        let discard = |channel: &mut Channel| {
            channel.outbox.remove_if(|_| true);
            (channel.record.error, channel.record.retry_at) = (None, None);
        };
        self.0
            .change(move |shared| async move { shared.state.lock().channel(id).map(discard) })
            .await
    }
}

/// The channel's new settings, its pin if it has one, and its name until now.
fn check(
    state: &State,
    id: Option<ChannelId>,
    json: Value,
) -> Result<(ChannelSpec, Option<Lamp>, Option<String>), NotifyError> {
    let old =
        id.map(|id| state.channels.get(&id).ok_or(NotifyError::NoSuchChannel(id))).transpose()?;
    let spec = ChannelSpec::from_json(json, old.map(|old| &old.spec))?;
    if state.channels.iter().any(|(&other, c)| Some(other) != id && c.spec.name == spec.name) {
        let message =
            format!("A channel is already called \"{}\". Choose another name.", spec.name);
        return Err(Invalid::field("name", message).into());
    }
    if old.is_none() && state.channels.len() >= MOST_CHANNELS {
        let message = format!("There are {MOST_CHANNELS} channels already. Delete one first.");
        return Err(Invalid::new(message).into());
    }
    let lamp = Channel::lamp_for(&spec, old);
    if let Some(refusal) = lamp.as_ref().and_then(Lamp::refusal) {
        return Err(refusal.clone().into());
    }
    Ok((spec, lamp, old.map(|old| old.spec.name.clone())))
}

fn replace(shared: &Shared, old: Channel, spec: ChannelSpec, lamp: Option<Lamp>) -> Channel {
    if old.spec.name != spec.name {
        shared.metrics.remove(&old.spec);
    }
    let is_same = old.spec.target == spec.target;
    let mut channel = Channel { spec, lamp, ..old };
    channel.record.failed_test.take_if(|_| !is_same);
    channel.record.error = None;
    channel.retry();
    channel
}

fn contracts_listing(shared: &Shared, channel: &str) -> Vec<(ContractId, String)> {
    let definitions = shared.pipeline.definitions().borrow().clone();
    let listing = definitions.iter().filter(|one| one.spec.channels.iter().any(|c| c == channel));
    listing.map(|one| (one.id, one.spec.name.clone())).collect()
}

async fn rename_in_contracts(shared: &Shared, old: &str, new: &str) -> Result<(), NotifyError> {
    for (id, _) in contracts_listing(shared, old) {
        let mut spec = shared.pipeline.contract(id).await?.contract.spec;
        spec.channels
            .iter_mut()
            .filter(|name| *name == old)
            .for_each(|name| *name = new.to_owned());
        shared.pipeline.save_contract(Some(id), spec).await?;
    }
    Ok(())
}
