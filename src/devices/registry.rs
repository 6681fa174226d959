//! The devices that are known, and the events of those that are watched. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;

use super::announcements::{Announcements, FILTERS};
use super::device::{Meaning, Signal, word_of};
use super::known::{Known, NAMED, Named, REPORTED, Reported, SEEN_EVERY};
use crate::files::{LoggedMessage, MessageReader};
use crate::model::{Event, Invalid, Selector, Time, TimeZone, device_of, text};
use crate::mqtt::covers;
use crate::pipeline::Submission;
use crate::sensors::payload::{self, Value};
use crate::store::{RecordWrite, Store, StoreError, Table};

pub const MOST_WATCHED: usize = 1_000;
/// How many topics of devices that are not watched are listened to, to show their values.
const MOST_SHOWN_TOPICS: usize = 2_000;
const CHOICES: Table = Table("device_choices");
const ALL: &str = "all";

#[derive(Default)]
pub struct Registry {
    announcements: Announcements,
    pub known: BTreeMap<String, Known>,
    by_topic: HashMap<String, BTreeSet<String>>,
    /// Devices that are paired later are watched too.
    pub watches_all: bool,
    /// The comparisons that rules make.
    pub tested: Vec<Selector>,
}

impl Registry {
    pub fn load(store: &Store) -> Result<Self, StoreError> {
        let mut registry = Self {
            watches_all: store.record(CHOICES, ALL)?.unwrap_or_default(),
            ..Self::default()
        };
        for (id, Named { name, watched, device }) in store.records(NAMED)? {
            let reported: Reported = store.record(REPORTED, &id)?.unwrap_or_default();
            let last_seen = reported.seen_ms.map(Time);
            registry.put(
                &id,
                Known {
                    device,
                    name: Some(name),
                    watched,
                    last_seen,
                    reported,
                    ..Known::default()
                },
            );
        }
        Ok(registry)
    }

    fn put(&mut self, id: &str, known: Known) {
        for topic in known.device.topics() {
            self.by_topic.entry(topic.clone()).or_default().insert(id.to_owned());
        }
        self.known.insert(id.to_owned(), known);
    }

    fn take(&mut self, id: &str) -> Option<Known> {
        let known = self.known.remove(id)?;
        for topic in known.device.topics() {
            if self.by_topic.get_mut(topic).is_some_and(|ids| ids.remove(id) && ids.is_empty()) {
                self.by_topic.remove(topic);
            }
        }
        Some(known)
    }

    /// `is_own` tells Sentinel's own topics.
    pub fn announce(
        &mut self,
        (topic, payload): (&str, &[u8]),
        is_own: impl Fn(&str) -> bool,
        now: Time,
        into: &mut Submission,
    ) {
        let mut new = Vec::new();
        for id in self.announcements.take(topic, payload) {
            let device = self
                .announcements
                .device(&id)
                .filter(|device| !device.signals.iter().any(|one| is_own(&one.topic)));
            let before = self.take(&id);
            let is_new = before.is_none();
            let mut known = before.unwrap_or_default();
            match device {
                Some(mut device) => {
                    // Its parts come one by one, and what a rule reads must not go or move meanwhile.
                    if known.name.is_some() && device.via == "home_assistant" {
                        let is_gone = |old: &&Signal| {
                            !device.signals.iter().any(|new| {
                                (&new.topic, &new.place) == (&old.topic, &old.place)
                                    || new.key() == old.key()
                            })
                        };
                        let gone: Vec<Signal> =
                            known.device.signals.iter().filter(is_gone).cloned().collect();
                        device.signals.extend(gone);
                    }
                    if std::mem::replace(&mut known.device, device) != known.device {
                        into.records.extend(known.record());
                    }
                }
                // One that has been watched keeps its name for when it is back.
                None if known.name.is_some() => {}
                None => continue,
            }
            new.extend((is_new && self.watches_all && known.goes_with_all()).then(|| id.clone()));
            self.put(&id, known);
        }
        if !new.is_empty() {
            self.watch_ids(new, now, into);
        }
    }

