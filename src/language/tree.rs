//! A parsed rule.

use smol_str::SmolStr;

use super::state::{Junction, State};
use super::times::{Days, TimeRange, WrittenDuration};
use crate::model::{Comparison, Selector};

#[derive(Debug, Clone, PartialEq)]
pub struct Rule {
    /// `FOR EACH`. With one, a name or prefix that starts with `it:` stands for each device's.
    pub scope: Option<Scope>,
    pub body: Body,
    /// `DURING`, `ON` and `WHILE`; several are joined by `AND`, in that order.
    pub guard: Option<State>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Scope {
    Device,
    Tag(SmolStr),
    Prefix(SmolStr),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Body {
    /// `trigger AFTER condition`, or a condition alone. With a frequency the trigger is only a label.
    After { trigger: Option<Selector>, condition: Condition },
    /// `trigger EXPECT goal WITHIN duration`.
    Expect { trigger: Selector, goal: Goal, within: WrittenDuration },
    /// A standing rule. Each term of it that can take a window has one.
    Never(Condition),
    /// `NEVER smoke:alarm`: a triggered rule, and each match is a violation.
    NeverEvent(Selector),
}

/// A window on a group is already applied to each term inside that has none of its own.
#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    Group(Junction, Vec<Condition>),
    Not(Box<Condition>),
    Count(Count, Option<Window>),
    During(TimeRange),
    On(Days),
    /// The name of another contract.
    Kept(String),
    /// Also a state that stands alone under `NEVER`.
    Now(State),
    /// The duration is never zero.
    For(State, WrittenDuration),
    /// `2h OF tv:on`. The duration is never zero.
    Of(WrittenDuration, State, Option<Window>),
    Measure(Measure, Option<Window>),
    /// `exercise ON 4 DAYS`, with 1 or more.
    OnDays(Selector, u32, Option<Window>),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Goal {
    Group(Junction, Vec<Goal>),
    Count(Count),
}

/// `2x exercise`.
#[derive(Debug, Clone, PartialEq)]
pub struct Count {
    pub at_least: u32,
    pub selector: Selector,
}

/// `TOTAL water:litres > 500`.
#[derive(Debug, Clone, PartialEq)]
pub struct Measure {
    pub kind: MeasureKind,
    /// An event type.
    pub name: SmolStr,
    pub comparison: Comparison,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MeasureKind {
    Total,
    Average,
    Change,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Window {
    Within(WrittenDuration),
    Today,
    ThisWeek,
    ThisMonth,
    Since(Selector),
}

impl Rule {
    /// The selector that sets the rule off, which is only a label in an open contract.
    pub fn trigger(&self) -> Option<&Selector> {
        match &self.body {
            Body::After { trigger, .. } => trigger.as_ref(),
            Body::Expect { trigger, .. } | Body::NeverEvent(trigger) => Some(trigger),
            Body::Never(_) => None,
        }
    }

    pub fn condition(&self) -> Option<&Condition> {
        match &self.body {
            Body::After { condition, .. } | Body::Never(condition) => Some(condition),
            Body::Expect { .. } | Body::NeverEvent(_) => None,
        }
    }

    /// The leaves of its condition.
    pub fn terms(&self) -> Vec<&Condition> {
        self.condition().map(Condition::terms).unwrap_or_default()
    }

    /// The leaves of the states in its terms and its guard.
    pub fn states(&self) -> Vec<&State> {
        let states = self.terms().into_iter().filter_map(Condition::state).chain(&self.guard);
        states.flat_map(State::leaves).collect()
    }

    /// The contracts that the rule names with `KEPT`, once each.
    pub fn kept_names(&self) -> Vec<&str> {
        without_repeats(self.terms().into_iter().filter_map(|term| match term {
            Condition::Kept(name) => Some(name.as_str()),
            _ => None,
        }))
    }

    /// Whether it needs the setting `location`.
    pub fn uses_sun(&self) -> bool {
        let moves = |range: &TimeRange| range.on_the_clock().is_none();
        self.terms().iter().any(|term| matches!(term, Condition::During(range) if moves(range)))
            || self.states().iter().any(|one| matches!(one, State::During(range) if moves(range)))
    }

    /// A copy with `change` made to each leaf of its condition.
    pub(super) fn with_terms(&self, mut change: impl FnMut(&mut Condition)) -> Self {
        let mut rule = self.clone();
        if let Body::After { condition, .. } | Body::Never(condition) = &mut rule.body {
            condition.change_terms(&mut change);
        }
        rule
    }
}

impl From<Body> for Rule {
    fn from(body: Body) -> Self {
        Self { scope: None, body, guard: None }
    }
}

impl Condition {
    /// The leaves: everything but groups and negations.
    pub fn terms(&self) -> Vec<&Self> {
        match self {
            Self::Group(_, parts) => parts.iter().flat_map(Self::terms).collect(),
            Self::Not(inner) => inner.terms(),
            term => vec![term],
        }
    }

    pub(super) fn change_terms(&mut self, change: &mut dyn FnMut(&mut Self)) {
        match self {
            Self::Group(_, parts) => parts.iter_mut().for_each(|part| part.change_terms(change)),
            Self::Not(inner) => inner.change_terms(change),
            term => change(term),
        }
    }

    /// The state of a `NOW`, `FOR` or `OF`.
    pub fn state(&self) -> Option<&State> {
        match self {
            Self::Now(state) | Self::For(state, _) | Self::Of(_, state, _) => Some(state),
            _ => None,
        }
    }

    pub fn window(&self) -> Option<&Window> {
        match self {
            Self::Count(_, window)
            | Self::Of(_, _, window)
            | Self::Measure(_, window)
            | Self::OnDays(_, _, window) => window.as_ref(),
            _ => None,
        }
    }

    /// Nothing for a term that takes no window.
    pub(super) fn window_mut(&mut self) -> Option<&mut Option<Window>> {
        match self {
            Self::Count(_, window)
            | Self::Of(_, _, window)
            | Self::Measure(_, window)
            | Self::OnDays(_, _, window) => Some(window),
            _ => None,
        }
    }

    /// Gives `window` to each term that takes one and has none.
    pub(super) fn apply_window(&mut self, window: &Window) {
        self.change_terms(&mut |term| {
            if let Some(own @ None) = term.window_mut() {
                *own = Some(window.clone());
            }
        });
    }
}

impl Goal {
    /// The leaves, in the order written.
    pub fn counts(&self) -> Vec<&Count> {
        match self {
            Self::Group(_, parts) => parts.iter().flat_map(Self::counts).collect(),
            Self::Count(count) => vec![count],
        }
    }

    pub(super) fn change_counts(&mut self, change: &mut dyn FnMut(&mut Count)) {
        match self {
            Self::Group(_, parts) => parts.iter_mut().for_each(|part| part.change_counts(change)),
            Self::Count(count) => change(count),
        }
    }
}

pub(super) fn without_repeats<T: PartialEq>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut distinct = Vec::new();
    for item in items {
        if !distinct.contains(&item) {
            distinct.push(item);
        }
    }
    distinct
}
