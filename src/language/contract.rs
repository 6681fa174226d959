//! A rule together with the other fields of its contract.

use super::lexer::{self, Keyword, Kind};
use super::parser::{parse, parse_selector};
use super::print::{pattern_name, quoted, selector_text};
use super::tree::{Body, Condition, Rule, Window};
use crate::model::{ContractSpec, Invalid, Pattern, Selector, text};

/// Tidies a contract, parses its rule, and checks that against `trigger_event` and `frequency`.
pub fn parse_contract(spec: ContractSpec) -> Result<(ContractSpec, Rule), Invalid> {
    let spec = spec.tidied()?;
    let rule = parse(&spec.conditions)?;
    let on_frequency = |message: &str| Err(Invalid::field("frequency", message));
    match (&spec.trigger_event, spec.frequency, &rule.body) {
        (Some(_), Some(_), _) => on_frequency(
            "A contract has a `trigger_event` or a `frequency`, not both. Remove `frequency` to judge each trigger, or `trigger_event` to judge on a schedule.",
        ),
        (None, Some(_), Body::Never(_) | Body::NeverEvent(_)) => on_frequency(
            "A NEVER rule is watched at all times, so it cannot have a `frequency`. Remove `frequency`, or write NOT in place of NEVER to judge on a schedule.",
        ),
        (Some(_), None, Body::Never(_)) => Err(Invalid::field(
            "trigger_event",
            "This NEVER rule is watched at all times, so it has no trigger. Leave `trigger_event` out.",
        )),
        (None, Some(_), Body::Expect { .. }) => on_frequency(
            "An EXPECT rule is judged at its deadline, so it cannot have a `frequency`. Remove `frequency`, or write the rule with AFTER.",
        ),
        (None, None, Body::After { trigger: None, .. }) => on_frequency(
            "This contract has neither a trigger nor a `frequency`, so it would never be judged. Start the rule with NEVER, or with an event's name and AFTER, or set `frequency` to hourly, daily, weekly or monthly.",
        ),
        (Some(given), None, _) => check_trigger(given, &rule, &spec.conditions),
        (None, _, _) => Ok(()),
    }?;
    if spec.frequency.is_none() {
        check_windows(&rule)?;
    }
    Ok((spec, rule))
}

/// Only an open contract has a period to stand in for a window.
fn check_windows(rule: &Rule) -> Result<(), Invalid> {
    let lacks = |term: &Condition| {
        matches!(
            term,
            Condition::Of(.., None) | Condition::Measure(_, None) | Condition::OnDays(.., None)
        )
    };
    let Some(term) = rule.terms().into_iter().find(|term| lacks(term)) else { return Ok(()) };
    let fix = rule.with_terms(|term| {
        if lacks(term) {
            term.apply_window(&Window::Today);
        }
    });
    let message = format!(
        "`{term}` needs a window: WITHIN, TODAY, THIS WEEK, THIS MONTH or SINCE. Did you mean `{fix}`?"
    );
    Err(Invalid { suggestions: vec![fix.to_string()], ..Invalid::field("conditions", message) })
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
