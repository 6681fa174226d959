//! Names that the grammar allows, but that were most likely meant as something else.

use super::lexer::is_digits;
use super::parser::times;
use super::print::pattern_text;
use super::tree::Rule;
use crate::model::{ClockRange, Event, Pattern};

/// A sentence or two on each such name in the rule.
pub fn misreadings(rule: &Rule) -> Vec<String> {
    let selectors = rule.named_selectors(false).into_iter();
    selectors.filter_map(|selector| misreading(&selector.pattern)).collect()
}

pub(super) fn misreading(pattern: &Pattern) -> Option<String> {
    let Pattern::Type(name) = pattern else { return None };
    Some(format!("`{}` is read as an event's name. {}", pattern_text(pattern), hint(name)?))
}

fn hint(name: &str) -> Option<String> {
    let is_clock = ClockRange::parse_clock(name).is_some() || name.eq_ignore_ascii_case("midnight");
    let counted = name.split_once(['x', 'X']).filter(|(count, _)| is_digits(count));
    let counted = counted.filter(|(_, rest)| rest.starts_with(char::is_alphabetic));
    Some(if times::time_range(name).is_some() {
        format!("For those hours, write `DURING {name}`.")
    } else if is_clock {
        "For the time of day use DURING, as in `DURING 22:00-06:00`, or TODAY.".to_owned()
    } else if times::days(name).is_some() {
        "Days follow ON, with commas between them, as in `ON sat,sun`.".to_owned()
    } else if times::duration(name).is_some() {
        "A duration follows WITHIN in one piece, as in `WITHIN 1h30m`.".to_owned()
    } else if let Some((count, rest)) = counted {
        format!("A count has a space after it: `{count}x {rest}`.")
    } else if name.strip_prefix(Event::VIOLATION).is_some_and(|rest| !rest.is_empty()) {
        format!("One contract's violations go by its id, as in `{}:7`.", Event::VIOLATION)
    } else if name.ends_with('*') || name.starts_with('#') {
        "The `*` of a prefix and the `#` of a tag go outside the quotes.".to_owned()
    } else if name.ends_with('.') {
        "Leave out the full stop, unless the name has one.".to_owned()
    } else {
        return None;
    })
}
