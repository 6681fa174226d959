//! The policy, the channels and their outboxes, and the records that they are saved as.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;

use super::channel::{ChannelId, ChannelSpec, Lamp, Target};
use super::feed::{Entry, Place};
use super::item::Item;
use super::outbox::{Message, Outbox};
use super::policy::{Alert, Common, Context, Policy};
use crate::model::Time;
use crate::store::{RecordWrite, Store, StoreError, Table};

const CHANNELS: Table = Table("channels");
const OUTBOX: Table = Table("outbox");
const ALERTS: Table = Table("alerts");
pub const NOTIFIER: Table = Table("notifier");
const PROGRESS: &str = "progress";

pub struct Channel {
    pub spec: ChannelSpec,
    pub outbox: Outbox,
    pub lamp: Option<Lamp>,
    pub record: TrackRecord,
    /// Has the courier look again.
    pub wake: Arc<Notify>,
    pub deleted: CancellationToken,
}

/// How a channel has fared since the start.
#[derive(Default)]
pub struct TrackRecord {
    pub delivered: u64,
    pub last_delivery: Option<Time>,
    pub last_attempt: Option<Time>,
    /// Why the latest attempt failed, when it is to be tried again.
    pub error: Option<String>,
    /// Why the latest test failed, until something arrives.
    pub failed_test: Option<String>,
    pub retry_at: Option<tokio::time::Instant>,
}

impl Channel {
    pub fn new(spec: ChannelSpec, lamp: Option<Lamp>, outbox: Outbox) -> Self {
        let (record, wake, deleted) = Default::default();
        Self { spec, outbox, lamp, record, wake, deleted }
    }

    pub fn lamp_for(spec: &ChannelSpec, replacing: Option<&Self>) -> Option<Lamp> {
        let Target::Gpio(pin) = &spec.target else { return None };
        Some(Lamp::new(&spec.name, pin, replacing.and_then(|old| old.lamp.as_ref())))
    }

