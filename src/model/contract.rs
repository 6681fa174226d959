//! A rule that someone holds their home to, with its settings.

use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Invalid, Millis, Time, from_json_object, limits, text};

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

/// How forms and files write a field of a contract.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FieldType {
    Text,
    Keyword,
    Time,
    Duration,
    Number,
    Switch,
    List,
}

/// One line declares a field. The API, files and the editor all learn of it from here.
macro_rules! contract_spec {
    ($($(#[$attribute:meta])* $name:ident: $type:ty = $default:expr, $written:ident;)*) => {
        /// The fields of a contract that its owner sets.
        #[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
        #[serde(default)]
        pub struct ContractSpec {
            $($(#[$attribute])* pub $name: $type,)*
        }

        impl Default for ContractSpec {
            fn default() -> Self {
                Self { $($name: $default,)* }
            }
        }

        impl ContractSpec {
            pub const FIELDS: &[(&str, FieldType)] =
                &[$((stringify!($name), FieldType::$written),)*];
        }
    };
}

contract_spec! {
    #[schema(required = true, example = "Gaming after exercise")]
    name: String = String::new(), Text;
    description: Option<String> = None, Text;
    /// The rule.
    #[schema(required = true, example = "gaming AFTER 2x exercise WITHIN 6h")]
    conditions: String = String::new(), Text;
    /// When given, it must equal the rule's trigger.
    trigger_event: Option<String> = None, Text;
    /// Makes this an open contract, judged on a schedule.
    frequency: Option<Frequency> = None, Keyword;
    /// May hold `{contract}`, `{trigger}`, `{value}`, `{time}` and `{because}`.
    violation_message: Option<String> = None, Text;
    start_time: Option<Time> = None, Time;
    end_time: Option<Time> = None, Time;
    /// The next due time. Setting another makes it the schedule's anchor.
    next_run_date: Option<Time> = None, Time;
    /// Asks the polled sensors that feed this contract to read at least this often.
    poll_every: Option<Millis> = None, Duration;
    enabled: bool = true, Switch;
    priority: Priority = Priority::Normal, Keyword;
    /// The names of the channels to tell; every channel when empty.
    channels: Vec<String> = Vec::new(), List;
    /// Repeats within this time are folded into a summary; 5 minutes when absent.
    cooldown: Option<Millis> = None, Duration;
    /// Remind this often until a violation is acknowledged.
    remind_every: Option<Millis> = None, Duration;
    /// The most reminders for one violation; 5 when absent.
    max_reminders: Option<u32> = None, Number;
    /// Warn this long before a check or deadline that would be violated.
    warn_before: Option<Millis> = None, Duration;
}

impl ContractSpec {
    const READ_ONLY: &[&str] = &[
        "id",
        "created_at",
        "last_run_date",
        "kind",
        "state",
        "ongoing",
        "since",
        "due",
        "reading",
        "notes",
    ];

    pub fn new(name: impl Into<String>, conditions: impl Into<String>) -> Self {
        Self { name: name.into(), conditions: conditions.into(), ..Self::default() }
    }

    /// Reads a user's JSON. Call it within [`super::with_zone`].
    pub fn from_json(mut json: Value) -> Result<Self, Invalid> {
        // Forms and spreadsheets write an absent value as empty text.
        let is_blank = |value: &Value| matches!(value.as_str().map(str::trim), Some("" | "null"));
        for (name, _) in Self::FIELDS.iter().filter(|(_, written)| *written != FieldType::Text) {
            if json.get(name).is_some_and(is_blank) {
                json.as_object_mut().and_then(|given| given.remove(*name));
            }
        }
        from_json_object(json, "A contract", &[], Self::READ_ONLY)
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
        let mut shown = json!(contract);
        (shown["state"], shown["ongoing"]) = (json!("violated"), json!(true));
        assert_eq!(ContractSpec::from_json(shown), Ok(spec));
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
