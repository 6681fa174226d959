//! States: what is true or false at every moment.

use smol_str::SmolStr;

use super::times::{Days, TimeRange};
use crate::model::{Comparison, Operator, Pattern, Selector, Side, stem_and_word};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Junction {
    And,
    Or,
}

#[derive(Debug, Clone, PartialEq)]
pub enum State {
    /// `door:open`.
    Named(NamedState),
    /// `freezer:temp > -15`, with the event type.
    Reading(SmolStr, Comparison),
    /// `loft:temp > outside:temp + 8`, with the event types. The offset is added to the right.
    TwoReadings {
        left: SmolStr,
        operator: Operator,
        right: SmolStr,
        offset: f64,
    },
    /// `washer:started UNTIL washer:done`. An event that matches both is a beginning.
    Until {
        begin: Selector,
        end: Selector,
    },
    During(TimeRange),
    On(Days),
    Not(Box<State>),
    Group(Junction, Vec<State>),
}

/// An event type whose last word has an opposite.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NamedState {
    /// All before the last colon.
    pub stem: SmolStr,
    /// As it was written.
    pub word: SmolStr,
    pub side: Side,
}

impl NamedState {
    pub fn new(name: &str) -> Option<Self> {
        let (stem, word) = stem_and_word(name)?;
        Some(Self { side: Side::of(word)?, stem: stem.into(), word: word.into() })
    }

    pub fn name(&self) -> SmolStr {
        smol_str::format_smolstr!("{}:{}", self.stem, self.word)
    }

    pub fn opposite(&self) -> Self {
        let side = self.side.opposite();
        Self { stem: self.stem.clone(), word: side.words()[0].into(), side }
    }

    pub fn beginnings(&self) -> Selector {
        Pattern::Side(self.stem.clone(), self.side).into()
    }

    pub fn ends(&self) -> Selector {
        Pattern::Side(self.stem.clone(), self.side.opposite()).into()
    }
}

impl State {
    /// The state that `selector` spells, if it does: `door:open` and `freezer:temp > -15`.
    pub fn of(selector: &Selector) -> Option<Self> {
        let Pattern::Type(name) = &selector.pattern else { return None };
        match selector.comparison {
            Some(comparison) => Some(Self::Reading(name.clone(), comparison)),
            None => NamedState::new(name).map(Self::Named),
        }
    }

    /// Everything but groups and negations.
    pub fn leaves(&self) -> Vec<&Self> {
        match self {
            Self::Group(_, parts) => parts.iter().flat_map(Self::leaves).collect(),
            Self::Not(inner) => inner.leaves(),
            leaf => vec![leaf],
        }
    }

    /// Whether the clock alone decides it.
    pub fn is_of_the_clock(&self) -> bool {
        self.leaves().iter().all(|leaf| matches!(leaf, Self::During(_) | Self::On(_)))
    }

    /// The events that can change it.
    pub fn selectors(&self) -> Vec<Selector> {
        let all = |name: &SmolStr| Selector::from(Pattern::Type(name.clone()));
        match self {
            Self::Named(named) => vec![named.beginnings(), named.ends()],
            Self::Reading(name, _) => vec![all(name)],
            Self::TwoReadings { left, right, .. } => vec![all(left), all(right)],
            Self::Until { begin, end } => vec![begin.clone(), end.clone()],
            Self::During(_) | Self::On(_) => Vec::new(),
            Self::Not(inner) => inner.selectors(),
            Self::Group(_, parts) => parts.iter().flat_map(Self::selectors).collect(),
        }
    }
}