    /// The name of each device by its id. One that has never been watched has the name that it would get.
    pub fn names(&self) -> BTreeMap<String, String> {
        let mut taken: BTreeSet<String> =
            self.known.values().filter_map(|known| known.name.clone()).collect();
        let mut counts = HashMap::<String, usize>::default();
        let mut free = |title: &str| {
            let word =
                Some(word_of(title)).filter(|word| !word.is_empty()).unwrap_or("device".to_owned());
            let count = counts.entry(word.clone()).or_default();
            loop {
                *count += 1;
                let name = if *count == 1 { word.clone() } else { format!("{word}_{count}") };
                // Sentinel's own events have no device, and none may pass for them.
                if device_of(&format!("{name}:failed")).is_some() && taken.insert(name.clone()) {
                    return name;
                }
            }
        };
        self.known
            .iter()
            .map(|(id, known)| {
                (id.clone(), known.name.clone().unwrap_or_else(|| free(&known.device.title)))
            })
            .collect()
    }

    fn id_of(names: &BTreeMap<String, String>, name: &str) -> Result<String, Invalid> {
        let id = names.iter().find(|(_, own)| *own == name).map(|(id, _)| id.clone());
        id.ok_or_else(|| {
            Invalid::field(
                "names",
                format!(
                    "No device called \"{}\" has announced itself. See the list of devices.",
                    text::shorten(name, 100)
                ),
            )
        })
    }

    /// With no names, all.
    pub fn watch(
        &mut self,
        wanted: Option<&[String]>,
        now: Time,
        into: &mut Submission,
    ) -> Result<(), Invalid> {
        let names = self.names();
        let mut ids: Vec<String> = match wanted {
            Some(wanted) => {
                wanted.iter().map(|name| Self::id_of(&names, name)).collect::<Result<_, _>>()?
            }
            None => self
                .known
                .iter()
                .filter(|(_, known)| known.goes_with_all())
                .map(|(id, _)| id.clone())
                .collect(),
        };
        ids.retain(|id| !self.known[id].watched);
        if ids.len() > self.room() {
            return Err(Invalid::new(format!(
                "At most {MOST_WATCHED} devices can be watched. Choose some by name, or stop watching others."
            )));
        }
        if wanted.is_none() {
            self.watches_all = true;
            into.records.push(RecordWrite::put(CHOICES, ALL, &true));
        }
        self.watch_ids(ids, now, into);
        Ok(())
    }

    fn room(&self) -> usize {
        MOST_WATCHED.saturating_sub(self.watched().count())
    }

    /// What has been heard of them already counts, so that a door which is open is seen.
    fn watch_ids(&mut self, ids: Vec<String>, now: Time, into: &mut Submission) {
        let mut names = self.names();
        for id in ids.into_iter().take(self.room()) {
            let Some((known, name)) = self.known.get_mut(&id).zip(names.remove(&id)) else {
                continue;
            };
            (known.name, known.watched) = (Some(name), true);
            into.records.extend(known.record());
            let lasting = known
                .device
                .signals
                .iter()
                .enumerate()
                .filter(|(_, signal)| signal.meaning != Meaning::Button);
            let values = lasting
                .filter_map(|(place, signal)| {
                    Some((place, known.heard.get(&signal.key())?.clone()))
                })
                .collect();
            known.report(
                values,
                known.last_seen.is_some_and(|seen| now - seen < SEEN_EVERY),
                (&self.tested, now),
                into,
            );
        }
    }

    pub fn unwatch(&mut self, name: &str, into: &mut Submission) -> Result<(), Invalid> {
        let id = Self::id_of(&self.names(), name)?;
        if let Some(known) = self.known.get_mut(&id) {
            known.watched = false;
            into.records.extend(known.record());
        }
        Ok(())
    }

    pub fn is_listened_to(&self, topic: &str) -> bool {
        self.by_topic.contains_key(topic)
    }

    /// A `replayed` message may be old, so it is no press and no sign of life.
    pub fn hear(
        &mut self,
        topic: &str,
        text: &str,
        replayed: bool,
        now: Time,
        into: &mut Submission,
    ) {
        for id in self.by_topic.get(topic).into_iter().flatten() {
            let Some(known) = self.known.get_mut(id) else { continue };
            let signals = known.device.signals.iter().enumerate();
            let own = signals.filter(|(_, one)| {
                one.topic == topic && !(replayed && one.meaning == Meaning::Button)
            });
            let values: Vec<_> = own
                .filter_map(|(place, signal)| {
                    Some((place, signal.value_in(text).filter(Value::is_state)?))
                })
                .collect();
            // That it has gone is said by the broker or the gateway, and not by the device.
            let is_gone = |(place, value): &(usize, Value)| {
                known.device.signals[*place]
                    .meaning
                    .said_by(value)
                    .is_some_and(|(word, _)| word == "offline")
            };
            let is_alive = !replayed && !values.iter().any(is_gone);
            known.last_seen = known.last_seen.max(is_alive.then_some(now));
            known.heard.extend(
                values
                    .iter()
                    .map(|(place, value)| (known.device.signals[*place].key(), value.clone())),
            );
            if known.watched {
                known.report(values, is_alive, (&self.tested, now), into);
            }
        }
    }