    /// Tries everything again at once, refused messages too.
    pub fn retry(&mut self) {
        self.outbox.requeue_refused();
        self.record.retry_at = None;
        self.wake.notify_one();
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Progress {
    place: Place,
    last_channel: ChannelId,
    last_message: u64,
    policy: Common,
    button_secret: Option<String>,
}

pub struct State {
    pub policy: Policy,
    pub channels: BTreeMap<ChannelId, Channel>,
    pub place: Place,
    pub last_channel: ChannelId,
    pub last_message: u64,
    /// Signs the buttons. It is saved with every message.
    pub button_secret: String,
    /// The number of the last message that is on disk.
    pub saved_message: u64,
    /// How many entries would be read again after a crash.
    pub unsaved_entries: usize,
    /// When the policy or a lamp next needs attention.
    pub due: Option<Time>,
    writes: Vec<RecordWrite>,
}

fn message_key(channel: ChannelId, number: u64) -> String {
    format!("{channel}/{number:020}")
}

fn outbox_records(id: ChannelId, outbox: &mut Outbox) -> impl Iterator<Item = RecordWrite> {
    outbox.take_changed().map(move |(number, message)| match message {
        Some(message) => RecordWrite::put(OUTBOX, message_key(id, number), message),
        None => RecordWrite::delete(OUTBOX, message_key(id, number)),
    })
}

/// Loading and saving.
impl State {
    pub fn load(store: &Store) -> Result<Self, StoreError> {
        let progress: Progress = store.record(NOTIFIER, PROGRESS)?.unwrap_or_default();
        let mut messages = store.records::<Message>(OUTBOX)?;
        let mut channels = BTreeMap::new();
        for (key, spec) in store.records::<ChannelSpec>(CHANNELS)? {
            let Ok(id) = key.parse() else { continue };
            let own = messages.extract_if(.., |(key, m)| *key == message_key(id, m.number));
            let outbox = Outbox::restore(own.map(|(_, message)| message).collect());
            let lamp = Channel::lamp_for(&spec, None);
            channels.insert(id, Channel::new(spec, lamp, outbox));
        }
        let alerts = store.records::<Alert>(ALERTS)?.into_iter();
        let alerts = alerts.filter_map(|(key, alert)| Some((key.parse().ok()?, alert))).collect();
        Ok(Self {
            policy: Policy::restore(alerts, progress.policy),
            channels,
            place: progress.place,
            last_channel: progress.last_channel,
            last_message: progress.last_message,
            button_secret: progress.button_secret.unwrap_or_else(crate::access::new_secret),
            saved_message: progress.last_message,
            unsaved_entries: 0,
            due: None,
            writes: Vec::new(),
        })
    }

    /// All that has changed, with the place in the log last.
    pub fn take_records(&mut self) -> Vec<RecordWrite> {
        let mut records = std::mem::take(&mut self.writes);
        for (&id, channel) in &mut self.channels {
            records.extend(outbox_records(id, &mut channel.outbox));
        }
        for id in self.policy.take_changed() {
            records.push(match self.policy.alerts().get(&id) {
                Some(alert) => RecordWrite::put(ALERTS, id.to_string(), alert),
                None => RecordWrite::delete(ALERTS, id.to_string()),
            });
        }
        let progress = Progress {
            place: self.place,
            last_channel: self.last_channel,
            last_message: self.last_message,
            policy: self.policy.common().clone(),
            button_secret: Some(self.button_secret.clone()),
        };
        records.push(RecordWrite::put(NOTIFIER, PROGRESS, &progress));
        self.unsaved_entries = 0;
        records
    }

    /// Whether there are changes that reading the log again would not bring back.
    pub fn must_commit(&self) -> bool {
        !self.writes.is_empty() || self.channels.values().any(|c| c.outbox.has_changed())
    }

    pub fn put_channel(&mut self, id: ChannelId, channel: Channel) {
        self.writes.push(RecordWrite::put(CHANNELS, id.to_string(), &channel.spec).of_a_setting());
        self.channels.insert(id, channel);
    }

    pub fn remove_channel(&mut self, id: ChannelId) -> Option<Channel> {
        let mut channel = self.channels.remove(&id)?;
        channel.deleted.cancel();
        channel.outbox.remove_if(|_| true);
        self.writes.extend(outbox_records(id, &mut channel.outbox));
        self.writes.push(RecordWrite::delete(CHANNELS, id.to_string()).of_a_setting());
        Some(channel)
    }
}

/// Acting on the policy's decisions.
impl State {
    pub fn take_in(&mut self, entries: &[Entry], reached: Place, context: &Context<'_>) {
        for entry in entries {
            match entry {
                Entry::Verdict(verdict) => self.policy.verdict(verdict, context),
                Entry::Notice(event) => self.policy.notice(event, context),
            }
        }
        self.fill_outboxes(context);
        self.place = reached;
        self.unsaved_entries += entries.len();
    }

    /// Sends what has fallen due and sets the pins. `review` is for when circumstances have changed.
    pub fn settle(&mut self, review: bool, context: &Context<'_>) {
        self.policy.follow_statuses(self.place.verdict, context);
        if review || self.policy.next_due().is_some_and(|due| due <= context.now) {
            self.policy.review(context);
        }
        self.fill_outboxes(context);
        self.due = self.show_lamps(context).into_iter().chain(self.policy.next_due()).min();
    }

    fn fill_outboxes(&mut self, context: &Context<'_>) {
        for items in self.policy.take_ready() {
            for channel in self.channels.values_mut().filter(|c| c.spec.carries_messages()) {
                let route = channel.spec.route();
                let own: Vec<Item> =
                    items.iter().filter(|item| context.reaches(&route, item)).cloned().collect();
                if !own.is_empty() {
                    self.last_message += 1;
                    let number = self.last_message;
                    channel.outbox.push(Message::new(number, own, self.place.event, context.now));
                }
            }
        }
    }

    fn show_lamps(&mut self, context: &Context<'_>) -> Option<Time> {
        let show = |channel: &mut Channel| {
            let (lamp, route) = (channel.lamp.as_mut()?, channel.spec.route());
            lamp.show(channel.spec.enabled && self.policy.lights(&route, context), context.now)
        };
        self.channels.values_mut().filter_map(show).min()
    }
}

pub fn check_records(store: &Store) -> Result<(), StoreError> {
    store.records::<Message>(OUTBOX).and(store.records::<ChannelSpec>(CHANNELS))?;
    store.records::<Alert>(ALERTS).and(store.record::<Progress>(NOTIFIER, PROGRESS))?;
    super::discovery::load_announced(store).map(drop)
}
