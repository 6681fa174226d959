//! Whether a number has moved enough to be an event.

use crate::model::{Event, Selector};

/// However small, a step across one of the limits that rules have `tested` must be seen.
pub fn is_worth_an_event(event: &Event, before: f64, least: f64, tested: &[Selector]) -> bool {
    let crosses = |rule: &Selector| {
        rule.comparison.is_some_and(|test| test.holds(event.value) != test.holds(Some(before)))
            && rule.pattern.matches(event)
    };
    // The allowance lets 0.3 - 0.2 count as 0.1.
    event.value.is_none_or(|now| (now - before).abs() >= least * (1.0 - 1e-9))
        || tested.iter().any(crosses)
}
