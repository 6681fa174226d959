//! Reads a rule back as a plain English sentence.

use super::lexer::is_name_char;
use super::tree::{Condition, Count, Days, Goal, Junction, Rule, Window, WrittenDuration};
use crate::model::{ClockRange, Event, Frequency, Millis, Operator, Pattern, Selector, text};

const WEEKDAYS: Days = Days(0b001_1111);

pub fn reading(rule: &Rule, frequency: Option<Frequency>) -> String {
    match (rule, frequency) {
        (Rule::Expect { trigger, goal, within }, _) => deadline(trigger, goal, *within),
        (Rule::After { trigger: Some(trigger), condition }, None) => {
            format!("{}, {}.", whenever(trigger), clause(condition, true, None))
        }
        (Rule::After { condition, .. }, frequency) => {
            let period = frequency.map_or("period", Frequency::period);
            format!("Every {period}, {}.", clause(condition, true, Some(period)))
        }
    }
}

fn deadline(trigger: &Selector, goal: &Goal, within: WrittenDuration) -> String {
    let (whenever, length) = (whenever(trigger), length(within));
    match goal {
        Goal::Count(Count { at_least: 1, selector }) if selector == trigger => {
            format!("There must never be {length} without {}.", noun(trigger))
        }
        Goal::Count(Count { at_least, selector }) => {
            let (goal, times) = (noun(selector), at_least_times(*at_least));
            format!("{whenever}, {goal} must follow{times} within {length}.")
        }
        Goal::Group(..) => {
            format!("{whenever}, {} must follow within {length}.", goals(goal))
        }
    }
}

fn goals(goal: &Goal) -> String {
    match goal {
        Goal::Count(count) => noun(&count.selector) + &at_least_times(count.at_least),
        Goal::Group(junction, parts) => {
            let parts = parts.iter().map(|part| match part {
                Goal::Group(..) => format!("({})", goals(part)),
                Goal::Count(_) => goals(part),
            });
            list(parts.collect(), if *junction == Junction::And { " and " } else { " or " })
        }
    }
}

/// Says that `condition` must be true, or false. A negation is carried down to the terms, because
/// "must not" beside each one reads better than "it must not be so that" before them all.
///
/// `period` is an open contract's.
fn clause(condition: &Condition, wanted: bool, period: Option<&str>) -> String {
    let must = if wanted { "must" } else { "must not" };
    match condition {
        Condition::Not(inner) => clause(inner, !wanted, period),
        Condition::Group(junction, parts) => {
            let clauses = parts.iter().map(|part| match clause(part, wanted, period) {
                inner if is_group(part) => format!("({inner})"),
                inner => inner,
            });
            if (*junction == Junction::And) == wanted {
                list(clauses.collect(), ", and ")
            } else {
                format!("either {}", list(clauses.collect(), ", or "))
            }
        }
        Condition::Count(count, window) => counted(count, window.as_ref(), wanted, period),
        Condition::During(range) => {
            let (start, end) = (ClockRange::clock(range.start), ClockRange::clock(range.end));
            format!("the time {must} be between {start} and {end}")
        }
        Condition::On(WEEKDAYS) => format!("it {must} be a weekday"),
        Condition::On(days) => {
            let names = days.places().map(|place| Days::NAMES[place].to_owned());
            format!("it {must} be a {}", list(names.collect(), " or "))
        }
        Condition::Kept(name) if wanted => format!("the contract “{name}” must be kept"),
        Condition::Kept(name) => format!("the contract “{name}” must be violated"),
    }
}

fn is_group(condition: &Condition) -> bool {
    match condition {
        Condition::Not(inner) => is_group(inner),
        other => matches!(other, Condition::Group(..)),
    }
}

fn counted(count: &Count, window: Option<&Window>, wanted: bool, period: Option<&str>) -> String {
    let event = noun(&count.selector);
    let whole_period = window.is_none() && period.is_some();
    let happen = if whole_period { "happen" } else { "have happened" };
    let demand = match (wanted, count.at_least) {
        (true, 1) if whole_period => "must happen at least once".to_owned(),
        (true, least) => format!("must {happen}{}", at_least_times(least)),
        (false, 1) => format!("must not {happen}"),
        (false, least) => format!("must not {happen} more than {}", times(least.saturating_sub(1))),
    };
    let when = match (window, period) {
        (None, Some(_)) => String::new(),
        (None, None) if wanted => " at some time before".to_owned(),
        (None, None) => " at any time before".to_owned(),
        (Some(Window::Within(duration)), _) => {
            let length = length(*duration);
            let length =
                length.strip_prefix("1 ").filter(|rest| !rest.contains(' ')).unwrap_or(&length);
            format!(" in the {length} before{}", if period.is_some() { " the check" } else { "" })
        }
        (Some(Window::Today), None) => " earlier that day".to_owned(),
        (Some(Window::Today), Some(_)) => " that day".to_owned(),
        (Some(Window::Since(selector)), _) => {
            let last = noun(selector);
            format!(
                " since the last {}",
                last.strip_prefix("an ").or(last.strip_prefix("a ")).unwrap_or(&last)
            )
        }
    };
    format!("{event} {demand}{when}")
}

fn whenever(trigger: &Selector) -> String {
    format!("Whenever {} happens{}", events(&trigger.pattern), with_value(trigger))
}

fn noun(selector: &Selector) -> String {
    events(&selector.pattern) + &with_value(selector)
}

fn events(pattern: &Pattern) -> String {
    let name = |name: &str| {
        if name.chars().all(is_name_char) { name.to_owned() } else { format!("“{name}”") }
    };
    match pattern {
        Pattern::Type(own) if own == Event::VIOLATION => "a violation of any contract".to_owned(),
        Pattern::Type(own) => name(own),
        Pattern::Prefix(prefix) => format!("an event starting with “{prefix}”"),
        Pattern::Tag(tag) => format!("an event tagged {}", name(tag)),
        Pattern::ViolationOf(id) => format!("a violation of contract {id}"),
    }
}

fn with_value(selector: &Selector) -> String {
    let Some(test) = selector.comparison else { return String::new() };
    let relation = match test.operator {
        Operator::Above => "above",
        Operator::AtLeast => "of at least",
        Operator::Below => "below",
        Operator::AtMost => "of at most",
        Operator::Equal => "of exactly",
        Operator::NotEqual => "other than",
    };
    format!(" with a value {relation} {}", test.number)
}

fn times(count: u32) -> String {
    match count {
        1 => "once".to_owned(),
        2 => "twice".to_owned(),
        _ => format!("{count} times"),
    }
}

fn at_least_times(count: u32) -> String {
    if count == 1 { String::new() } else { format!(" at least {}", times(count)) }
}

/// In the unit that it was written in, unless the number would be too large to picture.
fn length(duration: WrittenDuration) -> String {
    let (number, symbol) = duration.in_unit();
    let unit = match symbol {
        "w" => "week",
        "d" => "day",
        "h" => "hour",
        _ if number > 120 && duration.length >= Millis::MINUTE => return duration.length.spoken(),
        "m" => "minute",
        "s" => "second",
        _ => "millisecond",
    };
    text::counted(number, unit)
}

/// "a, b and c".
fn list(mut items: Vec<String>, last_separator: &str) -> String {
    let last = items.pop().unwrap_or_default();
    if items.is_empty() { last } else { [items.join(", "), last].join(last_separator) }
}
