//! The sentence builder, whose fields write a rule and can be filled from one.

use crate::language::{self, Body, Condition, Count, Goal, NamedState, Rule, Scope, State, Window};
use crate::model::{Frequency, Pattern};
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
        "never" => (never(form)?, ""),
        _ => return None,
    };
    let each = match (form.get("each"), form.filled("group")) {
        ("device", _) => "FOR EACH device, ".to_owned(),
        ("tag", tag) => format!("FOR EACH #{}, ", tag?.trim_start_matches('#')),
        _ => String::new(),
    };
    let guard = form.filled("while").map(|state| format!(" WHILE {state}")).unwrap_or_default();
    Some(Written { rule: each + &rule + &guard, frequency: frequency.to_owned() })
}

fn never(form: &Form) -> Option<String> {
    let state = selector(form.filled("state")?);
    let mut rule = match (form.get("lasting"), form.get("lasts").trim()) {
        ("for", length) => format!("NEVER {state} FOR {length}"),
        ("often", length) => format!("NEVER {}x {state} WITHIN {length}", form.get("often").trim()),
        ("day", length) => format!("NEVER {length} OF {state} TODAY"),
        _ => format!("NEVER {state}"),
    };
    match form.get("watch") {
        "hours" => rule += &format!(" DURING {}-{}", form.get("watch_from"), form.get("watch_to")),
        "dark" => rule += " DURING sunset-sunrise",
        _ => {}
    }
    Some(rule)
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
            "week" => " THIS WEEK".to_owned(),
            "month" => " THIS MONTH".to_owned(),
            "now" => " NOW".to_owned(),
            "since" if field("since").is_empty() => " SINCE".to_owned(),
            "since" => format!(" SINCE {}", selector(field("since"))),
            _ => String::new(),
        };
        Some(Part { compound: !matches!(&*window, "" | " NOW"), text: counted + &window })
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
    let never = [
        ("state", ""),
        ("lasting", "for"),
        ("lasts", "5m"),
        ("often", "3"),
        ("watch", "always"),
        ("watch_from", "22:00"),
        ("watch_to", "06:00"),
    ];
    let limits = [("each", "one"), ("group", ""), ("while", "")];
    for (name, value) in [&sentence[..], &hours, &goal, &never, &limits].concat() {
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

/// Puts an event into every shape of sentence, with its opposite as what is expected after it.
pub fn start_from(form: &mut Form, event_type: &str) {
    let written = |name: &str| language::selector_text(&Pattern::named(name).into());
    form.set("when", written(event_type));
    form.set("state", written(event_type));
    form.set(
        "goal",
        written(
            &NamedState::new(event_type).map_or(event_type.into(), |state| state.opposite().name()),
        ),
    );
}

/// Sets the fields to say `rule`. When they cannot say all of it, clears them and answers false.
pub fn fill(form: &mut Form, rule: &Rule, frequency: Option<Frequency>) -> bool {
    clear(form);
    let mut meant = rule.clone();
    if let Some(trigger) = rule.trigger().filter(|_| frequency.is_none()) {
        form.set("when", language::selector_text(trigger));
    }
    match &rule.scope {
        Some(Scope::Device) => form.set("each", "device"),
        Some(Scope::Tag(tag)) => {
            form.set("each", "tag");
            form.set("group", tag.as_str());
        }
        Some(Scope::Prefix(_)) | None => {}
    }
    fill_guard(form, rule);
    match &mut meant.body {
        Body::Never(condition) => {
            let (lasting, length) = match condition {
                Condition::For(_, length) => ("for", Some(*length)),
                Condition::Of(length, ..) => ("day", Some(*length)),
                Condition::Count(_, Some(Window::Within(length))) => ("often", Some(*length)),
                _ => ("moment", None),
            };
            form.set("shape", "never");
            form.set("state", condition.state().map(State::to_string).unwrap_or_default());
            if let Condition::Count(count, _) = condition {
                fill_count(form, "often", "state", count);
            }
            form.set("lasting", lasting);
            length.into_iter().for_each(|length| form.set("lasts", length.to_string()));
        }
        Body::NeverEvent(event) => {
            form.set("shape", "never");
            form.set("state", language::selector_text(event));
            form.set("lasting", "moment");
        }
        Body::Expect { goal, within, .. } => {
            form.set("shape", "expect");
            form.set("deadline", within.to_string());
            if let Goal::Count(count) = goal {
                fill_count(form, "goal_count", "goal", count);
            }
        }
        Body::After { trigger, condition } => {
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

fn fill_guard(form: &mut Form, rule: &Rule) {
    let (hours, state) = match rule.guard.as_ref() {
        guard if !matches!(rule.body, Body::Never(_) | Body::NeverEvent(_)) => (None, guard),
        Some(State::During(range)) => (Some(range), None),
        guard @ Some(State::Group(_, parts)) => match &parts[..] {
            [State::During(range), state] => (Some(range), Some(state)),
            _ => (None, guard),
        },
        guard => (None, guard),
    };
    state.into_iter().for_each(|state| form.set("while", state.to_string()));
    match hours {
        Some(range) if range.on_the_clock().is_none() => form.set("watch", "dark"),
        Some(range) => {
            form.set("watch", "hours");
            form.set("watch_from", range.start.to_string());
            form.set("watch_to", range.end.to_string());
        }
        None => {}
    }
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
        Condition::During(range) if range.on_the_clock().is_some() => {
            form.set("hours", if negated { "never" } else { "only" });
            form.set("from", range.start.to_string());
            form.set("to", range.end.to_string());
        }
        Condition::Count(count, window) => {
            if let Some(row) = rows.next() {
                fill_row(form, row, negated, count, window.as_ref());
            }
        }
        Condition::Now(state) => {
            if let Some(row) = rows.next() {
                form.set(&format!("need{row}"), if negated { "none" } else { "least" });
                form.set(&format!("event{row}"), state.to_string());
                form.set(&format!("window{row}"), "now");
            }
        }
        _ => {}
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
        Some(Window::ThisWeek) => "week",
        Some(Window::ThisMonth) => "month",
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
