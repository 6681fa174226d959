//! The sentence builder, whose fields write a rule and can be filled from one.

use crate::language::{self, Condition, Count, Goal, Rule, Window};
use crate::model::{ClockRange, Frequency, Pattern};
use crate::web::pages::kit::Form;

/// The builder's rows of required events. Each row's fields end in its number.
pub const ROWS: [&str; 3] = ["1", "2", "3"];

/// A rule's text, and the name of its frequency or nothing.
#[derive(Debug, PartialEq)]
pub struct Written {
    pub rule: String,
    pub frequency: String,
}

/// Nothing until the sentence is whole. Typos are written as typed, for the parser to point at.
pub fn write(form: &Form) -> Option<Written> {
    let trigger = || form.filled("when").map(selector);
    let (rule, frequency) = match form.get("shape") {
        "when" => (format!("{} AFTER {}", trigger()?, requirement(form)?), ""),
        "every" => (joined(terms(form, false), form.get("join"))?, form.get("period")),
        "expect" => {
            let goal = count(form.get("goal_count"), form.filled("goal")?);
            (format!("{} EXPECT {goal} WITHIN {}", trigger()?, form.filled("deadline")?), "")
        }
        _ => return None,
    };
    Some(Written { rule, frequency: frequency.to_owned() })
}

fn selector(typed: &str) -> String {
    let parsed = language::parse_selector(typed).unwrap_or_else(|_| Pattern::named(typed).into());
    language::selector_text(&parsed)
}

fn count(number: &str, event: &str) -> String {
    match number.trim() {
        "" | "1" => selector(event),
        number => format!("{number}x {}", selector(event)),
    }
}

struct Part {
    text: String,
    /// Whether it needs parentheses beside another part.
    compound: bool,
}

fn joined(parts: Vec<Part>, junction: &str) -> Option<String> {
    let several = parts.len() > 1;
    let enclosed =
        |Part { text, compound }| if several && compound { format!("({text})") } else { text };
    let texts: Vec<String> = parts.into_iter().map(enclosed).collect();
    (!texts.is_empty()).then(|| texts.join(if junction == "OR" { " OR " } else { " AND " }))
}

fn terms(form: &Form, triggered: bool) -> Vec<Part> {
    let term = |row: &&str| {
        let field = |name: &str| form.get(&format!("{name}{row}")).trim();
        let event = Some(field("event")).filter(|event| !event.is_empty())?;
        let counted = match field("need") {
            "none" => format!("NOT {}", selector(event)),
            "fewer" => format!("NOT {}", count(field("count"), event)),
            _ => count(field("count"), event),
        };
        let window = match if triggered { field("window") } else { "period" } {
            "period" if !field("last").is_empty() => format!(" WITHIN {}", field("last")),
            "within" => format!(" WITHIN {}", field("length")),
            "today" => " TODAY".to_owned(),
            "since" if field("since").is_empty() => " SINCE".to_owned(),
            "since" => format!(" SINCE {}", selector(field("since"))),
            _ => String::new(),
        };
        Some(Part { text: counted + &window, compound: !window.is_empty() })
    };
    ROWS.iter().filter_map(term).collect()
}

fn requirement(form: &Form) -> Option<String> {
    let during = format!("DURING {}-{}", form.get("from"), form.get("to"));
    let hours = match form.get("hours") {
        "only" => during,
        "never" => format!("NOT {during}"),
        _ => return joined(terms(form, true), form.get("join")),
    };
    let mut parts = terms(form, true);
    if parts.len() > 1 && form.get("join") == "OR" {
        parts = vec![Part { text: joined(parts, "OR")?, compound: true }];
    }
    parts.push(Part { text: hours, compound: false });
    joined(parts, "AND")
}

pub fn clear(form: &mut Form) {
    let sentence = [("shape", "when"), ("when", ""), ("period", "daily"), ("join", "AND")];
    let hours = [("hours", "any"), ("from", "22:00"), ("to", "06:00")];
    let goal = [("goal_count", "1"), ("goal", ""), ("deadline", "10m")];
    for (name, value) in sentence.into_iter().chain(hours).chain(goal) {
        form.set(name, value);
    }
    let term = [("need", "least"), ("count", "1"), ("event", "")];
    let window = [("window", "within"), ("length", "2h"), ("since", ""), ("last", "")];
    for row in ROWS {
        for (name, value) in term.into_iter().chain(window) {
            form.set(&format!("{name}{row}"), value);
        }
    }
}

