//! What is worth drawing of a rule, or of one event type.

use smol_str::SmolStr;

use crate::language::{Body, Condition, MeasureKind, NamedState, Rule, State};
use crate::model::{Comparison, Event, Pattern, Selector};

const MOST_SUBJECTS: usize = 5;

#[derive(Debug, Clone, PartialEq)]
pub enum Subject {
    /// An event type's values, with the limits that the rule puts on them.
    Reading(SmolStr, Vec<Comparison>),
    State(NamedState),
    Events(Selector),
}

impl Subject {
    /// Going by its latest event.
    pub fn of_type(latest: &Event) -> Self {
        let name = &latest.event_type;
        match NamedState::new(name) {
            Some(state) => Self::State(state),
            None if latest.value.is_some() => Self::Reading(name.clone(), Vec::new()),
            None => Self::Events(Pattern::Type(name.clone()).into()),
        }
    }

    /// With `FOR EACH` and no `device`, only when any device's events came.
    pub fn of_rule(rule: &Rule, is_open: bool, device: Option<&str>) -> Vec<Self> {
        let rule = &device
            .filter(|_| rule.scope.is_some())
            .map_or(rule.clone(), |device| rule.for_device(device));
        let mut limits = rule.comparisons();
        let mut measured: Vec<&SmolStr> = Vec::new();
        for term in rule.terms() {
            if let Condition::Measure(measure, _) = term {
                measured.push(&measure.name);
                let comparison =
                    (measure.kind == MeasureKind::Average).then_some(measure.comparison);
                limits.push(Selector { pattern: Pattern::Type(measure.name.clone()), comparison });
            }
        }
        let mut states = Vec::new();
        for state in rule.states() {
            match state {
                State::Named(named) => states.push(named.clone()),
                State::TwoReadings { left, right, .. } => measured.extend([left, right]),
                _ => {}
            }
        }
        if let Body::Expect { trigger, .. } = &rule.body
            && let Some(State::Named(named)) = State::of(trigger)
        {
            states.push(named);
        }
        let subject = |selector: Selector| {
            let is_about = |state: &&NamedState| {
                [state.beginnings(), state.ends()].iter().any(|side| match &selector.pattern {
                    Pattern::Type(name) => side.pattern.matches_type(name),
                    other => *other == side.pattern,
                })
            };
            let mut own: Vec<Comparison> = limits
                .iter()
                .filter(|one| one.pattern == selector.pattern)
                .filter_map(|one| one.comparison)
                .collect();
            own.dedup_by_key(|limit| limit.number);
            match (&selector.pattern, states.iter().find(is_about)) {
                (Pattern::Type(name), _) if !own.is_empty() || measured.contains(&name) => {
                    Self::Reading(name.clone(), own)
                }
                (_, Some(state)) => Self::State(state.clone()),
                _ => Self::Events(selector),
            }
        };
        let mut subjects = Vec::new();
        for subject in rule.named_selectors(is_open).into_iter().map(subject) {
            if subjects.len() < MOST_SUBJECTS && !subjects.contains(&subject) {
                subjects.push(subject);
            }
        }
        subjects
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::language::{parse, selector_text};

    #[test]
    fn a_rule_is_drawn_as_its_readings_its_states_and_its_other_events() {
        for (rule, drawn) in [
            ("door:open EXPECT door:closed WITHIN 5m", "state door:open"),
            ("t:c > -15 EXPECT t:c <= -15 WITHIN 5m", "t:c [-15.0]"),
            ("NEVER t:c < 5 OR t:c > 30", "t:c [5.0, 30.0]"),
            ("NEVER TOTAL water > 500 TODAY WHILE away:on", "water [], state away:on"),
            ("FOR EACH device, NEVER it:battery < 15", "hall:battery [15.0]"),
            ("game AFTER #sport TODAY", "game, #sport"),
        ] {
            let words = Subject::of_rule(&parse(rule).unwrap(), false, Some("hall"))
                .into_iter()
                .map(|subject| match subject {
                    Subject::Reading(name, limits) => format!(
                        "{name} {:?}",
                        Vec::from_iter(limits.iter().map(|limit| limit.number))
                    ),
                    Subject::State(state) => format!("state {}", state.name()),
                    Subject::Events(selector) => selector_text(&selector),
                });
            assert_eq!(Vec::from_iter(words).join(", "), drawn);
        }
    }
}
