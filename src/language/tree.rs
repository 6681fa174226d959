//! A parsed rule.

use crate::model::{ClockRange, Millis, Selector};

#[derive(Debug, Clone, PartialEq)]
pub enum Rule {
    /// `trigger AFTER condition`, or a condition alone. With a frequency the trigger is only a label.
    After { trigger: Option<Selector>, condition: Condition },
    /// `trigger EXPECT goal WITHIN duration`.
    Expect { trigger: Selector, goal: Goal, within: WrittenDuration },
}

/// A window on a group is already handed down to each term inside that has none of its own.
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
    pub fn contains(self, day: jiff::civil::Weekday) -> bool {
        self.0 & (1 << day.to_monday_zero_offset()) != 0
    }
}
