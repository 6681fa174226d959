//! A rule together with the other fields of its contract.

use super::lexer::{self, Keyword, Kind};
use super::parser::{parse, parse_selector};
use super::print::{pattern_name, quoted, selector_text};
use super::tree::Rule;
use crate::model::{ContractSpec, Invalid, Pattern, Selector, text};

/// Tidies a contract, parses its rule, and checks that against `trigger_event` and `frequency`.
pub fn parse_contract(spec: ContractSpec) -> Result<(ContractSpec, Rule), Invalid> {
    let spec = spec.tidied()?;
    let rule = parse(&spec.conditions)?;
    let on_frequency = |message: &str| Err(Invalid::field("frequency", message));
    match (&spec.trigger_event, spec.frequency, &rule) {
        (Some(_), Some(_), _) => on_frequency(
            "A contract has a `trigger_event` or a `frequency`, not both. Remove `frequency` to judge each trigger, or `trigger_event` to judge on a schedule.",
        ),
        (None, Some(_), Rule::Expect { .. }) => on_frequency(
            "An EXPECT rule is judged at its deadline, so it cannot have a `frequency`. Remove `frequency`, or write the rule with AFTER.",
        ),
        (None, None, Rule::After { trigger: None, .. }) => on_frequency(
            "This contract has neither a trigger nor a `frequency`, so it would never be judged. Start the rule with an event's name and AFTER, or set `frequency` to hourly, daily, weekly or monthly.",
        ),
        (Some(given), None, _) => check_trigger(given, &rule, &spec.conditions),
        (None, _, _) => Ok(()),
    }?;
    Ok((spec, rule))
}

fn check_trigger(given: &str, rule: &Rule, conditions: &str) -> Result<(), Invalid> {
    let parsed = parse_selector(given).unwrap_or_else(|_| Selector::from(Pattern::named(given)));
    let shown = text::shorten(given, 100);
    let refusal = |field, message, suggestion| {
        Err(Invalid { suggestions: vec![suggestion], ..Invalid::field(field, message) })
    };
    match rule.trigger() {
        Some(own) if *own == parsed || pattern_name(&own.pattern) == given => Ok(()),
        Some(own) => {
            let own = selector_text(own);
            let message = format!(
                "`trigger_event` is `{shown}`, but the rule's trigger is `{own}`. Make them the same, or leave `trigger_event` out."
            );
            refusal("trigger_event", message, own)
        }
        None => {
            let fix = format!("{} AFTER {conditions}", selector_text(&parsed));
            let message = format!(
                "`trigger_event` is `{shown}`, but the rule has no trigger. Did you mean `{fix}`?"
            );
            refusal("conditions", message, fix)
        }
    }
}

/// Points each `KEPT "old"` at `new`, and leaves the rest of the text as it was typed.
pub fn rename_kept(text: &str, old: &str, new: &str) -> String {
    let (mut renamed, mut done) = (String::new(), 0);
    for pair in lexer::tokens(text).windows(2) {
        let name = pair[1];
        let is_kept = pair[0].is(Keyword::Kept) && name.kind == Kind::Quoted;
        if is_kept && text::normalise(&name.content()) == old {
            renamed.extend([&text[done..name.start], &quoted(new)]);
            done = name.end();
        }
    }
    renamed + &text[done..]
}
