//! A rule that someone holds their home to, with its settings.

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::{Invalid, Millis, Time, limits, text};

pub type ContractId = u64;

/// The shortest `poll_every` and `remind_every`.
const SHORTEST_REPEAT: Millis = Millis(100);

#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Serialize,
    Deserialize,
    ToSchema,
)]
#[serde(rename_all = "lowercase")]
pub enum Priority {
    Low,
    #[default]
    Normal,
    High,
    Critical,
}

impl Priority {
    pub const ALL: [Self; 4] = [Self::Low, Self::Normal, Self::High, Self::Critical];

    pub fn name(self) -> &'static str {
        match self {
            Self::Low => "low",
            Self::Normal => "normal",
            Self::High => "high",
            Self::Critical => "critical",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Frequency {
    Hourly,
    Daily,
    Weekly,
    Monthly,
}

impl Frequency {
    pub const ALL: [Self; 4] = [Self::Hourly, Self::Daily, Self::Weekly, Self::Monthly];

    pub fn name(self) -> &'static str {
        match self {
            Self::Hourly => "hourly",
            Self::Daily => "daily",
            Self::Weekly => "weekly",
            Self::Monthly => "monthly",
        }
    }

    /// "day", as in "every day".
    pub fn period(self) -> &'static str {
        match self {
            Self::Hourly => "hour",
            Self::Daily => "day",
            Self::Weekly => "week",
            Self::Monthly => "month",
        }
    }
}

/// The fields of a contract that its owner sets.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct ContractSpec {
    #[schema(required = true, example = "Gaming after exercise")]
    pub name: String,
    pub description: Option<String>,
    /// The rule.
    #[schema(required = true, example = "gaming AFTER 2x exercise WITHIN 6h")]
    pub conditions: String,
    /// When given, it must equal the rule's trigger.
    pub trigger_event: Option<String>,
    /// Makes this an open contract, judged on a schedule.
    #[serde(deserialize_with = "blank_is_none")]
    pub frequency: Option<Frequency>,
    /// May hold `{contract}`, `{trigger}`, `{value}`, `{time}` and `{because}`.
    pub violation_message: Option<String>,
    #[serde(deserialize_with = "blank_is_none")]
    pub start_time: Option<Time>,
    #[serde(deserialize_with = "blank_is_none")]
    pub end_time: Option<Time>,
    /// The next due time. Setting another makes it the schedule's anchor.
    #[serde(deserialize_with = "blank_is_none")]
    pub next_run_date: Option<Time>,
    /// Asks the polled sensors that feed this contract to read at least this often.
    #[serde(deserialize_with = "blank_is_none")]
    pub poll_every: Option<Millis>,
    pub enabled: bool,
    pub priority: Priority,
    /// The names of the channels to tell; every channel when empty.
    pub channels: Vec<String>,
    /// Repeats within this time are folded into a summary; 5 minutes when absent.
    #[serde(deserialize_with = "blank_is_none")]
    pub cooldown: Option<Millis>,
    /// Remind this often until a violation is acknowledged.
    #[serde(deserialize_with = "blank_is_none")]
    pub remind_every: Option<Millis>,
    /// The most reminders for one violation; 5 when absent.
    #[serde(deserialize_with = "blank_is_none")]
    pub max_reminders: Option<u32>,
    /// Warn this long before a check or deadline that would be violated.
    #[serde(deserialize_with = "blank_is_none")]
    pub warn_before: Option<Millis>,
}

impl Default for ContractSpec {
    fn default() -> Self {
        Self {
            name: String::new(),
            description: None,
            conditions: String::new(),
            trigger_event: None,
            frequency: None,
            violation_message: None,
            start_time: None,
            end_time: None,
            next_run_date: None,
            poll_every: None,
            enabled: true,
            priority: Priority::Normal,
            channels: Vec::new(),
            cooldown: None,
            remind_every: None,
            max_reminders: None,
            warn_before: None,
        }
    }
}

/// Forms and spreadsheets write an absent value as empty text.
fn blank_is_none<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) if matches!(text.trim(), "" | "null") => Ok(None),
        value => Option::deserialize(value).map_err(serde::de::Error::custom),
    }
}

impl ContractSpec {
    const FIELDS: [&str; 17] = [
        "name",
        "description",
        "conditions",
        "trigger_event",
        "frequency",
        "violation_message",
        "start_time",
        "end_time",
        "next_run_date",
        "poll_every",
        "enabled",
        "priority",
        "channels",
        "cooldown",
        "remind_every",
        "max_reminders",
        "warn_before",
    ];
    /// Sentinel writes these, and accepts them back so that a contract can be read, edited and saved.
    const READ_ONLY: [&str; 6] = ["id", "created_at", "last_run_date", "kind", "state", "reading"];

