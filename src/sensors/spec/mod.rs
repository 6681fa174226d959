//! A sensor's definition, and the checks that it must pass.

mod keys;
mod secrets;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

use reqwest::header::{HeaderName, HeaderValue};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::mapping::{self, Mapping};
use crate::gpio::Pull;
use crate::model::{Invalid, Millis, from_json_value, text};
use crate::mqtt;

const NAME_CHARS: usize = 80;
const MOST_HEADERS: usize = 16;
const SOURCE_CHARS: usize = 2_000;
const SHORTEST_INTERVAL: Millis = Millis(100);
pub const DEFAULT_DEBOUNCE: Millis = Millis(50);
pub const DEFAULT_INTERVAL: Millis = Millis::MINUTE;
pub const DEFAULT_TIMEOUT: Millis = Millis::SECOND.times(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = SensorKind)]
pub enum Kind {
    Gpio,
    Mqtt,
    Poll,
    Command,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Gpio => "gpio",
            Self::Mqtt => "mqtt",
            Self::Poll => "poll",
            Self::Command => "command",
        }
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = SensorRun)]
pub enum Run {
    #[default]
    Always,
    /// Only while a contract uses its events.
    OnDemand,
}

/// Where a definition comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Author {
    Api,
    /// The only one that may name a program or a file.
    SettingsFile,
}

/// Each kind has only its own keys, and those of the mapping.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SensorSpec {
    #[schema(example = "door")]
    pub name: String,
    pub kind: Kind,
    /// `always` for `gpio` and `mqtt`, and `on_demand` for the others, when absent.
    #[serde(default)]
    pub run: Run,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// `gpio`: the BCM number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pin: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pull: Option<Pull>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub debounce: Option<Millis>,
    /// `gpio`: a chip other than the Pi's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chip: Option<String>,
    /// `mqtt`: a topic, which may hold `+` and `#`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub topic: Option<String>,
    /// `poll`: a page to fetch. A password or key in it is read back as `***`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// `poll`: sent with `url`, and read back as `***`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub headers: BTreeMap<String, String>,
    /// `poll`: a host and port, which is `up` or `down`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tcp: Option<String>,
    /// `poll`, in the settings file only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub interval: Option<Millis>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub timeout: Option<Millis>,
    /// `command`, in the settings file only: the program and its arguments. Only the program is read back.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub command: Vec<String>,
    /// `command`: the event types that it sends through the API.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub events: Vec<String>,
    #[serde(flatten)]
    pub mapping: Mapping,
}

fn yes() -> bool {
    true
}

fn within(field: &str, length: Millis, least: Millis, most: Millis) -> Result<(), Invalid> {
    if (least..=most).contains(&length) {
        return Ok(());
    }
    Err(Invalid::field(field, format!("`{field}` must be from {least} to {most}.")))
}

impl SensorSpec {
    /// Reads a user's definition, applying its `preset` and the defaults.
    pub fn from_json(json: serde_json::Value, author: Author) -> Result<Self, Invalid> {
        let spec = Self::draft(json, author)?;
        if !spec.mapping.is_set()
            && spec.events.is_empty()
            && (spec.kind, spec.run) != (Kind::Command, Run::Always)
        {
            let calls = if spec.kind == Kind::Command {
                ", or list in `events` those that it sends through the API"
            } else {
                ""
            };
            let message = format!(
                "Say which events it gives: `map` values to event types, or name one `event`{calls}."
            );
            return Err(Invalid::field("map", message));
        }
        Ok(spec)
    }

    /// As [`SensorSpec::from_json`], for one that need not name its events yet.
    pub fn draft(json: serde_json::Value, author: Author) -> Result<Self, Invalid> {
        let json = keys::checked(json, author)?;
        let run_is_given = json.get("run").is_some();
        // Read on its own, because serde loses the name of a flattened field that is at fault.
        let mapping = from_json_value::<Mapping>(json.clone())
            .map_err(|bad| keys::outermost(bad, &json))?
            .tidied()?;
        let mut spec = Self {
            mapping,
            ..from_json_value(json.clone()).map_err(|bad| keys::outermost(bad, &json))?
        };
        spec.name = text::name("name", &spec.name, NAME_CHARS)?.into_owned();
        if !run_is_given && matches!(spec.kind, Kind::Poll | Kind::Command) {
            spec.run = Run::OnDemand;
        }
        match spec.kind {
            Kind::Gpio => spec.tidy_gpio(),
            Kind::Mqtt => spec.tidy_mqtt(),
            Kind::Poll => spec.tidy_poll(),
            Kind::Command => spec.tidy_command(),
        }?;
        Ok(spec)
    }

    fn tidy_gpio(&mut self) -> Result<(), Invalid> {
        self.pin
            .ok_or_else(|| Invalid::field("pin", "`pin` is required, such as 17 for GPIO17."))?;
        self.pull.get_or_insert_default();
        within(
            "debounce",
            *self.debounce.get_or_insert(DEFAULT_DEBOUNCE),
            Millis(0),
            Millis::MINUTE,
        )?;
        self.check_values(["high", "low"])
    }

