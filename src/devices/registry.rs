//! The devices that are known, and the events of those that are watched. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::announcements::Announcements;
use super::device::{Device, Meaning, Signal, word_of};
use crate::model::{Event, Invalid, Millis, Selector, Time, device_of, text};
use crate::pipeline::Submission;
use crate::sensors::payload::Value;
use crate::store::{RecordWrite, Store, StoreError, Table};

pub const MOST_WATCHED: usize = 1_000;
const SEEN_EVERY: Millis = Millis::MINUTE.times(30);
/// By hardware id.
const NAMED: Table = Table("devices");
const REPORTED: Table = Table("device_values");
const CHOICES: Table = Table("device_choices");
const ALL: &str = "all";

/// What is stored of a device once it has been watched, so that it is read before it is announced again.
#[derive(Serialize, Deserialize)]
struct Named {
    name: String,
    watched: bool,
    device: Device,
}

/// What its latest events said.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Reported {
    /// By the signal's key.
    said: BTreeMap<String, (String, Option<f64>)>,
    seen_ms: Option<i64>,
}

#[derive(Default)]
pub struct Known {
    pub device: Device,
    /// Fixed when it is first watched.
    name: Option<String>,
    pub watched: bool,
    pub last_seen: Option<Time>,
    /// By the signal's key.
    pub heard: BTreeMap<String, Value>,
    reported: Reported,
}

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
        MOST_WATCHED.saturating_sub(self.known.values().filter(|known| known.watched).count())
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

    /// Zigbee2MQTT's devices show their values before they are watched, as one filter covers them all.
    pub fn filters(&self) -> BTreeSet<&str> {
        let mut filters = BTreeSet::new();
        for Known { device, watched, .. } in self.known.values() {
            match &device.filter {
                Some(filter) => filters.extend([filter.as_str()]),
                None => filters.extend(
                    device.signals.iter().filter(|_| *watched).map(|one| one.topic.as_str()),
                ),
            }
        }
        filters
    }
}

impl Known {
    fn goes_with_all(&self) -> bool {
        !self.device.is_passer_by && !self.device.signals.is_empty()
    }

    fn record(&self) -> Option<RecordWrite> {
        let named =
            Named { name: self.name.clone()?, watched: self.watched, device: self.device.clone() };
        Some(RecordWrite::put(NAMED, &self.device.id, &named))
    }

    /// Makes events of the values that are news. Each comes with its signal's place.
    fn report(
        &mut self,
        values: Vec<(usize, Value)>,
        is_alive: bool,
        (tested, now): (&[Selector], Time),
        into: &mut Submission,
    ) {
        let (name, before) = (self.name.as_deref().unwrap_or_default(), into.events.len());
        let event = |rest: String| Event {
            source: self.device.via.as_str().into(),
            ..Event::new(format!("{name}{rest}"), Event::UNDATED)
        };
        for (place, value) in values {
            let signal = &self.device.signals[place];
            let Some((word, number)) = signal.meaning.said_by(&value) else { continue };
            let event = Event {
                value: number,
                tags: signal.meaning.tag().into_iter().map(Into::into).collect(),
                ..event(format!("{}:{word}", signal.gang))
            };
            let is_news = self.reported.said.get(&signal.key()).is_none_or(|(last_word, last)| {
                let crosses = |rule: &Selector| {
                    rule.pattern.matches(&event)
                        && rule
                            .comparison
                            .is_some_and(|test| test.holds(number) != test.holds(*last))
                };
                let change = number.zip(*last).map_or(0.0, |(number, last)| (number - last).abs());
                // The allowance lets 0.3 - 0.1 count as 0.2.
                *last_word != word
                    || (change > 0.0
                        && (change >= signal.meaning.min_change() * (1.0 - 1e-9)
                            || tested.iter().any(crosses)))
            });
            if is_news || signal.meaning == Meaning::Button {
                self.reported.said.insert(signal.key(), (word, number));
                into.events.push(event);
            }
        }
        if is_alive
            && self
                .reported
                .seen_ms
                .is_none_or(|seen| now.0.abs_diff(seen) >= SEEN_EVERY.0.unsigned_abs())
        {
            self.reported.seen_ms = Some(now.0);
            into.events.push(event(":seen".to_owned()));
        }
        if into.events.len() > before {
            into.records.push(RecordWrite::put(REPORTED, &self.device.id, &self.reported));
        }
    }
}
