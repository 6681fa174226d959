//! Writes a rule as text that parses back to the same tree.

use std::fmt::{self, Display, Formatter};

use super::lexer::{Kind, is_name_char, needs_escape, word_kind};
use super::tree::{Condition, Count, Days, Goal, Junction, Rule, Window, WrittenDuration};
use crate::model::{Event, Pattern, Selector};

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
    }
}

impl Display for Rule {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::After { trigger: None, condition } => condition.fmt(f),
            Self::After { trigger: Some(trigger), condition } => {
                write!(f, "{} AFTER {condition}", selector_text(trigger))
            }
            Self::Expect { trigger, goal, within } => {
                write!(f, "{} EXPECT {goal} WITHIN {within}", selector_text(trigger))
            }
        }
    }
}

impl Condition {
    fn ends_in_window(&self) -> bool {
        match self {
            Self::Not(inner) => inner.ends_in_window(),
            other => matches!(other, Self::Count(_, Some(_))),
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
            Self::Not(inner) if matches!(**inner, Self::Group(..)) => write!(f, "NOT ({inner})"),
            Self::Not(inner) => write!(f, "NOT {inner}"),
            Self::Count(count, None) => count.fmt(f),
            Self::Count(count, Some(window)) => write!(f, "{count} {window}"),
            Self::During(range) => write!(f, "DURING {range}"),
            Self::On(days) => write!(f, "ON {days}"),
            Self::Kept(name) => write!(f, "KEPT {}", quoted(name)),
        }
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
