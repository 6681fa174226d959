//! Which events a rule or a query is about.

use smol_str::SmolStr;

use super::opposites::{Side, device_of, stem_and_word};
use super::{ContractId, Event};

#[derive(Debug, Clone, PartialEq)]
pub struct Selector {
    pub pattern: Pattern,
    pub comparison: Option<Comparison>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Pattern {
    Type(SmolStr),
    /// `gaming:*`, held without its star.
    Prefix(SmolStr),
    /// `#health`, held without its hash.
    Tag(SmolStr),
    /// `contract:invalidation:<id>`.
    ViolationOf(ContractId),
    /// This stem, a colon, and any word of this side in any case: what begins or ends a state.
    Side(SmolStr, Side),
    /// What a pattern that starts with `it:` matches for any one device.
    AnyDevice(Box<Pattern>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Comparison {
    pub operator: Operator,
    pub number: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Operator {
    Above,
    AtLeast,
    Below,
    AtMost,
    Equal,
    NotEqual,
}

impl Selector {
    /// The events of this type that have a value.
    pub fn values_of(name: &str) -> Self {
        let any = Comparison { operator: Operator::AtLeast, number: f64::NEG_INFINITY };
        Self { pattern: Pattern::Type(name.into()), comparison: Some(any) }
    }

    pub fn matches(&self, event: &Event) -> bool {
        self.pattern.matches(event) && self.comparison.is_none_or(|test| test.holds(event.value))
    }
}

impl From<Pattern> for Selector {
    fn from(pattern: Pattern) -> Self {
        Self { pattern, comparison: None }
    }
}

impl Pattern {
    /// The pattern for exactly this name.
    pub fn named(name: &str) -> Self {
        name.strip_prefix(Event::VIOLATION)
            .and_then(|rest| rest.strip_prefix(':')?.parse().ok())
            .map_or_else(|| Self::Type(name.into()), Self::ViolationOf)
    }

    pub fn matches(&self, event: &Event) -> bool {
        match self {
            Self::Tag(tag) => event.has_tag(tag),
            Self::ViolationOf(id) => event.violation.as_ref().is_some_and(|v| v.contract_id == *id),
            _ => self.matches_type(&event.event_type),
        }
    }

    /// Whether it matches every event of this type.
    pub fn matches_type(&self, event_type: &str) -> bool {
        match self {
            Self::Type(name) => event_type == name,
            Self::Prefix(prefix) => event_type.starts_with(prefix.as_str()),
            Self::Side(stem, side) => {
                stem_and_word(event_type).is_some_and(|(own, word)| own == stem && side.has(word))
            }
            Self::AnyDevice(pattern) => device_of(event_type)
                .is_some_and(|device| pattern.matches_word(&event_type[device.len() + 1..])),
            Self::Tag(_) | Self::ViolationOf(_) => false,
        }
    }

    /// Whether a pattern that starts with `it:` matches a device's event with this last word.
    pub fn matches_word(&self, word: &str) -> bool {
        match self {
            Self::Type(name) => name.strip_prefix("it:") == Some(word),
            Self::Prefix(name) => name.strip_prefix("it:").is_some_and(|own| word.starts_with(own)),
            Self::Side(stem, side) => stem == "it" && side.has(word),
            Self::Tag(_) | Self::ViolationOf(_) | Self::AnyDevice(_) => false,
        }
    }

    /// Whether it starts with `it:`, which under `FOR EACH` stands for each device.
    pub fn names_it(&self) -> bool {
        match self {
            Self::Type(name) | Self::Prefix(name) => name.starts_with("it:"),
            Self::Side(stem, _) => stem == "it" || stem.starts_with("it:"),
            Self::Tag(_) | Self::ViolationOf(_) | Self::AnyDevice(_) => false,
        }
    }
}

impl Comparison {
    pub fn opposite(self) -> Self {
        Self { operator: self.operator.opposite(), ..self }
    }

    /// "above -15".
    pub fn words(self) -> String {
        format!("{} {}", self.operator.words(), self.number)
    }

    /// An event with no value passes no comparison.
    pub fn holds(self, value: Option<f64>) -> bool {
        value.is_some_and(|value| match self.operator {
            Operator::Above => value > self.number,
            Operator::AtLeast => value >= self.number,
            Operator::Below => value < self.number,
            Operator::AtMost => value <= self.number,
            Operator::Equal => value == self.number,
            Operator::NotEqual => value != self.number,
        })
    }
}

impl Operator {
    pub fn opposite(self) -> Self {
        match self {
            Self::Above => Self::AtMost,
            Self::AtLeast => Self::Below,
            Self::Below => Self::AtLeast,
            Self::AtMost => Self::Above,
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
        }
    }

    /// As it follows "is".
    pub fn words(self) -> &'static str {
        match self {
            Self::Above => "above",
            Self::AtLeast => "at least",
            Self::Below => "below",
            Self::AtMost => "at most",
            Self::Equal => "exactly",
            Self::NotEqual => "other than",
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Self::Above => ">",
            Self::AtLeast => ">=",
            Self::Below => "<",
            Self::AtMost => "<=",
            Self::Equal => "=",
            Self::NotEqual => "!=",
        }
    }
}
