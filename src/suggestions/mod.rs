//! Contracts worth having, going by the kinds of device and by what history shows to be usual.

mod kinds;
mod survey;
#[cfg(test)]
mod tests;
mod usual;

use std::sync::Arc;

pub use self::survey::Survey;
use crate::engine::Definition;
use crate::model::{ContractSpec, Event, Millis};

/// How much history is looked at.
pub const SPAN: Millis = Millis::DAY.times(30);

#[derive(Debug, Clone, PartialEq)]
pub struct Suggestion {
    /// What it is about, which stays the same as its figures move.
    pub key: String,
    pub contract: ContractSpec,
    pub why: String,
}

/// Those from the kinds of device come first, and then those with the most evidence. None is about
/// what one of `contracts` already reads. `promised` are events that devices say they will give.
pub fn suggest(
    survey: &Survey,
    promised: &[Event],
    contracts: &[Arc<Definition>],
) -> Vec<Suggestion> {
    let reads = |contract: &Definition, event: &Event| {
        contract.rule.named_selectors(false).iter().any(|one| one.pattern.matches(event))
    };
    let mut suggestions = Vec::new();
    let mut taken: Vec<Arc<Definition>> = contracts.to_vec();
    for (suggestion, example) in kinds::suggest(survey, promised) {
        let covers = |one: &Arc<Definition>| {
            one.rule.scope.is_some()
                && one.rule.trigger().is_some() == suggestion.contract.conditions.contains("EXPECT")
                && reads(one, example)
        };
        if !contracts.iter().any(covers)
            && let Ok(definition) = Definition::parse(0, suggestion.contract.clone())
        {
            taken.push(Arc::new(definition));
            suggestions.push(suggestion);
        }
    }
    // That a device says anything at all tells nothing of what it says.
    let selectors = taken.iter().flat_map(|one| one.rule.named_selectors(false));
    let watched: Vec<_> = selectors.filter(|one| !kinds::is_any_event(&one.pattern)).collect();
    let is_new = |example: &Event| !watched.iter().any(|one| one.pattern.matches(example));
    let usual = usual::suggest(survey).into_iter().filter(|(_, example)| is_new(example));
    suggestions.extend(usual.map(|(suggestion, _)| suggestion));
    // An event's name may be one that no contract can be named after.
    suggestions.retain(|one| Definition::parse(0, one.contract.clone()).is_ok());
    suggestions
}
