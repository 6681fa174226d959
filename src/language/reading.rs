//! Reads a rule back as a plain English sentence.

use super::lexer::is_name_char;
use super::print::{offset_text, pattern_name};
use super::state::{Junction, State};
use super::times::{Days, TimeRange, WrittenDuration};
use super::tree::{Body, Condition, Count, Goal, Measure, MeasureKind, Rule, Scope, Window};
use crate::model::{Event, Frequency, Millis, Operator, Pattern, Selector, adjective, text};

const WEEKDAYS: Days = Days(0b001_1111);

/// When a condition is judged.
#[derive(Clone, Copy, PartialEq)]
enum Judged<'a> {
    AtTrigger,
    /// At the end of each such period.
    Every(&'a str),
    Always,
}

pub fn reading(rule: &Rule, frequency: Option<Frequency>) -> String {
    let body = match (&rule.body, frequency) {
        (Body::Expect { trigger, goal, within }, _) => deadline(trigger, goal, *within),
        (Body::NeverEvent(event), _) => format!("{} must never happen", noun(event)),
        (Body::Never(condition), _) => match condition {
            Condition::Group(Junction::And, _) => {
                format!("At all times, {}", clause(condition, false, Judged::Always))
            }
            _ => clause(condition, false, Judged::Always).replace("must not", "must never"),
        },
        (Body::After { trigger: Some(trigger), condition }, None) => {
            format!("{}, {}", whenever(trigger), clause(condition, true, Judged::AtTrigger))
        }
        (Body::After { condition, .. }, frequency) => {
            let period = frequency.map_or("period", Frequency::period);
            format!("Every {period}, {}", clause(condition, true, Judged::Every(period)))
        }
    };
    let scope = rule.scope.as_ref().map(|scope| match scope {
        Scope::Device => "For each device: ".to_owned(),
        Scope::Tag(tag) => format!("For each device tagged {}: ", name(tag)),
        Scope::Prefix(prefix) => format!("For each device that starts with “{prefix}”: "),
    });
    let guard = rule
        .guard
        .as_ref()
        .map(|guard| format!(" This applies only while {}.", fact(guard, true, Tense::Present)));
    let sentence = format!("{}{body}.{}", scope.unwrap_or_default(), guard.unwrap_or_default());
    // A name keeps its case, so only our own words take a capital.
    match ["the ", "a ", "an ", "it ", "either "].iter().any(|word| sentence.starts_with(word)) {
        true => sentence[..1].to_uppercase() + &sentence[1..],
        false => sentence,
    }
}

/// What one term asks for: "door must not be open for 5 minutes".
pub fn demand(term: &Condition, wanted: bool) -> String {
    clause(term, wanted, Judged::Always)
}

fn deadline(trigger: &Selector, goal: &Goal, within: WrittenDuration) -> String {
    let (whenever, length) = (whenever(trigger), length(within));
    match goal {
        Goal::Count(Count { at_least: 1, selector }) if selector == trigger => {
            format!("There must never be {length} without {}", noun(trigger))
        }
        Goal::Count(Count { at_least, selector }) => {
            let (goal, times) = (noun(selector), at_least_times(*at_least));
            format!("{whenever}, {goal} must follow{times} within {length}")
        }
        Goal::Group(..) => {
            format!("{whenever}, {} must follow within {length}", goals(goal))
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
            text::list(parts, if *junction == Junction::And { " and " } else { " or " })
        }
    }
}

