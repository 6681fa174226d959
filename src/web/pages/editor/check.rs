//! What the editor says about the rule as it stands.

use crate::engine::Definition;
use crate::language::{self, Advice, Rule};
use crate::model::{ContractSpec, Invalid, text};

#[derive(Default)]
pub struct Check {
    /// The rule's text before, at and after the place at fault.
    pub marked: Option<[String; 3]>,
    pub error: Option<String>,
    pub fixes: Vec<String>,
    pub reading: Option<String>,
    pub advice: Vec<Advice>,
    /// The rule, when it can be judged.
    pub rule: Option<Rule>,
}

impl Check {
    /// `typed` is the rule untrimmed, so that the mark lies under the right characters.
    pub fn of(
        typed: &str,
        spec: Result<ContractSpec, Invalid>,
        seen_types: &[&str],
        others: &[std::sync::Arc<Definition>],
    ) -> Self {
        if typed.trim().is_empty() {
            return Self::default();
        }
        if let Err(error) = language::parse(typed) {
            let places = [0..error.span.start, error.span.clone(), error.span.end..typed.len()];
            let marked = places.map(|place| typed.get(place).unwrap_or_default().to_owned());
            return Self { marked: Some(marked), ..Self::refused(error.message, error.fixes) };
        }
        let (spec, rule) = match spec.and_then(language::parse_contract) {
            Ok(parsed) => parsed,
            Err(refusal) => return Self::refused(refusal.message, Vec::new()),
        };
        let names = || others.iter().map(|other| other.spec.name.as_str());
        let mut kept_names = rule.kept_names().into_iter();
        if let Some(unknown) = kept_names.find(|name| names().all(|known| known != *name)) {
            let likely = text::closest(unknown, names());
            let fixes = likely.map(|likely| language::rename_kept(typed, unknown, likely));
            let message = format!("No contract is named `{unknown}`.");
            return Self::refused(message, fixes.into_iter().collect());
        }
        Self {
            reading: Some(language::reading(&rule, spec.frequency)),
            advice: language::advice(&rule, spec.frequency, seen_types),
            rule: Some(rule),
            ..Self::default()
        }
    }

    fn refused(message: String, fixes: Vec<String>) -> Self {
        Self { error: Some(message), fixes, ..Self::default() }
    }
}
