//! Warnings about a rule that parses, but may not do what its writer hopes.

use serde::Serialize;

use super::misreading::misreading;
use super::parser::parse;
use super::print::{pattern_text, selector_text};
use super::tree::{Condition, Rule, Window, WrittenDuration, without_repeats};
use crate::model::{Frequency, Millis, Pattern, Selector, text};

const SUGGESTED_WINDOW: Window =
    Window::Within(WrittenDuration { length: Millis::DAY, unit: Millis::HOUR });

#[derive(Debug, Clone, PartialEq, Serialize, utoipa::ToSchema)]
pub struct Advice {
    pub message: String,
    /// The whole rule, changed as the message suggests.
    pub fix: Option<String>,
}

impl Advice {
    fn new(message: String, fixed: Option<Rule>) -> Self {
        // A change can take a rule past the limits on length and depth.
        Self { message, fix: fixed.map(|rule| rule.to_string()).filter(|text| parse(text).is_ok()) }
    }
}

pub fn advice(rule: &Rule, frequency: Option<Frequency>, seen_types: &[&str]) -> Vec<Advice> {
    let mut advice: Vec<Advice> = unseen(rule, frequency, seen_types)
        .map(|(pattern, likely)| {
            let unseen = |hint: &str| {
                format!("No `{}` event has been seen so far. {hint}", pattern_text(pattern))
            };
            let message = match &likely {
                Some(likely) => unseen(&format!("Did you mean `{}`?", pattern_text(likely))),
                None => misreading(pattern)
                    .unwrap_or_else(|| unseen("That is fine if its sensor has yet to report.")),
            };
            Advice::new(message, likely.map(|likely| with_pattern(rule, pattern, &likely)))
        })
        .collect();
    if let Rule::After { trigger, condition } = rule {
        advice.extend(match (trigger, frequency) {
            (Some(label), Some(frequency)) => real_label(label, condition, frequency, seen_types),
            (Some(trigger), None) => no_window(trigger, condition),
            (None, _) => None,
        });
    }
    advice
}

/// Nothing when the list of types cannot tell.
fn is_seen(pattern: &Pattern, seen_types: &[&str]) -> Option<bool> {
    match pattern {
        Pattern::Type(name) => Some(seen_types.contains(&name.as_str())),
        Pattern::Prefix(start) => Some(seen_types.iter().any(|seen| seen.starts_with(&**start))),
        Pattern::Tag(_) | Pattern::ViolationOf(_) => None,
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
            (pattern_text(pattern), likely.or_else(|| misreading(pattern)))
        })
        .collect()
}

fn unseen<'a>(
    rule: &'a Rule,
    frequency: Option<Frequency>,
    seen_types: &[&str],
) -> impl Iterator<Item = (&'a Pattern, Option<Pattern>)> {
    let patterns = rule.selectors(frequency.is_some()).into_iter().map(|one| &one.pattern);
    without_repeats(patterns).into_iter().filter_map(|pattern| {
        let (Pattern::Type(name) | Pattern::Prefix(name)) = pattern else { return None };
        match name.starts_with("contract:") {
            _ if is_seen(pattern, seen_types)? => None,
            // Sentinel's own types are there when they are needed.
            true => misreading(pattern).map(|_| (pattern, None)),
            false => Some((pattern, likely_pattern(pattern, name, seen_types))),
        }
    })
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

fn with_pattern(rule: &Rule, old: &Pattern, new: &Pattern) -> Rule {
    let swap = |selector: &mut Selector| {
        if selector.pattern == *old {
            selector.pattern = new.clone();
        }
    };
    let mut rule = rule.clone();
    match &mut rule {
        Rule::Expect { trigger, goal, .. } => {
            swap(trigger);
            goal.visit_counts(&mut |count| swap(&mut count.selector));
        }
        Rule::After { trigger, condition } => {
            trigger.iter_mut().for_each(swap);
            condition.visit_counts(&mut |count, window| {
                swap(&mut count.selector);
                if let Some(Window::Since(selector)) = window {
                    swap(selector);
                }
            });
        }
    }
    rule
}

fn no_window(trigger: &Selector, condition: &Condition) -> Option<Advice> {
    let count = condition.terms().into_iter().find_map(|term| match term {
        Condition::Count(count, None) => Some(count),
        _ => None,
    })?;
    let message = format!(
        "`{count}` has no window, so once it has happened it counts for ever. Add WITHIN, TODAY or SINCE."
    );
    let mut condition = condition.clone();
    condition.apply_window(&SUGGESTED_WINDOW);
    Some(Advice::new(message, Some(Rule::After { trigger: Some(trigger.clone()), condition })))
}

fn real_label(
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
        Advice::new(message, Some(Rule::After { trigger: None, condition: condition.clone() }))
    })
}