/// Sets the fields to say `rule`. When they cannot say all of it, clears them and answers false.
pub fn fill(form: &mut Form, rule: &Rule, frequency: Option<Frequency>) -> bool {
    clear(form);
    let mut meant = rule.clone();
    if let Some(trigger) = rule.trigger().filter(|_| frequency.is_none()) {
        form.set("when", language::selector_text(trigger));
    }
    match &mut meant {
        Rule::Expect { goal, within, .. } => {
            form.set("shape", "expect");
            form.set("deadline", within.to_string());
            if let Goal::Count(count) = goal {
                fill_count(form, "goal_count", "goal", count);
            }
        }
        Rule::After { trigger, condition } => {
            if let Some(frequency) = frequency {
                *trigger = None;
                form.set("shape", "every");
                form.set("period", frequency.name());
            }
            fill_condition(form, condition, &mut ROWS.into_iter());
        }
    }
    let fits = write(form).is_some_and(|written| language::parse(&written.rule) == Ok(meant));
    if !fits {
        clear(form);
    }
    fits
}

fn fill_count(form: &mut Form, number: &str, event: &str, count: &Count) {
    form.set(number, count.at_least.to_string());
    form.set(event, language::selector_text(&count.selector));
}

fn fill_condition(form: &mut Form, condition: &Condition, rows: &mut dyn Iterator<Item = &str>) {
    let (negated, term) = match condition {
        Condition::Not(inner) => (true, &**inner),
        other => (false, other),
    };
    match term {
        Condition::Group(junction, parts) => {
            form.set("join", junction.to_string());
            parts.iter().for_each(|part| fill_condition(form, part, rows));
        }
        Condition::During(range) => {
            form.set("hours", if negated { "never" } else { "only" });
            form.set("from", ClockRange::clock(range.start));
            form.set("to", ClockRange::clock(range.end));
        }
        Condition::Count(count, window) => {
            if let Some(row) = rows.next() {
                fill_row(form, row, negated, count, window.as_ref());
            }
        }
        Condition::Not(_) | Condition::On(_) | Condition::Kept(_) => {}
    }
}

fn fill_row(form: &mut Form, row: &str, negated: bool, count: &Count, window: Option<&Window>) {
    let name = |name: &str| format!("{name}{row}");
    let need = match (negated, count.at_least) {
        (false, _) => "least",
        (true, 1) => "none",
        (true, _) => "fewer",
    };
    form.set(&name("need"), need);
    fill_count(form, &name("count"), &name("event"), count);
    let kind = match window {
        None => "ever",
        Some(Window::Today) => "today",
        Some(Window::Within(length)) => {
            let field = if form.has("shape", "every") { "last" } else { "length" };
            form.set(&name(field), length.to_string());
            "within"
        }
        Some(Window::Since(event)) => {
            form.set(&name("since"), language::selector_text(event));
            "since"
        }
    };
    form.set(&name("window"), kind);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rebuilt(text: &str, frequency: Option<Frequency>) -> Option<String> {
        let mut form = Form::default();
        let fits = fill(&mut form, &language::parse(text).unwrap(), frequency);
        assert_eq!(fits, write(&form).is_some(), "{text}");
        write(&form).map(|written| written.rule)
    }

    #[test]
    fn a_rule_that_fits_is_written_back_unchanged() {
        for text in [
            "gaming AFTER 2x exercise WITHIN 6h",
            "gaming:* AFTER (homework TODAY) AND NOT DURING 22:00-06:00",
            "a AFTER ((b TODAY) OR c) AND DURING 08:00-09:00",
            "door AFTER NOT stove:on SINCE stove:off",
            "pump AFTER NOT 5x pump WITHIN 90m",
            "freezer > -15 EXPECT freezer <= -15 WITHIN 20m",
        ] {
            assert_eq!(rebuilt(text, None).as_deref(), Some(text));
        }
        let weekly = rebuilt("label AFTER 3x #workout", Some(Frequency::Weekly));
        assert_eq!(weekly.as_deref(), Some("3x #workout"));
    }

    #[test]
    fn a_rule_that_says_more_is_never_cut_down_to_fit() {
        for text in [
            "a AFTER b AND c AND d AND e",
            "a AFTER b OR ON sat,sun",
            "a AFTER NOT (b AND c)",
            "a AFTER b OR DURING 08:00-09:00",
            "a EXPECT (b OR c) WITHIN 1h",
        ] {
            assert_eq!(rebuilt(text, None), None);
        }
    }

    #[test]
    fn a_name_with_spaces_is_quoted() {
        let written = write(&Form::parse(b"shape=every&period=daily&event1=walk+the+dog"));
        let expected = Written { rule: "\"walk the dog\"".into(), frequency: "daily".into() };
        assert_eq!(written, Some(expected));
    }
}