    pub fn new(name: impl Into<String>, conditions: impl Into<String>) -> Self {
        Self { name: name.into(), conditions: conditions.into(), ..Self::default() }
    }

    /// Reads a user's JSON, where an unknown field is a slip. Call it within [`super::with_zone`].
    pub fn from_json(json: serde_json::Value) -> Result<Self, Invalid> {
        let fields =
            std::collections::BTreeMap::<&str, IgnoredAny>::deserialize(&json).map_err(|_| {
                Invalid::new("A contract is a JSON object with a `name` and `conditions`.")
            })?;
        let known = |key: &&str| Self::FIELDS.contains(key) || Self::READ_ONLY.contains(key);
        if let Some(unknown) = fields.into_keys().find(|key| !known(key)) {
            let cure = match text::closest(unknown, Self::FIELDS) {
                Some(likely) => format!("Did you mean `{likely}`?"),
                None => format!("The fields are {}.", Self::FIELDS.join(", ")),
            };
            let unknown = text::shorten(unknown, 60);
            return Err(Invalid::field(
                &*unknown,
                format!("A contract has no field `{unknown}`. {cure}"),
            ));
        }
        super::from_json_value(json)
    }

    /// Normalises the text and checks every field that can be checked without parsing the rule.
    pub fn tidied(mut self) -> Result<Self, Invalid> {
        self.name = text::name("name", &self.name, limits::NAME_CHARS)?.into_owned();
        self.conditions = text::normalise(&self.conditions).into_owned();
        self.trigger_event =
            text::optional(self.trigger_event.as_deref()).filter(|name| name != "null");
        for (field, value) in [
            ("description", &mut self.description),
            ("violation_message", &mut self.violation_message),
        ] {
            *value = text::optional(value.as_deref());
            text::at_most(field, value.as_deref().unwrap_or_default(), limits::MESSAGE_CHARS)?;
        }
        for channel in &mut self.channels {
            *channel = text::name("channels", channel, limits::NAME_CHARS)?.into_owned();
        }
        if self.start_time.zip(self.end_time).is_some_and(|(start, end)| end <= start) {
            return Err(Invalid::field("end_time", "`end_time` must be after `start_time`."));
        }
        for (field, length) in [
            ("poll_every", self.poll_every),
            ("remind_every", self.remind_every),
            ("warn_before", self.warn_before),
        ] {
            if length.is_some_and(|length| length < SHORTEST_REPEAT) {
                let message = format!(
                    "`{field}` must be at least {SHORTEST_REPEAT}. Lengthen it, or leave it out."
                );
                return Err(Invalid::field(field, message));
            }
        }
        Ok(self)
    }

    /// Enabled and not ended. One that has yet to start still wants its history gathered.
    pub fn is_wanted(&self, now: Time) -> bool {
        self.enabled && self.end_time.is_none_or(|end| now < end)
    }

    /// Enabled, started and not ended.
    pub fn is_active(&self, now: Time) -> bool {
        self.is_wanted(now) && self.start_time.is_none_or(|start| start <= now)
    }
}

/// A saved contract.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Contract {
    /// Never used again once the contract is deleted.
    #[schema(value_type = u64)]
    pub id: ContractId,
    #[serde(flatten)]
    pub spec: ContractSpec,
    pub created_at: Time,
    /// The time of the latest verdict.
    pub last_run_date: Option<Time>,
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_saved_contract_reads_back_as_its_spec() {
        let spec = ContractSpec { cooldown: Some(Millis::HOUR), ..ContractSpec::new("a", "b") };
        let contract =
            Contract { id: 1, spec: spec.clone(), created_at: Time(0), last_run_date: None };
        assert_eq!(ContractSpec::from_json(json!(contract)), Ok(spec.clone()));
        assert_eq!(json!(spec).as_object().unwrap().len(), ContractSpec::FIELDS.len());
    }

    #[test]
    fn blank_fields_are_absent() {
        let json = json!({"name": "a", "conditions": "b", "trigger_event": "null", "frequency": "", "end_time": " "});
        assert_eq!(
            ContractSpec::from_json(json).and_then(ContractSpec::tidied),
            Ok(ContractSpec::new("a", "b"))
        );
    }

    #[test]
    fn a_refusal_names_the_field() {
        for (json, field) in [
            (json!({"conditions": "b"}), "name"),
            (json!({"name": "a", "frequncy": "daily"}), "frequncy"),
            (json!({"name": "a", "frequency": "yearly"}), "frequency"),
            (json!({"name": "a", "poll_every": "0s"}), "poll_every"),
            (
                json!({"name": "a", "start_time": "2025-01-02", "end_time": "2025-01-01"}),
                "end_time",
            ),
        ] {
            let refusal = ContractSpec::from_json(json).and_then(ContractSpec::tidied).unwrap_err();
            assert_eq!(refusal.field.as_deref(), Some(field));
        }
    }
}
