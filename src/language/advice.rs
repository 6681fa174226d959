//! Warnings about a rule that parses, but may not do what its writer hopes.

use std::fmt;

use serde::Serialize;

use super::misreading::misreading;
use super::parser::parse;
use super::print::{pattern_name, pattern_text, selector_text};
use super::state::State;
use super::times::WrittenDuration;
use super::tree::{Body, Condition, Rule, Window, without_repeats};
use crate::model::{Frequency, Millis, Pattern, Selector, text};

const SUGGESTED_WINDOW: Window =
    Window::Within(WrittenDuration { length: Millis::DAY, unit: Millis::HOUR });

#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Advice {
    pub message: String,
    /// The whole rule, changed as the message suggests.
    pub fix: Option<String>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        self.fix.iter().try_for_each(|fix| write!(f, " Try `{fix}`."))
    }
}

impl Advice {
    pub(super) fn new(message: String, fixed: Option<Rule>) -> Self {
        // A change can take a rule past the limits on length and depth.
        Self { message, fix: fixed.map(|rule| rule.to_string()).filter(|text| parse(text).is_ok()) }
    }
}

pub fn advice(rule: &Rule, frequency: Option<Frequency>, seen_types: &[&str]) -> Vec<Advice> {
    let mut advice: Vec<Advice> = unseen(rule, frequency, seen_types)
        .map(|(pattern, likely)| {
            let unseen = |hint: &str| {
                format!("No `{}` event has been seen so far. {hint}", pattern_text(&pattern))
            };
            let message = match &likely {
                Some(likely) => unseen(&format!("Did you mean `{}`?", pattern_text(likely))),
                None => misreading(&pattern)
                    .unwrap_or_else(|| unseen("That is fine if its sensor has yet to report.")),
            };
            Advice::new(
                message,
                likely.map(|likely| {
                    rule.with_patterns(|old| {
                        (pattern_text(old) == pattern_text(&pattern)).then(|| likely.clone())
                    })
                }),
            )
        })
        .collect();
    if let Body::After { trigger, condition } = &rule.body {
        advice.extend(match (trigger, frequency) {
            (Some(label), Some(frequency)) => {
                real_label(rule, label, condition, frequency, seen_types)
            }
            (Some(_), None) => no_window(rule),
            (None, _) => None,
        });
    }
    advice
}

/// Nothing when the list of types cannot tell.
pub(super) fn is_seen(pattern: &Pattern, seen_types: &[&str]) -> Option<bool> {
    match pattern {
        Pattern::Tag(_) | Pattern::ViolationOf(_) => None,
        _ => Some(seen_types.iter().any(|seen| pattern.matches_type(seen))),
    }
}

/// Each name or prefix that matches none of `seen_types`, with words on what was likely meant.
pub fn unseen_names(
    rule: &Rule,
    frequency: Option<Frequency>,
    seen_types: &[&str],
) -> Vec<(String, Option<String>)> {
    unseen(rule, frequency, seen_types)
        .map(|(pattern, likely)| {
            let likely = likely.map(|likely| format!("Did you mean `{}`?", pattern_text(&likely)));
            (pattern_text(&pattern), likely.or_else(|| misreading(&pattern)))
        })
        .collect()
}

fn unseen(
    rule: &Rule,
    frequency: Option<Frequency>,
    seen_types: &[&str],
) -> impl Iterator<Item = (Pattern, Option<Pattern>)> {
    let mut patterns = without_repeats(
        rule.named_selectors(frequency.is_some()).into_iter().map(|one| one.pattern),
    );
    // Either side of a state shows that its device is there, and the first is the one that is written.
    for side in patterns.clone() {
        if let (Pattern::Side(stem, own), true) = (written(&side), patterns.contains(&side)) {
            let opposite = Pattern::Side(stem.clone(), own.opposite());
            let other = patterns
                .iter()
                .position(|other| *written(other) == opposite)
                .map(|place| patterns.remove(place));
            if other.is_some_and(|other| is_seen(&other, seen_types) == Some(true)) {
                patterns.retain(|pattern| *pattern != side);
            }
        }
    }
    patterns.into_iter().filter_map(|pattern| {
        let name = match &pattern {
            Pattern::Prefix(prefix) => prefix.to_string(),
            other => pattern_name(other),
        };
        match &pattern {
            _ if is_seen(&pattern, seen_types)? => None,
            // Sentinel's own types are there when they are needed.
            _ if name.starts_with("contract:") => misreading(&pattern).map(|_| (pattern, None)),
            Pattern::AnyDevice(_) => Some((pattern, None)),
            _ => {
                let likely = likely_pattern(&pattern, &name, seen_types);
                Some((pattern, likely))
            }
        }
    })
}

fn written(pattern: &Pattern) -> &Pattern {
    if let Pattern::AnyDevice(inner) = pattern { inner } else { pattern }
}

fn likely_pattern(pattern: &Pattern, name: &str, seen_types: &[&str]) -> Option<Pattern> {
    if matches!(pattern, Pattern::Prefix(_)) {
        let families = seen_types.iter().filter_map(|seen| seen.get(..=seen.rfind(':')?));
        return text::closest(name, families).map(|family| Pattern::Prefix(family.into()));
    }
    let family = Pattern::Prefix(format!("{name}:").into());
    if is_seen(&family, seen_types)? {
        return Some(family);
    }
    let last_part = format!(":{name}");
    text::closest(name, seen_types.iter().copied())
        .or_else(|| seen_types.iter().copied().find(|seen| seen.ends_with(&last_part)))
        .map(Pattern::named)
}

fn no_window(rule: &Rule) -> Option<Advice> {
    let count = rule.terms().into_iter().find_map(|term| match term {
        Condition::Count(count, None) => Some(count),
        _ => None,
    })?;
    // A state has a note of its own.
    if count.at_least == 1 && State::of(&count.selector).is_some() {
        return None;
    }
    let message = format!(
        "`{count}` has no window, so once it has happened it counts for ever. Add WITHIN, TODAY or SINCE."
    );
    Some(Advice::new(message, Some(rule.with_terms(|term| term.apply_window(&SUGGESTED_WINDOW)))))
}

fn real_label(
    rule: &Rule,
    label: &Selector,
    condition: &Condition,
    frequency: Frequency,
    seen_types: &[&str],
) -> Option<Advice> {
    is_seen(&label.pattern, seen_types)?.then(|| {
        let message = format!(
            "`{}` really occurs, but here it is only a label: this contract is judged every {}. To judge each such event instead, remove the frequency.",
            selector_text(label),
            frequency.period()
        );
        Advice::new(message, Some(Rule { body: Body::After { trigger: None, condition: condition.clone() }, ..rule.clone() }))
    })
}
