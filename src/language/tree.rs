//! A parsed rule.

use crate::model::{ClockRange, Millis, Selector};

const UNITS: [(Millis, &str); 5] = [
    (Millis::WEEK, "w"),
    (Millis::DAY, "d"),
    (Millis::HOUR, "h"),
    (Millis::MINUTE, "m"),
    (Millis::SECOND, "s"),
];

#[derive(Debug, Clone, PartialEq)]
pub enum Rule {
    /// `trigger AFTER condition`, or a condition alone. With a frequency the trigger is only a label.
    After { trigger: Option<Selector>, condition: Condition },
    /// `trigger EXPECT goal WITHIN duration`.
    Expect { trigger: Selector, goal: Goal, within: WrittenDuration },
}

/// A window on a group is already applied to each term inside that has none of its own.
#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    Group(Junction, Vec<Condition>),
    Not(Box<Condition>),
    Count(Count, Option<Window>),
    During(ClockRange),
    On(Days),
    /// The name of another contract.
    Kept(String),
}

#[derive(Debug, Clone, PartialEq)]
pub enum Goal {
    Group(Junction, Vec<Goal>),
    Count(Count),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Junction {
    And,
    Or,
}

/// `2x exercise`.
#[derive(Debug, Clone, PartialEq)]
pub struct Count {
    pub at_least: u32,
    pub selector: Selector,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Window {
    Within(WrittenDuration),
    Today,
    Since(Selector),
}

/// A duration with the smallest unit that it was written in, so that `90m` stays in minutes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct WrittenDuration {
    pub length: Millis,
    pub unit: Millis,
}

/// Days of the week, one bit each, with Monday lowest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Days(pub u8);

impl Days {
    pub const NAMES: [&str; 7] =
        ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];

    /// Each day that is included, as its place in [`Days::NAMES`].
    pub fn places(self) -> impl Iterator<Item = usize> {
        (0..7).filter(move |day| self.0 & (1 << day) != 0)
    }

    pub fn contains(self, day: jiff::civil::Weekday) -> bool {
        self.0 & (1 << day.to_monday_zero_offset()) != 0
    }
}

impl WrittenDuration {
    /// The length as a number of its own unit: 90 and "m" for `1h30m`.
    pub fn in_unit(self) -> (i64, &'static str) {
        let (unit, symbol) = UNITS
            .into_iter()
            .find(|(unit, _)| *unit <= self.unit && self.length.0 % unit.0 == 0)
            .unwrap_or((Millis(1), "ms"));
        (self.length.0 / unit.0, symbol)
    }
}

impl Rule {
    /// The leading selector, which is only a label in an open contract.
    pub fn trigger(&self) -> Option<&Selector> {
        match self {
            Self::After { trigger, .. } => trigger.as_ref(),
            Self::Expect { trigger, .. } => Some(trigger),
        }
    }

    /// Every selector that the rule watches, once each, in the order written.
    pub fn selectors(&self, open: bool) -> Vec<&Selector> {
        let mut all: Vec<&Selector> = self.trigger().filter(|_| !open).into_iter().collect();
        match self {
            Self::Expect { goal, .. } => all.extend(goal.counts().iter().map(|c| &c.selector)),
            Self::After { condition, .. } => {
                for term in condition.terms() {
                    if let Condition::Count(count, window) = term {
                        all.push(&count.selector);
                        if let Some(Window::Since(selector)) = window {
                            all.push(selector);
                        }
                    }
                }
            }
        }
        without_repeats(all)
    }

    /// The contracts that the rule names with `KEPT`, once each.
    pub fn kept_names(&self) -> Vec<&str> {
        let Self::After { condition, .. } = self else { return Vec::new() };
        without_repeats(condition.terms().into_iter().filter_map(|term| match term {
            Condition::Kept(name) => Some(name.as_str()),
            _ => None,
        }))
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

    pub(super) fn visit_counts(&mut self, visit: &mut dyn FnMut(&mut Count, &mut Option<Window>)) {
        match self {
            Self::Group(_, parts) => parts.iter_mut().for_each(|part| part.visit_counts(visit)),
            Self::Not(inner) => inner.visit_counts(visit),
            Self::Count(count, window) => visit(count, window),
            Self::During(_) | Self::On(_) | Self::Kept(_) => {}
        }
    }

    /// Gives `window` to each term that has none.
    pub(super) fn apply_window(&mut self, window: &Window) {
        self.visit_counts(&mut |_, own| {
            own.get_or_insert_with(|| window.clone());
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

    pub(super) fn visit_counts(&mut self, visit: &mut dyn FnMut(&mut Count)) {
        match self {
            Self::Group(_, parts) => parts.iter_mut().for_each(|part| part.visit_counts(visit)),
            Self::Count(count) => visit(count),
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