/// Says that `condition` must be true, or false. A negation is carried down to the terms, because
/// "must not" beside each one reads better than "it must not be so that" before them all.
fn clause(condition: &Condition, wanted: bool, judged: Judged<'_>) -> String {
    let must = if wanted { "must" } else { "must not" };
    match condition {
        Condition::Not(inner) => clause(inner, !wanted, judged),
        Condition::Group(junction, parts) => {
            let clauses = parts.iter().map(|part| match clause(part, wanted, judged) {
                inner if is_group(part) => format!("({inner})"),
                inner => inner,
            });
            if (*junction == Junction::And) == wanted {
                text::list(clauses, ", and ")
            } else {
                format!("either {}", text::list(clauses, ", or "))
            }
        }
        Condition::Count(count, window) => counted(count, window.as_ref(), wanted, judged),
        Condition::During(range) => format!("the time {must} be {}", between(*range)),
        Condition::On(days) => format!("it {must} be {}", one_of(*days)),
        Condition::Now(state) => state_clause(state, wanted, ""),
        Condition::For(state, duration) => {
            state_clause(state, wanted, &format!(" for {}", length(*duration)))
        }
        Condition::Of(duration, state, window) => {
            let when = window.as_ref().map(|window| looking_back(window, judged));
            state_clause(
                state,
                wanted,
                &format!(" for {} in all{}", length(*duration), when.unwrap_or_default()),
            )
        }
        Condition::Measure(Measure { kind, name: own, comparison }, window) => {
            let measure = match kind {
                MeasureKind::Total => "total of",
                MeasureKind::Average => "average of",
                MeasureKind::Change => "change in",
            };
            let when = window.as_ref().map(|window| looking_back(window, judged));
            format!(
                "the {measure} {}{} {must} be {}",
                name(own),
                when.unwrap_or_default(),
                comparison.words()
            )
        }
        Condition::OnDays(selector, days, window) => {
            let when = window.as_ref().map(|window| looking_back(window, judged));
            format!(
                "{} {must} happen on {} or more{}",
                noun(selector),
                text::counted(days, "day"),
                when.unwrap_or_default()
            )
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

fn between(range: TimeRange) -> String {
    format!("between {} and {}", range.start, range.end)
}

fn one_of(days: Days) -> String {
    let names = days.places().map(|place| Days::NAMES[place]);
    if days == WEEKDAYS {
        "a weekday".to_owned()
    } else {
        format!("a {}", text::list(names, " or "))
    }
}

/// The two sides of "is" in a sentence about a state that has no parts.
fn subject_and_complement(state: &State) -> Option<(String, String)> {
    Some(match state {
        State::Named(named) => (name(&named.stem), adjective(&named.word)),
        State::Reading(own, test) => (name(own), test.words()),
        State::TwoReadings { left, operator, right, offset } => {
            (name(left), format!("{} {}{}", operator.words(), name(right), offset_text(*offset)))
        }
        State::During(range) => ("the time".to_owned(), between(*range)),
        State::On(days) => ("the day".to_owned(), one_of(*days)),
        State::Until { .. } | State::Not(_) | State::Group(..) => return None,
    })
}

fn state_clause(state: &State, wanted: bool, how_long: &str) -> String {
    let must = if wanted { "must" } else { "must not" };
    match (subject_and_complement(state), state) {
        (Some((subject, complement)), _) => format!("{subject} {must} be {complement}{how_long}"),
        (_, State::Not(inner)) if how_long.is_empty() => state_clause(inner, !wanted, ""),
        _ => format!("it {must} be true{how_long} that {}", fact(state, true, Tense::Present)),
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Tense {
    /// "is open".
    Present,
    /// "has been open".
    Perfect,
}

/// "door is open", or with `holds` false "door is not open".
pub fn fact(state: &State, holds: bool, tense: Tense) -> String {
    match state {
        State::Not(inner) => fact(inner, !holds, tense),
        State::Until { begin, end } => match (holds, tense) {
            (true, Tense::Present) => {
                format!("{} has happened with no {} since", noun(begin), noun(end))
            }
            (true, Tense::Perfect) => format!("{} has not followed {}", noun(end), noun(begin)),
            (false, _) => format!("{} has not happened since the last {}", noun(begin), noun(end)),
        },
        State::Group(junction, parts) => {
            let facts = parts.iter().map(|part| match fact(part, holds, tense) {
                inner if part.leaves().len() > 1 => format!("({inner})"),
                inner => inner,
            });
            text::list(facts, if (*junction == Junction::And) == holds { " and " } else { " or " })
        }
        leaf => {
            let (subject, complement) = subject_and_complement(leaf).unwrap_or_default();
            let verb = match (tense, holds) {
                (Tense::Present, true) => "is",
                (Tense::Present, false) => "is not",
                (Tense::Perfect, true) => "has been",
                (Tense::Perfect, false) => "has not been",
            };
            format!("{subject} {verb} {complement}")
        }
    }
}

fn counted(count: &Count, window: Option<&Window>, wanted: bool, judged: Judged<'_>) -> String {
    let event = noun(&count.selector);
    let whole_period = window.is_none() && judged != Judged::AtTrigger;
    let happen = if whole_period || judged == Judged::Always { "happen" } else { "have happened" };
    let demand = match (wanted, count.at_least) {
        (true, 1) if whole_period => "must happen at least once".to_owned(),
        (true, least) => format!("must {happen}{}", at_least_times(least)),
        (false, 1) => format!("must not {happen}"),
        (false, least) => format!("must not {happen} more than {}", times(least.saturating_sub(1))),
    };
    let when = match window {
        Some(window) => looking_back(window, judged),
        None if whole_period => String::new(),
        None if wanted => " at some time before".to_owned(),
        None => " at any time before".to_owned(),
    };
    format!("{event} {demand}{when}")
}

fn looking_back(window: &Window, judged: Judged<'_>) -> String {
    let calendar = |unit: &str| match judged {
        Judged::AtTrigger => format!(" earlier that {unit}"),
        Judged::Every(_) => format!(" that {unit}"),
        Judged::Always => format!(" in one calendar {unit}"),
    };
    match window {
        Window::Within(duration) => {
            let length = length(*duration);
            let length =
                length.strip_prefix("1 ").filter(|rest| !rest.contains(' ')).unwrap_or(&length);
            match judged {
                Judged::AtTrigger => format!(" in the {length} before"),
                Judged::Every(_) => format!(" in the {length} before the check"),
                Judged::Always => format!(" in the last {length}"),
            }
        }
        Window::Today => calendar("day"),
        Window::ThisWeek => calendar("week"),
        Window::ThisMonth => calendar("month"),
        Window::Since(selector) => {
            let last = noun(selector);
            let last = last.strip_prefix("an ").or(last.strip_prefix("a ")).unwrap_or(&last);
            format!(" since the last {last}")
        }
    }
}

fn whenever(trigger: &Selector) -> String {
    format!("Whenever {} happens{}", events(&trigger.pattern), with_value(trigger))
}

fn noun(selector: &Selector) -> String {
    events(&selector.pattern) + &with_value(selector)
}

fn name(name: &str) -> String {
    if name.chars().all(is_name_char) { name.to_owned() } else { format!("“{name}”") }
}

fn events(pattern: &Pattern) -> String {
    match pattern {
        Pattern::Type(own) if own == Event::VIOLATION => "a violation of any contract".to_owned(),
        Pattern::Type(own) => name(own),
        Pattern::Prefix(prefix) if prefix == "it:" => "an event from it".to_owned(),
        Pattern::Prefix(prefix) => format!("an event starting with “{prefix}”"),
        Pattern::Tag(tag) => format!("an event tagged {}", name(tag)),
        Pattern::ViolationOf(id) => format!("a violation of contract {id}"),
        Pattern::Side(..) | Pattern::AnyDevice(_) => name(&pattern_name(pattern)),
    }
}

fn with_value(selector: &Selector) -> String {
    let Some(test) = selector.comparison else { return String::new() };
    let is_bound = matches!(test.operator, Operator::AtLeast | Operator::AtMost | Operator::Equal);
    format!(" with a value {}{}", if is_bound { "of " } else { "" }, test.words())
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
