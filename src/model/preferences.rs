//! The settings that can be changed while Sentinel runs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{ClockRange, Invalid, Location, TimeZone, find_zone, text};

/// Each is absent until someone chooses it.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct Preferences {
    /// An IANA name; the system's zone when absent.
    pub time_zone: Option<String>,
    /// Latitude and longitude, for `sunrise` and `sunset`.
    #[schema(value_type = Option<String>, example = "52.5,13.4")]
    pub location: Option<Location>,
    pub quiet_hours: Option<QuietHours>,
    /// Where people reach the web UI, for the links in messages.
    pub public_url: Option<String>,
    /// Pinged each minute while the pipeline works and a contract is active.
    pub heartbeat_url: Option<String>,
    pub home_assistant_discovery: Option<bool>,
}

impl Preferences {
    /// These, with `fallback` filling the gaps.
    pub fn or(self, fallback: Self) -> Self {
        Self {
            time_zone: self.time_zone.or(fallback.time_zone),
            location: self.location.or(fallback.location),
            quiet_hours: self.quiet_hours.or(fallback.quiet_hours),
            public_url: self.public_url.or(fallback.public_url),
            heartbeat_url: self.heartbeat_url.or(fallback.heartbeat_url),
            home_assistant_discovery: self
                .home_assistant_discovery
                .or(fallback.home_assistant_discovery),
        }
    }

    pub fn tidied(mut self) -> Result<Self, Invalid> {
        self.time_zone = text::optional(self.time_zone.as_deref());
        self.zone()?;
        for (field, address) in
            [("public_url", &mut self.public_url), ("heartbeat_url", &mut self.heartbeat_url)]
        {
            *address = text::optional(address.as_deref());
            let is_web = |address: &str| {
                address.len() <= 2000
                    && url::Url::parse(address)
                        .is_ok_and(|url| matches!(url.scheme(), "http" | "https"))
            };
            if address.as_deref().is_some_and(|address| !is_web(address)) {
                let message = format!(
                    "`{field}` must be a web address that starts with http:// or https://."
                );
                return Err(Invalid::field(field, message));
            }
        }
        Ok(self)
    }

    pub fn zone(&self) -> Result<TimeZone, Invalid> {
        match &self.time_zone {
            Some(name) => find_zone(name),
            None => Ok(TimeZone::try_system().unwrap_or(TimeZone::UTC)),
        }
    }
}

/// The part of the day in which only critical messages go out, written `22:00-07:00`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "String", into = "String")]
#[schema(value_type = String, example = "22:00-07:00")]
pub struct QuietHours(pub ClockRange);

impl TryFrom<String> for QuietHours {
    type Error = Invalid;

    fn try_from(written: String) -> Result<Self, Invalid> {
        written
            .split_once(['-', '–'])
            .and_then(|(start, end)| {
                ClockRange::parse_clock(start).zip(ClockRange::parse_clock(end))
            })
            .filter(|(start, end)| start != end)
            .map(|(start, end)| Self(ClockRange { start, end }))
            .ok_or_else(|| {
                Invalid::field(
                    "quiet_hours",
                    "Write quiet hours as two different times, such as 22:00-07:00.",
                )
            })
    }
}

impl From<QuietHours> for String {
    fn from(hours: QuietHours) -> Self {
        hours.0.to_string()
    }
}
