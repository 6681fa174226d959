//! Writes a rule as text that parses back to the same tree.

use std::fmt::{self, Display, Formatter};

use super::lexer::{Kind, is_name_char, needs_escape, word_kind};
use super::state::{Junction, State};
use super::times::{Days, TimeOfDay, TimeRange, WrittenDuration};
use super::tree::{Body, Condition, Count, Goal, Measure, MeasureKind, Rule, Scope, Window};
use crate::model::{ClockRange, Event, Pattern, Selector};

/// `name` in double quotes, as `KEPT` takes it.
pub fn quoted(name: &str) -> String {
    let escaped = name.chars().flat_map(|c| needs_escape(c).then_some('\\').into_iter().chain([c]));
    format!("\"{}\"", escaped.collect::<String>())
}

pub fn pattern_text(pattern: &Pattern) -> String {
    let bare_if = |plain: bool, name: &str| {
        let plain = plain && !name.is_empty() && name.chars().all(is_name_char);
        if plain { name.to_owned() } else { quoted(name) }
    };
    match pattern {
        Pattern::Type(name) => bare_if(word_kind(name) == Kind::Word, name),
        Pattern::Prefix(prefix) => bare_if(true, prefix) + "*",
        Pattern::Tag(tag) => format!("#{}", bare_if(true, tag)),
        Pattern::ViolationOf(_) => pattern_name(pattern),
        Pattern::Side(..) => bare_if(true, &pattern_name(pattern)),
        Pattern::AnyDevice(pattern) => pattern_text(pattern),
    }
}

pub fn selector_text(selector: &Selector) -> String {
    let pattern = pattern_text(&selector.pattern);
    match selector.comparison {
        Some(test) => format!("{pattern} {} {}", test.operator.symbol(), test.number),
        None => pattern,
    }
}

/// The pattern as a person would say it: the name with no quotes, and its `*` or `#`.
pub fn pattern_name(pattern: &Pattern) -> String {
    match pattern {
        Pattern::Type(name) => name.to_string(),
        Pattern::Prefix(prefix) => format!("{prefix}*"),
        Pattern::Tag(tag) => format!("#{tag}"),
        Pattern::ViolationOf(id) => format!("{}:{id}", Event::VIOLATION),
        Pattern::Side(stem, side) => format!("{stem}:{}", side.words()[0]),
        Pattern::AnyDevice(pattern) => pattern_name(pattern),
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.scope.iter().try_for_each(|scope| write!(f, "FOR EACH {scope}, "))?;
        let enclosed = |condition: &Condition| match condition {
            Condition::Group(Junction::Or, _) if self.guard.is_some() => format!("({condition})"),
            _ => condition.to_string(),
        };
        match &self.body {
            Body::After { trigger: None, condition } => f.write_str(&enclosed(condition)),
            Body::After { trigger: Some(trigger), condition } => {
                write!(f, "{} AFTER {}", selector_text(trigger), enclosed(condition))
            }
            Body::Expect { trigger, goal, within } => {
                write!(f, "{} EXPECT {goal} WITHIN {within}", selector_text(trigger))
            }
            Body::Never(Condition::Now(state))
                if !state.is_of_the_clock() && !matches!(state, State::Group(..)) =>
            {
                write!(f, "NEVER {state}")
            }
            Body::Never(condition) => write!(f, "NEVER {}", enclosed(condition)),
            Body::NeverEvent(event) if State::of(event).is_some() => {
                write!(f, "NEVER 1x {}", selector_text(event))
            }
            Body::NeverEvent(event) => write!(f, "NEVER {}", selector_text(event)),
        }?;
        match &self.guard {
            Some(clock @ (State::During(_) | State::On(_)))
                if !matches!(self.body, Body::After { .. }) =>
            {
                write!(f, " {clock}")
            }
            Some(state) => write!(f, " WHILE {state}"),
            None => Ok(()),
        }
    }
}

impl Display for Scope {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Device => f.write_str("device"),
            Self::Tag(tag) => f.write_str(&pattern_text(&Pattern::Tag(tag.clone()))),
            Self::Prefix(prefix) => f.write_str(&pattern_text(&Pattern::Prefix(prefix.clone()))),
        }
    }
}

impl Condition {
    fn ends_in_window(&self) -> bool {
        match self {
            Self::Not(inner) => inner.ends_in_window(),
            other => other.window().is_some() || matches!(other, Self::For(..)),
        }
    }
}

