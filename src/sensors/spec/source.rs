//! What each kind of sensor reads, and the checks that it must pass.

use std::collections::BTreeMap;
use std::num::NonZeroU16;

use reqwest::header::{HeaderName, HeaderValue};
use serde::Serialize;
use utoipa::ToSchema;

use super::keys::Keys;
use crate::gpio::Pull;
use crate::model::{Invalid, Millis, text};
use crate::sensors::mapping;
use crate::{mqtt, secrets};

const MOST_HEADERS: usize = 16;
const SOURCE_CHARS: usize = 2_000;
const SHORTEST_INTERVAL: Millis = Millis(100);

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[schema(as = SensorSource)]
pub enum Source {
    Gpio(Pin),
    /// The topic may hold `+` and `#`.
    Mqtt {
        topic: String,
    },
    Poll(Poll),
    /// Fed by calls of `/in/{token}/{name}`.
    Hook,
    /// In the settings file only.
    Command {
        /// The program and its arguments. Only the program is read back.
        command: Vec<String>,
        /// The event types that it sends through the API.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        events: Vec<String>,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = GpioSensor)]
pub struct Pin {
    /// The BCM number.
    pub pin: u32,
    #[schema(required = false)]
    pub pull: Pull,
    #[schema(required = false)]
    pub debounce: Millis,
    /// A chip other than the Pi's own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chip: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[schema(as = PollSensor)]
pub struct Poll {
    #[serde(flatten)]
    pub target: Target,
    #[schema(required = false)]
    pub interval: Millis,
    #[schema(required = false)]
    pub timeout: Millis,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = PollTarget)]
pub enum Target {
    /// A page to fetch. The headers' values, and secrets in the address, are read back as `***`.
    Url {
        url: String,
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        headers: BTreeMap<String, String>,
    },
    /// A host and port, which is `up` or `down`.
    Tcp { tcp: String },
    /// In the settings file only.
    File { file: String },
}

impl Source {
    /// A secret that is given masked is taken from `stored`.
    pub(super) fn read(keys: &Keys, stored: Option<&Self>) -> Result<Self, Invalid> {
        match keys.kind {
            "gpio" => Ok(Self::Gpio(Pin {
                pin: keys.get("pin")?.ok_or_else(|| {
                    Invalid::field("pin", "`pin` is required, such as 17 for GPIO17.")
                })?,
                pull: keys.get("pull")?.unwrap_or_default(),
                debounce: keys.duration("debounce", Millis(50), Millis(0)..=Millis::MINUTE)?,
                chip: keys.get("chip")?,
            })),
            "poll" => Ok(Self::Poll(Poll {
                interval: keys.duration(
                    "interval",
                    Millis::MINUTE,
                    SHORTEST_INTERVAL..=Millis::WEEK,
                )?,
                timeout: keys.duration(
                    "timeout",
                    Millis(5_000),
                    SHORTEST_INTERVAL..=Millis::MINUTE,
                )?,
                target: Target::read(keys, stored.and_then(Self::target))?,
            })),
            "hook" => Ok(Self::Hook),
            "command" => read_command(keys),
            _ => {
                let topic = keys.get::<String>("topic")?.unwrap_or_default().trim().to_owned();
                mqtt::check_filter(&topic).map(|()| Self::Mqtt { topic })
            }
        }
    }

    pub fn topic(&self) -> Option<&str> {
        if let Self::Mqtt { topic } = self { Some(topic) } else { None }
    }

    fn target(&self) -> Option<&Target> {
        if let Self::Poll(poll) = self { Some(&poll.target) } else { None }
    }

    /// The only two values of a source that never reads JSON.
    pub(super) fn values(&self) -> Option<[&'static str; 2]> {
        match (self, self.target()) {
            (Self::Gpio(_), _) => Some(["high", "low"]),
            (_, Some(Target::Tcp { .. })) => Some(["up", "down"]),
            _ => None,
        }
    }

    pub fn without_secrets(mut self) -> Self {
        match &mut self {
            Self::Poll(Poll { target: Target::Url { url, headers }, .. }) => {
                *url = secrets::shown_url(url);
                headers.values_mut().for_each(|value| secrets::MASK.clone_into(value));
            }
            Self::Command { command, .. } => command.truncate(1),
            _ => {}
        }
        self
    }
}

fn read_command(keys: &Keys) -> Result<Source, Invalid> {
    let command: Vec<String> = keys.get("command")?.unwrap_or_default();
    if command.first().is_none_or(String::is_empty) || command.concat().contains('\0') {
        let message = "`command` is a list of the program and its arguments, such as [\"/usr/local/bin/scale\", \"--json\"].";
        return Err(Invalid::field("command", message));
    }
    let events: Vec<String> = keys.get("events")?.unwrap_or_default();
    let events = events.iter().map(|event| mapping::event_type("events", event));
    Ok(Source::Command { command, events: events.collect::<Result<_, _>>()? })
}

impl Target {
    fn read(keys: &Keys, stored: Option<&Self>) -> Result<Self, Invalid> {
        let line = |key| {
            let given = keys.get::<String>(key)?;
            given.map(|given| text::name(key, &given, SOURCE_CHARS).map(String::from)).transpose()
        };
        let headers: BTreeMap<_, _> = keys.get("headers")?.unwrap_or_default();
        let (field, message) = match (line("url")?, line("tcp")?, line("file")?) {
            (Some(url), None, None) => return Self::url(&url, headers, stored),
            (None, ..) if !headers.is_empty() => {
                ("headers", "`headers` go with a `url`. Leave them out.")
            }
            (None, Some(tcp), None) if is_address(&tcp) => return Ok(Self::Tcp { tcp }),
            (None, Some(_), None) => {
                ("tcp", "`tcp` must be a host and a port, such as 192.168.1.40:80.")
            }
            (None, None, Some(file)) if file.starts_with('/') => return Ok(Self::File { file }),
            (None, None, Some(_)) => ("file", "`file` must be a whole path, starting with /."),
            _ => (
                "url",
                "A polled sensor reads one thing. Give a `url`, a `tcp` address or a `file`.",
            ),
        };
        Err(Invalid::field(field, message))
    }

    fn url(
        url: &str,
        mut headers: BTreeMap<String, String>,
        stored: Option<&Self>,
    ) -> Result<Self, Invalid> {
        let (old_url, old_headers) = match stored {
            Some(Self::Url { url, headers }) => (Some(url), Some(headers)),
            _ => (None, None),
        };
        let url = secrets::settle_url(url, old_url)?;
        let origin = |url: &str| url::Url::parse(url).ok().map(|url| url.origin());
        let same_server = old_url.is_some_and(|old| origin(old) == origin(&url));
        for (name, value) in headers.iter_mut().filter(|(_, value)| *value == secrets::MASK) {
            let old = old_headers.filter(|_| same_server).and_then(|old| old.get(name));
            let message = "`headers` holds *** in place of a secret. Type the secret again.";
            value.clone_from(old.ok_or_else(|| Invalid::field("headers", message))?);
        }
        let is_valid = |(name, value): (&String, &String)| {
            name.len() + value.len() <= SOURCE_CHARS
                && HeaderName::try_from(name).is_ok()
                && HeaderValue::try_from(value).is_ok()
        };
        if headers.len() > MOST_HEADERS || !headers.iter().all(is_valid) {
            let message = format!(
                "`headers` holds up to {MOST_HEADERS} names without spaces, each with one line of text."
            );
            return Err(Invalid::field("headers", message));
        }
        Ok(Self::Url { url, headers })
    }
}

fn is_address(address: &str) -> bool {
    address.rsplit_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && !host.contains(['/', ' ']) && port.parse::<NonZeroU16>().is_ok()
    })
}