    fn tidy_mqtt(&mut self) -> Result<(), Invalid> {
        let topic = self.topic.as_deref().unwrap_or_default().trim().to_owned();
        mqtt::check_filter(self.topic.insert(topic))
    }

    fn tidy_poll(&mut self) -> Result<(), Invalid> {
        within(
            "interval",
            *self.interval.get_or_insert(DEFAULT_INTERVAL),
            SHORTEST_INTERVAL,
            Millis::WEEK,
        )?;
        within(
            "timeout",
            *self.timeout.get_or_insert(DEFAULT_TIMEOUT),
            SHORTEST_INTERVAL,
            Millis::MINUTE,
        )?;
        for (field, source) in
            [("url", &mut self.url), ("tcp", &mut self.tcp), ("file", &mut self.file)]
        {
            if let Some(source) = source {
                *source = text::name(field, source, SOURCE_CHARS)?.into_owned();
            }
        }
        match (&self.url, &self.tcp, &self.file) {
            (Some(url), None, None) => check_url(url).and(check_headers(&self.headers)),
            (None, ..) if !self.headers.is_empty() => {
                Err(Invalid::field("headers", "`headers` go with a `url`. Leave them out."))
            }
            (None, Some(address), None) => {
                check_address(address).and(self.check_values(["up", "down"]))
            }
            (None, None, Some(file)) if file.starts_with('/') => Ok(()),
            (None, None, Some(_)) => {
                Err(Invalid::field("file", "`file` must be a whole path, starting with /."))
            }
            _ => Err(Invalid::field(
                "url",
                "A polled sensor reads one thing. Give a `url`, a `tcp` address or a `file`.",
            )),
        }
    }

    fn tidy_command(&mut self) -> Result<(), Invalid> {
        if self.command.first().is_none_or(String::is_empty)
            || self.command.iter().any(|part| part.contains('\0'))
        {
            let message = "`command` is a list of the program and its arguments, such as [\"/usr/local/bin/scale\", \"--json\"].";
            return Err(Invalid::field("command", message));
        }
        for event in &mut self.events {
            *event = mapping::event_type("events", event)?;
        }
        Ok(())
    }

    /// Refuses a map that waits for a value which this kind never has.
    fn check_values(&self, [one, other]: [&str; 2]) -> Result<(), Invalid> {
        let possible = |value: &&String| {
            [one, other].iter().any(|word| value.trim().eq_ignore_ascii_case(word))
        };
        let Mapping { field, each, change_field, must_match, map, .. } = &self.mapping;
        let json_keys = [
            ("field", field.is_some()),
            ("each", each.is_some()),
            ("change_field", change_field.is_some()),
            ("match", !must_match.is_empty()),
        ];
        if let Some((key, _)) = json_keys.iter().find(|(_, given)| *given) {
            return Err(Invalid::field(
                *key,
                format!("This sensor reads `{one}` or `{other}`, not JSON. Leave out `{key}`."),
            ));
        }
        match map.keys().find(|value| !possible(value)) {
            Some(value) => Err(Invalid::field(
                "map",
                format!("This sensor never reads \"{value}\". Map `{one}` and `{other}`."),
            )),
            None => Ok(()),
        }
    }

    /// The types of event that it can give, each once.
    pub fn event_types(&self) -> Vec<&str> {
        let mut types: Vec<_> =
            self.mapping.event_types().chain(self.events.iter().map(String::as_str)).collect();
        types.sort_unstable();
        types.dedup();
        types
    }

    /// Changes when an edit makes the last values meaningless. They are kept by topic, so the topic plays no part.
    pub fn meaning(&self) -> u32 {
        let Mapping { each, must_match, field, change_field, scale, .. } = &self.mapping;
        let source = (self.kind, self.pin, &self.chip, &self.url, &self.tcp, &self.file);
        crc32fast::hash(
            serde_json::json!([source, each, must_match, field, change_field, scale])
                .to_string()
                .as_bytes(),
        )
    }
}

fn check_url(written: &str) -> Result<(), Invalid> {
    match url::Url::parse(written) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(()),
        _ => Err(Invalid::field(
            "url",
            "`url` must be a web address, such as http://192.168.1.40/status.",
        )),
    }
}

fn check_headers(headers: &BTreeMap<String, String>) -> Result<(), Invalid> {
    let sound = |(name, value): (&String, &String)| {
        name.len() + value.len() <= SOURCE_CHARS
            && HeaderName::try_from(name).is_ok()
            && HeaderValue::try_from(value).is_ok()
    };
    if headers.len() <= MOST_HEADERS && headers.iter().all(sound) {
        return Ok(());
    }
    let message = format!(
        "`headers` holds up to {MOST_HEADERS} names without spaces, each with one line of text."
    );
    Err(Invalid::field("headers", message))
}

fn check_address(address: &str) -> Result<(), Invalid> {
    match address.rsplit_once(':') {
        Some((host, port))
            if !host.is_empty()
                && !host.contains(['/', ' '])
                && port.parse::<std::num::NonZeroU16>().is_ok() =>
        {
            Ok(())
        }
        _ => {
            Err(Invalid::field("tcp", "`tcp` must be a host and a port, such as 192.168.1.40:80."))
        }
    }
}