    /// Zigbee2MQTT's devices have one filter for them all. The others' topics are too many to hold
    /// for no purpose, so those that are not watched count only while `is_shown`.
    pub fn filters(&self, is_shown: bool) -> BTreeSet<&str> {
        let (mut filters, mut shown) = (BTreeSet::new(), BTreeSet::new());
        for Known { device, watched, .. } in self.known.values() {
            let topics = device.signals.iter().map(|one| one.topic.as_str());
            match &device.filter {
                Some(filter) => filters.extend([filter.as_str()]),
                None if *watched => filters.extend(topics),
                None if is_shown && shown.len() < MOST_SHOWN_TOPICS => shown.extend(topics),
                None => {}
            }
        }
        filters.append(&mut shown);
        filters
    }

    fn watched(&self) -> impl Iterator<Item = (&String, &Known)> {
        self.known.iter().filter(|(_, known)| known.watched)
    }

    pub fn gives(&self, event_type: &str) -> bool {
        let Some(device) = device_of(event_type) else { return false };
        self.watched().any(|(_, known)| {
            let gang = known.name.as_deref().and_then(|name| device.strip_prefix(name));
            gang.is_some_and(|gang| {
                gang.is_empty() || known.device.signals.iter().any(|one| one.gang == gang)
            })
        })
    }

    /// How many devices are watched, and how many more "all" would add.
    pub fn counts(&self) -> (usize, usize) {
        let others = self.known.values().filter(|known| !known.watched && known.goes_with_all());
        (self.watched().count(), others.count())
    }

    /// An event of each type that the watched devices say they give, with 100 for a percentage.
    pub fn promised_events(&self) -> Vec<Event> {
        let mut events = Vec::new();
        for (_, Known { device, name, .. }) in self.watched() {
            let name = name.as_deref().unwrap_or_default();
            events.push(Event::new(format!("{name}:seen"), Event::UNDATED));
            for signal in &device.signals {
                let value = match signal.meaning {
                    Meaning::Flag { .. } => Some(0.0),
                    _ => (signal.meaning.unit() == Some("%")).then_some(100.0),
                };
                events.extend(
                    signal.meaning.words().iter().map(|word| signal.event(name, word, value)),
                );
            }
        }
        events
    }

    /// Watches every device that is announced to it.
    pub fn watching_all(tested: Vec<Selector>) -> Self {
        Self { watches_all: true, tested, ..Self::default() }
    }

    /// The watched devices alone, as if they had never been heard.
    pub fn afresh(&self) -> Self {
        let mut fresh = Self { tested: self.tested.clone(), ..Self::default() };
        for (id, Known { device, name, .. }) in self.watched() {
            fresh.put(
                id,
                Known {
                    device: device.clone(),
                    name: name.clone(),
                    watched: true,
                    ..Known::default()
                },
            );
        }
        fresh
    }
}

fn is_announcement(topic: &str) -> bool {
    FILTERS.iter().any(|filter| covers(filter, topic))
}

impl MessageReader for Registry {
    fn wants(&self, topic: &str) -> bool {
        self.is_listened_to(topic) || (self.watches_all && is_announcement(topic))
    }

    fn read(
        &mut self,
        message: &LoggedMessage,
        _: &TimeZone,
        into: &mut Vec<Event>,
    ) -> Result<(), Invalid> {
        let (mut heard, text) = (Submission::default(), payload::mended(&message.payload));
        match is_announcement(&message.topic) {
            true => {
                self.announce((&message.topic, text.as_bytes()), |_| false, message.at, &mut heard)
            }
            false => self.hear(&message.topic, &text, message.retained, message.at, &mut heard),
        }
        into.append(&mut heard.events);
        Ok(())
    }
}
