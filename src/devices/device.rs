//! A device as it has announced itself: where it speaks, and what that means.

use serde::{Deserialize, Serialize};

use super::template;
use crate::model::Event;
use crate::sensors::mapping::device_name;
use crate::sensors::payload::{self, Value};

const MOST_SIGNALS: usize = 128;
const NAME_CHARS: usize = 60;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Device {
    /// Its hardware id, which a rename leaves alone.
    pub id: String,
    pub title: String,
    pub via: String,
    pub model: Option<String>,
    /// A radio gateway heard it, so it may be a neighbour's.
    pub is_passer_by: bool,
    /// The one filter that covers all of its kind, if there is one.
    pub filter: Option<String>,
    /// A message here is a sign of life, even if it holds no signal.
    pub topic: Option<String>,
    pub signals: Vec<Signal>,
    /// Why it, or a part of it, cannot be read.
    pub problem: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Signal {
    pub topic: String,
    pub place: Place,
    pub meaning: Meaning,
    /// Follows the device's name, for a further gang: `_l2`.
    pub gang: String,
}

/// Where in a payload the value is.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Place {
    /// A payload that is no JSON is itself the value.
    Field(String),
    Template(String),
    Whole,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Meaning {
    /// The values for on and off, and the words for them.
    State {
        values: [String; 2],
        words: [String; 2],
        tag: Option<String>,
    },
    /// The values for yes and no, which become 1 and 0.
    Flag {
        values: [String; 2],
        word: String,
    },
    Number {
        word: String,
        unit: Option<String>,
    },
    Button,
}

/// A title or a property, fit for an event type.
pub fn word_of(title: &str) -> String {
    device_name(title).chars().take(NAME_CHARS).collect()
}

impl Device {
    pub fn topics(&self) -> impl Iterator<Item = &String> {
        self.signals.iter().map(|signal| &signal.topic).chain(&self.topic)
    }

    /// A second signal with the same events becomes a device of its own, named after `gang`.
    pub fn add(&mut self, topic: &str, place: Place, meaning: Meaning, gang: &str) {
        let is_taken = |gang: &str| {
            self.signals
                .iter()
                .any(|one| one.gang == gang && one.meaning.words() == meaning.words())
        };
        let gang =
            ["".to_owned(), format!("_{}", word_of(gang))].into_iter().find(|gang| !is_taken(gang));
        if self.signals.len() == MOST_SIGNALS {
            self.problem =
                Some(format!("It has over {MOST_SIGNALS} signals, and the rest are left out."));
        } else if topic.is_empty() || topic.len() > 512 || topic.contains(['+', '#', '\0']) {
            self.problem = Some("It names a topic that cannot be listened to.".to_owned());
        } else if let Some(gang) = gang {
            self.signals.push(Signal { topic: topic.to_owned(), place, meaning, gang });
        }
    }
}

impl Meaning {
    /// `class` is what the source calls it.
    pub fn of_binary(class: &str, values: [String; 2]) -> Self {
        let (words, tag) = match class {
            "contact" | "door" | "garage_door" | "opening" => (["open", "closed"], Some("door")),
            "window" => (["open", "closed"], Some("window")),
            "occupancy" | "motion" | "presence" => (["motion", "clear"], Some("motion")),
            "water_leak" | "moisture" => (["wet", "dry"], Some("leak")),
            "switch" | "light" => (["on", "off"], Some("switch")),
            "lock" => (["locked", "unlocked"], Some("lock")),
            "availability" | "connectivity" => (["online", "offline"], None),
            // It must not be taken for a percentage.
            "battery" => return Self::Flag { values, word: "battery_low".to_owned() },
            other => return Self::Flag { values, word: word_of(other) },
        };
        Self::State { values, words: words.map(str::to_owned), tag: tag.map(str::to_owned) }
    }

    pub fn of_number(class: &str, unit: Option<&str>) -> Self {
        let word = match word_of(class).as_str() {
            "temperature" | "local_temperature" => "temp".to_owned(),
            "carbon_dioxide" | "carbondioxide" => "co2".to_owned(),
            other => other.to_owned(),
        };
        Self::Number { word, unit: unit.map(|unit| unit.chars().take(16).collect()) }
    }

    /// What may follow the colon. A button may have words of its own besides.
    pub fn words(&self) -> Vec<&str> {
        match self {
            Self::State { words, .. } => words.iter().map(String::as_str).collect(),
            Self::Flag { word, .. } | Self::Number { word, .. } => vec![word],
            Self::Button => vec!["press", "double", "hold"],
        }
    }

    pub fn tag(&self) -> Option<&str> {
        match self {
            Self::State { tag, .. } => tag.as_deref(),
            Self::Button => Some("button"),
            Self::Flag { .. } | Self::Number { .. } => None,
        }
    }

    pub fn unit(&self) -> Option<&str> {
        if let Self::Number { unit, .. } = self { unit.as_deref() } else { None }
    }

    /// The least change that is worth an event.
    pub fn min_change(&self) -> f64 {
        match self.unit().unwrap_or_default() {
            "°C" | "°F" | "C" | "F" => 0.2,
            "%" | "hPa" => 1.0,
            "W" | "V" | "VA" | "µg/m³" => 2.0,
            "lx" | "ppm" | "ppb" | "mV" => 20.0,
            "A" | "kWh" => 0.05,
            _ => 0.0,
        }
    }

    /// The word and the number that a value stands for, if it stands for any.
    pub fn said_by(&self, value: &Value) -> Option<(String, Option<f64>)> {
        let side =
            |values: &[String; 2]| values.iter().position(|own| Value::of(own).key == value.key);
        match self {
            Self::State { values, words, .. } => Some((words[side(values)?].clone(), None)),
            Self::Flag { values, word } => Some((word.clone(), Some([1.0, 0.0][side(values)?]))),
            Self::Number { word, .. } => Some((word.clone(), Some(value.number?))),
            Self::Button if !value.is_state() => None,
            Self::Button => Some((
                match value.key.as_str() {
                    "single" | "click" | "toggle" => "press".to_owned(),
                    "long" => "hold".to_owned(),
                    _ => word_of(&value.text),
                },
                None,
            )),
        }
    }
}

impl Signal {
    /// The same for as long as it gives the same events.
    pub fn key(&self) -> String {
        format!("{}:{}", self.gang, self.meaning.words()[0])
    }

    pub fn event(&self, device: &str, word: &str, value: Option<f64>) -> Event {
        let tags = self.meaning.tag().into_iter().map(Into::into).collect();
        Event { value, tags, ..Event::new(format!("{device}{}:{word}", self.gang), Event::UNDATED) }
    }

    pub fn value_in(&self, text: &str) -> Option<Value> {
        match &self.place {
            Place::Field(path) if text.trim_start().starts_with('{') => {
                payload::at(text, path).map(Value::of)
            }
            Place::Template(source) => {
                template::run(source, text).ok().map(|output| Value::of(&output))
            }
            Place::Field(_) | Place::Whole => Some(Value::of(text)),
        }
    }
}
