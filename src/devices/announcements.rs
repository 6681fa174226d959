//! What the broker's announcements come to, device by device.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::device::Device;
use super::{home_assistant, tasmota, zigbee};
use crate::model::text;
use crate::sensors::payload;

pub const FILTERS: [&str; 4] = [
    "+/bridge/devices",
    "homeassistant/+/+/config",
    "homeassistant/+/+/+/config",
    "tasmota/discovery/+/+",
];
/// Devices, or entities of one.
pub const MOST_PARTS: usize = 10_000;
/// Of all but Zigbee2MQTT's list.
const LARGEST: usize = 256 << 10;
const LARGEST_OF_TASMOTA: usize = 8 << 10;

#[derive(Default)]
pub struct Announcements {
    /// By device id and then topic, as several topics may each tell a part of one device.
    parts: BTreeMap<(String, String), Device>,
    ids_by_topic: BTreeMap<String, Vec<String>>,
    /// By MAC address, its `config` and its `sensors`.
    tasmota: BTreeMap<String, [String; 2]>,
}

impl Announcements {
    /// Takes one message, and gives the ids of the devices that it may have changed.
    pub fn take(&mut self, topic: &str, payload: &[u8]) -> BTreeSet<String> {
        let levels: Vec<&str> = topic.split('/').collect();
        let source = if let ["tasmota", "discovery", mac, _] = levels[..] { mac } else { topic };
        let found = self.read(&levels, payload).unwrap_or_else(|why| {
            let problem = Some(format!("This announcement cannot be read: {why}."));
            vec![Device {
                id: source.to_owned(),
                title: topic.to_owned(),
                via: levels[0].to_owned(),
                problem,
                ..Device::default()
            }]
        });
        let mut changed = BTreeSet::from_iter(self.ids_by_topic.remove(source).unwrap_or_default());
        changed.iter().for_each(|id| drop(self.parts.remove(&(id.clone(), source.to_owned()))));
        for mut device in found.into_iter().take(MOST_PARTS.saturating_sub(self.parts.len())) {
            for words in [&mut device.id, &mut device.title]
                .into_iter()
                .chain(&mut device.model)
                .chain(&mut device.problem)
            {
                *words = text::shorten(words, 200).into_owned();
            }
            self.ids_by_topic.entry(source.to_owned()).or_default().push(device.id.clone());
            changed.insert(device.id.clone());
            self.parts.insert((device.id.clone(), source.to_owned()), device);
        }
        changed
    }

    fn read(&mut self, levels: &[&str], payload: &[u8]) -> Result<Vec<Device>, String> {
        let text = |largest: usize| match payload.len() {
            length if length > largest => Err(format!("it is over {} KB", largest >> 10)),
            _ => Ok(payload::mended(&String::from_utf8_lossy(payload)).into_owned()),
        };
        let json = |text: &str| {
            if text.is_empty() {
                Ok(Value::Null)
            } else {
                serde_json::from_str(text).map_err(|error| error.to_string())
            }
        };
        match *levels {
            ["tasmota", "discovery", mac, part @ ("config" | "sensors")]
                if self.tasmota.len() < MOST_PARTS =>
            {
                let both = self.tasmota.entry(mac.to_owned()).or_default();
                both[usize::from(part == "sensors")] = text(LARGEST_OF_TASMOTA)?;
                let (config, sensors): (Value, Value) = (json(&both[0])?, json(&both[1])?);
                Ok(Vec::from_iter(
                    config.is_object().then(|| tasmota::device(mac, &config, &sensors)),
                ))
            }
            _ if payload.is_empty() => Ok(Vec::new()),
            [base, "bridge", "devices"] => {
                zigbee::devices(base, payload).map_err(|error| error.to_string())
            }
            ["homeassistant", component, .., object, "config"] => Ok(Vec::from_iter(
                home_assistant::device(component, object, &json(&text(LARGEST)?)?),
            )),
            _ => Ok(Vec::new()),
        }
    }

    /// With the signals of all its parts.
    pub fn device(&self, id: &str) -> Option<Device> {
        let from = self.parts.range((id.to_owned(), String::new())..);
        let mut parts = from.take_while(|((own, _), _)| own == id);
        let mut whole = parts.next()?.1.clone();
        for ((_, topic), part) in parts {
            let object = topic.rsplit('/').nth(1).unwrap_or_default();
            for signal in &part.signals {
                if !whole.signals.contains(signal) {
                    whole.add(&signal.topic, signal.place.clone(), signal.meaning.clone(), object);
                }
            }
            whole.problem = whole.problem.take().or(part.problem.clone());
            whole.is_passer_by |= part.is_passer_by;
        }
        Some(whole)
    }
}
