//! One device, what has been heard of it, and which of that is news.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::device::{Device, Meaning};
use crate::model::{Event, Millis, Selector, Time};
use crate::pipeline::Submission;
use crate::sensors::change::is_worth_an_event;
use crate::sensors::payload::Value;
use crate::store::{RecordWrite, Table};

pub const SEEN_EVERY: Millis = Millis::MINUTE.times(30);
/// By hardware id.
pub const NAMED: Table = Table("devices");
pub const REPORTED: Table = Table("device_values");

/// What is stored of a device once it has been watched, so that it is read before it is announced again.
#[derive(Serialize, Deserialize)]
pub struct Named {
    pub name: String,
    pub watched: bool,
    pub device: Device,
}

/// What its latest events said.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Reported {
    /// By the signal's key.
    said: BTreeMap<String, (String, Option<f64>)>,
    pub seen_ms: Option<i64>,
}

#[derive(Default)]
pub struct Known {
    pub device: Device,
    /// Fixed when it is first watched.
    pub name: Option<String>,
    pub watched: bool,
    pub last_seen: Option<Time>,
    /// By the signal's key.
    pub heard: BTreeMap<String, Value>,
    pub reported: Reported,
}

impl Known {
    pub fn goes_with_all(&self) -> bool {
        !self.device.is_passer_by && !self.device.signals.is_empty()
    }

    pub fn record(&self) -> Option<RecordWrite> {
        let named =
            Named { name: self.name.clone()?, watched: self.watched, device: self.device.clone() };
        Some(RecordWrite::put(NAMED, &self.device.id, &named).of_a_setting())
    }

    /// Makes events of the values that are news. Each comes with its signal's place.
    pub fn report(
        &mut self,
        values: Vec<(usize, Value)>,
        is_alive: bool,
        (tested, now): (&[Selector], Time),
        into: &mut Submission,
    ) {
        let (name, before) = (self.name.as_deref().unwrap_or_default(), into.events.len());
        let own = |event| Event { source: self.device.via.as_str().into(), ..event };
        for (place, value) in values {
            let signal = &self.device.signals[place];
            let Some((word, number)) = signal.meaning.said_by(&value) else { continue };
            let event = own(signal.event(name, &word, number));
            let is_news = self.reported.said.get(&signal.key()).is_none_or(|(last_word, last)| {
                let has_moved =
                    |before| is_worth_an_event(&event, before, signal.meaning.min_change(), tested);
                *last_word != word || (*last != number && last.is_some_and(has_moved))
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
            into.events.push(own(Event::new(format!("{name}:seen"), Event::UNDATED)));
        }
        if into.events.len() > before {
            into.records.push(RecordWrite::put(REPORTED, &self.device.id, &self.reported));
        }
    }
}
