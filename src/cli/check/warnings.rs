//! Why a clean result may mean nothing: a rule can hardly be broken by events that it never sees.

use foldhash::{HashMap, HashSet};
use unicode_normalization::UnicodeNormalization;

use crate::language::{self, Rule};
use crate::model::{ContractId, ContractSpec, Event, Pattern, text};

const MOST_NOTES: usize = 10;

pub fn notes(contracts: &[(ContractSpec, Rule)], events: &[Event]) -> Vec<String> {
    if contracts.is_empty() || events.is_empty() {
        let lacking = if events.is_empty() { "events" } else { "contracts" };
        return vec![format!("There are no {lacking}, so nothing is judged.")];
    }
    let (mut types, mut tags) = (HashSet::default(), HashSet::default());
    for event in events {
        types.insert(event.event_type.as_str());
        tags.extend(event.tags.iter().map(|tag| tag.as_str()));
    }
    tags.extend(Event::VIOLATION_TAGS);
    let mut types: Vec<&str> = types.into_iter().collect();
    types.sort_unstable();
    let mut spellings: HashMap<String, Vec<&str>> = HashMap::default();
    types.iter().for_each(|name| spellings.entry(folded(name)).or_default().push(name));
    let notes = contracts.iter().flat_map(|(spec, rule)| {
        let names = language::unseen_names(rule, spec.frequency, &types).into_iter();
        let selectors = rule.selectors(spec.frequency.is_some()).into_iter();
        let others = selectors.filter_map(|selector| match &selector.pattern {
            Pattern::Tag(tag) if !tags.contains(tag.as_str()) => {
                let likely = text::closest(tag, tags.iter().copied());
                Some(unseen(&format!("#{tag}"), likely.map(|likely| format!("Did you mean `#{likely}`?"))))
            }
            Pattern::Type(name) if types.binary_search(&name.as_str()).is_ok() => {
                let other = spellings.get(&folded(name))?.iter().find(|other| **other != name)?;
                Some(format!("`{name}`, so the log's `{other}` does not count. Spell them alike if it should."))
            }
            Pattern::ViolationOf(id) => Some(numbered(*id, contracts)),
            _ => None,
        });
        let warnings = names.map(|(name, cure)| unseen(&name, cure)).chain(others);
        warnings.map(|warning| format!("\"{}\" names {warning}", spec.name))
    });
    notes.take(MOST_NOTES).collect()
}

fn unseen(name: &str, cure: Option<String>) -> String {
    let cure = cure.map(|cure| format!(" {cure}")).unwrap_or_default();
    format!("`{name}`, which is not in the log.{cure}")
}

/// What is left of a name whichever way it was typed.
fn folded(name: &str) -> String {
    name.nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// The id may have been written for an appliance, which has its own numbering.
fn numbered(id: ContractId, contracts: &[(ContractSpec, Rule)]) -> String {
    let named = contracts.iter().zip(1..).find(|(_, number)| *number == id);
    let meant =
        named.map_or("none of them".to_owned(), |((spec, _), _)| format!("\"{}\"", spec.name));
    format!("contract {id}. Here they are numbered in the file's order, so that is {meant}.")
}
