//! Something that happened.

use serde::{Deserialize, Serialize};
use smol_str::SmolStr;

use super::{ContractId, InstanceId, Invalid, Millis, Priority, Time, VerdictId};

pub type EventId = u64;

/// How far ahead of its arrival an event may be dated before the sender's clock is called wrong.
const SKEW_ALLOWED: Millis = Millis::MINUTE.times(5);

#[derive(Debug, Clone, Default, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Event {
    /// Assigned on arrival, from 1 and without gaps; 0 until then.
    #[schema(value_type = u64)]
    pub id: EventId,
    #[schema(value_type = String)]
    pub event_type: SmolStr,
    pub timestamp: Time,
    pub description: Option<String>,
    #[schema(value_type = Vec<String>)]
    pub tags: Vec<SmolStr>,
    pub value: Option<f64>,
    /// The sensor, token or import that it came from.
    #[schema(value_type = String)]
    pub source: SmolStr,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<String>,
    /// History from a file, which was never judged and notifies no one.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub imported: bool,
    #[serde(flatten)]
    pub violation: Option<Box<Violation>>,
}

/// What a `contract:invalidation` event carries besides the usual fields.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Violation {
    #[schema(value_type = String)]
    pub contract: SmolStr,
    #[schema(value_type = u64)]
    pub contract_id: ContractId,
    #[schema(value_type = u64)]
    pub verdict_id: VerdictId,
    /// The device that was judged, under a contract that is judged for each device.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    pub device: Option<SmolStr>,
    pub priority: Priority,
    pub message: Option<String>,
    pub because: String,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub uncertain: bool,
    /// Its trigger was itself a violation, so it triggers nothing.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub chained: bool,
}

/// A place in history, which is ordered by timestamp and then by arrival.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Position {
    pub time: Time,
    pub id: u64,
}

impl Position {
    pub const FIRST: Self = Self::start_of(Time(i64::MIN));
    pub const LAST: Self = Self::start_of(Time(i64::MAX));

    /// After everything at `time`.
    pub const fn end_of(time: Time) -> Self {
        Self { time, id: u64::MAX }
    }

    /// Just before everything stamped `time`.
    pub const fn start_of(time: Time) -> Self {
        Self { time, id: 0 }
    }

    /// Just after this place.
    pub const fn next(self) -> Self {
        Self { time: self.time, id: self.id.saturating_add(1) }
    }
}

impl Event {
    pub const VIOLATION: &str = "contract:invalidation";
    pub const WARNING: &str = "contract:warning";
    pub const NOTIFICATION_TAG: &str = "notification";
    pub const VIOLATION_TAGS: [&str; 2] = ["contracts", Self::NOTIFICATION_TAG];
    pub const CLOCK_SKEW_TAG: &str = "clock-skew";
    pub const DELAYED_TAG: &str = "delayed";
    /// The source of the events that Sentinel records about itself.
    pub const OWN_SOURCE: &str = "sentinel";
    /// The timestamp of a live event that has none of its own, until [`Event::arrive`].
    pub const UNDATED: Time = Time(i64::MIN);

    pub fn new(event_type: impl Into<SmolStr>, timestamp: Time) -> Self {
        Self { event_type: event_type.into(), timestamp, ..Self::default() }
    }

    /// Something that Sentinel itself has to tell its owner.
    pub fn notice(
        event_type: &'static str,
        description: impl Into<String>,
        timestamp: Time,
    ) -> Self {
        Self {
            description: Some(description.into()),
            tags: vec![SmolStr::new_static(Self::NOTIFICATION_TAG)],
            source: SmolStr::new_static(Self::OWN_SOURCE),
            ..Self::new(SmolStr::new_static(event_type), timestamp)
        }
    }

    /// Says what a contract still needs while there is time. It triggers nothing.
    pub fn warning(of: &InstanceId, description: impl Into<String>, timestamp: Time) -> Self {
        let mut warning = Self::notice(Self::WARNING, description, timestamp);
        warning.tags.push(smol_str::format_smolstr!("contract:{}", of.contract));
        warning
            .tags
            .extend(of.device.iter().map(|name| smol_str::format_smolstr!("device:{name}")));
        warning
    }

    /// The contract that a [`Event::warning`] is about.
    pub fn warned_contract(&self) -> Option<ContractId> {
        let tags = if self.event_type == Self::WARNING { &self.tags[..] } else { &[] };
        tags.iter().find_map(|tag| tag.strip_prefix("contract:")?.parse().ok())
    }

    pub fn warned_device(&self) -> Option<&str> {
        self.tags.iter().find_map(|tag| tag.strip_prefix("device:"))
    }

    pub fn position(&self) -> Position {
        Position { time: self.timestamp, id: self.id }
    }

    pub fn has_tag(&self, tag: &str) -> bool {
        self.tags.iter().any(|own| own == tag)
    }

    pub fn add_tag(&mut self, tag: &'static str) {
        if !self.has_tag(tag) {
            self.tags.push(SmolStr::new_static(tag));
        }
    }

    /// Refuses a type that only Sentinel itself may record.
    pub fn check_live_type(event_type: &str) -> Result<(), Invalid> {
        if event_type.starts_with("contract:") {
            let message =
                "Event types that start with `contract:` are Sentinel's own. Choose another name.";
            return Err(Invalid::field("event_type", message));
        }
        Ok(())
    }

    /// Settles a live event's timestamp, and says whether the event kept one of its own.
    pub fn arrive(&mut self, now: Time) -> bool {
        if self.timestamp != Self::UNDATED {
            if (Time::YEAR_2000..=now).contains(&self.timestamp) {
                return true;
            }
            if self.timestamp < Time::YEAR_2000 || self.timestamp > now + SKEW_ALLOWED {
                self.add_tag(Self::CLOCK_SKEW_TAG);
            }
        }
        self.timestamp = now;
        false
    }

    /// The form for MQTT and webhooks, whose `timestamp` is whole Unix seconds.
    pub fn published(&self) -> impl Serialize + '_ {
        #[derive(Serialize)]
        struct Published<'a> {
            event_type: &'a str,
            timestamp: i64,
            description: Option<&'a str>,
            tags: &'a [SmolStr],
            #[serde(skip_serializing_if = "Option::is_none")]
            value: Option<f64>,
            #[serde(flatten)]
            violation: Option<&'a Violation>,
        }
        Published {
            event_type: &self.event_type,
            timestamp: self.timestamp.unix_seconds(),
            description: self.description.as_deref(),
            tags: &self.tags,
            value: self.value,
            violation: self.violation.as_deref(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_clock_gives_the_arrival_time_and_a_tag() {
        let now = Time(1_736_966_722_000);
        for (given, stored, skewed) in [
            (Event::UNDATED, now, false),
            (Time::YEAR_2000, Time::YEAR_2000, false),
            (Time::YEAR_2000 - Millis(1), now, true),
            (now + SKEW_ALLOWED, now, false),
            (now + SKEW_ALLOWED + Millis(1), now, true),
        ] {
            let mut event = Event::new("a", given);
            assert_eq!(event.arrive(now), given == stored);
            assert_eq!((event.timestamp, event.has_tag("clock-skew")), (stored, skewed));
        }
    }
}
