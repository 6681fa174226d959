//! Tells the readings whose commit may wait: those that no contract would miss.

use std::sync::Arc;

use foldhash::HashMap;
use smol_str::SmolStr;

use crate::engine::Definition;
use crate::model::{Comparison, Event, Pattern, Selector, Side, stem_and_word};

#[derive(Default)]
pub struct Routine {
    counted: Vec<Selector>,
    limits: Vec<Selector>,
    /// Those of the two that select by tag. Every match of one matters.
    tagged: Vec<Selector>,
    types: HashMap<SmolStr, Reading>,
}

/// What the rules make of one event type.
struct Reading {
    is_state: bool,
    counted: Vec<Option<Comparison>>,
    limits: Vec<Comparison>,
    last: Option<f64>,
}

impl Routine {
    pub fn under(contracts: &[Arc<Definition>]) -> Self {
        let rules = || contracts.iter().filter(|one| one.spec.enabled).map(|one| &one.rule);
        let counted: Vec<_> = rules().flat_map(|rule| rule.counted_selectors()).collect();
        let limits: Vec<_> = rules().flat_map(|rule| rule.comparisons()).collect();
        let tagged =
            counted.iter().chain(&limits).filter(|one| matches!(one.pattern, Pattern::Tag(_)));
        Self { tagged: tagged.cloned().collect(), counted, limits, types: HashMap::default() }
    }

    /// It must see every event with a value, in order, to know when one crosses a limit.
    pub fn takes(&mut self, event: &Event) -> bool {
        let (name, Some(value)) = (&event.event_type, event.value) else { return false };
        let tests = |all: &[Selector]| {
            Vec::from_iter(
                all.iter().filter(|one| one.pattern.matches_type(name)).map(|one| one.comparison),
            )
        };
        let reading = self.types.entry(name.clone()).or_insert_with(|| Reading {
            is_state: stem_and_word(name).is_some_and(|(_, word)| Side::of(word).is_some()),
            counted: tests(&self.counted),
            limits: tests(&self.limits).into_iter().flatten().collect(),
            last: None,
        });
        let before = reading.last.replace(value);
        let crosses = |limit: &Comparison| {
            before.is_none() || limit.holds(before) != limit.holds(event.value)
        };
        !(reading.is_state
            || event.key.is_some()
            || event.has_tag(Event::NOTIFICATION_TAG)
            || reading.counted.iter().any(|test| test.is_none_or(|test| test.holds(event.value)))
            || reading.limits.iter().any(crosses)
            || self.tagged.iter().any(|one| one.pattern.matches(event)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{ContractSpec, Time};

    #[test]
    fn only_a_reading_that_no_rule_would_miss_is_routine() {
        let rules = [
            "FOR EACH device, NEVER it:temp > 30 FOR 1h",
            "NEVER TOTAL water > 500 TODAY",
            "tv AFTER 2x power > 100 TODAY",
            "NEVER in:c > out:c",
        ];
        let parse = |rule| Arc::new(Definition::parse(1, ContractSpec::new("A", rule)).unwrap());
        let mut routine = Routine::under(&rules.map(parse));
        for (name, value, is_routine) in [
            ("humidity", Some(50.0), true),
            ("pill", None, false),
            ("door:open", Some(1.0), false),
            ("a:temp", Some(20.0), false),
            ("a:temp", Some(21.0), true),
            ("a:temp", Some(31.0), false),
            ("a:temp", Some(32.0), true),
            ("water", Some(1.0), false),
            ("power", Some(5.0), false),
            ("power", Some(6.0), true),
            ("power", Some(101.0), false),
            ("power", Some(102.0), false),
            ("out:c", Some(1.0), false),
        ] {
            assert_eq!(
                routine.takes(&Event { value, ..Event::new(name, Time(0)) }),
                is_routine,
                "{name} {value:?}"
            );
        }
    }
}
