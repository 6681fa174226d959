//! Which events a rule or a query is about.

use smol_str::SmolStr;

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
            Self::Type(name) => event.event_type == *name,
            Self::Prefix(prefix) => event.event_type.starts_with(prefix.as_str()),
            Self::Tag(tag) => event.has_tag(tag),
            Self::ViolationOf(id) => event.violation.as_ref().is_some_and(|v| v.contract_id == *id),
        }
    }
}

impl Comparison {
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