impl Display for Condition {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(junction, parts) => {
                let operands = parts.iter().map(|part| {
                    let enclosed = matches!(part, Self::Group(..)) || part.ends_in_window();
                    if enclosed { format!("({part})") } else { part.to_string() }
                });
                f.write_str(&junction.join(operands))
            }
            Self::Not(inner) if matches!(**inner, Self::Group(..) | Self::For(..)) => {
                write!(f, "NOT ({inner})")
            }
            Self::Not(inner) => write!(f, "NOT {inner}"),
            Self::Count(count, _) => count.fmt(f),
            Self::Now(state) => write!(f, "{} NOW", state.before_a_keyword()),
            Self::For(state, length) => write!(f, "{} FOR {length}", state.before_a_keyword()),
            Self::Of(length, state, _) => write!(f, "{length} OF {state}"),
            Self::Measure(Measure { kind, name, comparison }, _) => {
                let values = Selector {
                    pattern: Pattern::Type(name.clone()),
                    comparison: Some(*comparison),
                };
                write!(f, "{kind} {}", selector_text(&values))
            }
            Self::OnDays(selector, days, _) => {
                write!(f, "{} ON {days} DAYS", selector_text(selector))
            }
            Self::During(range) => write!(f, "DURING {range}"),
            Self::On(days) => write!(f, "ON {days}"),
            Self::Kept(name) => write!(f, "KEPT {}", quoted(name)),
        }?;
        self.window().map_or(Ok(()), |window| write!(f, " {window}"))
    }
}

impl State {
    fn before_a_keyword(&self) -> String {
        if matches!(self, Self::Not(_)) { format!("({self})") } else { self.to_string() }
    }
}

impl Display for State {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let name = |name: &str| pattern_text(&Pattern::Type(name.into()));
        match self {
            Self::Named(named) => f.write_str(&name(&named.name())),
            Self::Reading(own, test) => {
                write!(f, "{} {} {}", name(own), test.operator.symbol(), test.number)
            }
            Self::TwoReadings { left, operator, right, offset } => {
                let right = if right.contains('-') { quoted(right) } else { name(right) };
                write!(f, "{} {} {right}{}", name(left), operator.symbol(), offset_text(*offset))
            }
            Self::Until { begin, end } => {
                write!(f, "{} UNTIL {}", selector_text(begin), selector_text(end))
            }
            Self::During(range) => write!(f, "DURING {range}"),
            Self::On(days) => write!(f, "ON {days}"),
            Self::Not(inner) => write!(f, "NOT {inner}"),
            Self::Group(junction, parts) => {
                write!(f, "({})", junction.join(parts.iter().map(Self::to_string)))
            }
        }
    }
}

pub fn offset_text(offset: f64) -> String {
    match offset {
        0.0 => String::new(),
        ..0.0 => format!(" - {}", -offset),
        _ => format!(" + {offset}"),
    }
}

impl Display for MeasureKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Total => "TOTAL",
            Self::Average => "AVERAGE",
            Self::Change => "CHANGE IN",
        })
    }
}

impl Display for TimeOfDay {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clock(minutes) => f.write_str(&ClockRange::clock(*minutes)),
            Self::Sunrise => f.write_str("sunrise"),
            Self::Sunset => f.write_str("sunset"),
        }
    }
}

impl Display for TimeRange {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.start, self.end)
    }
}

impl Display for Goal {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Group(junction, parts) => {
                write!(f, "({})", junction.join(parts.iter().map(Self::to_string)))
            }
            Self::Count(count) => count.fmt(f),
        }
    }
}

impl Junction {
    fn join(self, parts: impl Iterator<Item = String>) -> String {
        parts.collect::<Vec<_>>().join(&format!(" {self} "))
    }
}

impl Display for Junction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::And { "AND" } else { "OR" })
    }
}

impl Display for Count {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if self.at_least != 1 {
            write!(f, "{}x ", self.at_least)?;
        }
        f.write_str(&selector_text(&self.selector))
    }
}

impl Display for Window {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Within(duration) => write!(f, "WITHIN {duration}"),
            Self::Today => f.write_str("TODAY"),
            Self::ThisWeek => f.write_str("THIS WEEK"),
            Self::ThisMonth => f.write_str("THIS MONTH"),
            Self::Since(selector) => write!(f, "SINCE {}", selector_text(selector)),
        }
    }
}

impl Display for WrittenDuration {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (number, unit) = self.in_unit();
        write!(f, "{number}{unit}")
    }
}

impl Days {
    pub(super) fn short_name(place: usize) -> String {
        Self::NAMES[place][..3].to_lowercase()
    }
}

impl Display for Days {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let places: Vec<usize> = self.places().collect();
        let runs = places.chunk_by(|day, next| day + 1 == *next).map(|run| {
            let names: Vec<String> = run.iter().copied().map(Self::short_name).collect();
            match &names[..] {
                [first, _, .., last] => format!("{first}-{last}"),
                few => few.join(","),
            }
        });
        f.write_str(&runs.collect::<Vec<_>>().join(","))
    }
}
