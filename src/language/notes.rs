//! Rules about states and measures that are sound, and probably not what was meant.

use jiff::civil::DateTime;

use super::advice::{Advice, is_seen};
use super::state::{Junction, NamedState, State};
use super::times::{TimeOfDay, TimeRange};
use super::tree::{Body, Condition, Count, Measure, MeasureKind, Rule, Window};
use crate::model::{Comparison, Millis, Operator, Pattern, Selector, stem_and_word};

const MINUTES_A_DAY: u16 = 24 * 60;

/// What is known beside the rule. With less, there are fewer notes.
#[derive(Default)]
pub struct Known<'a> {
    /// The event types so far.
    pub types: &'a [&'a str],
    /// Those of the rule's [`Rule::totalled`] whose values only rise.
    pub meters: Vec<Selector>,
    /// The last instants of an open contract's periods, over enough of them to show every case.
    pub checks: Vec<DateTime>,
}

pub fn notes(rule: &Rule, known: &Known<'_>) -> Vec<Advice> {
    let ends = rule.states().into_iter().filter_map(|state| endless(rule, state, known.types));
    let terms = rule.terms().into_iter().filter_map(|term| {
        let (message, fixed) = about_term(rule, term, known).or_else(|| since_the_sun(term))?;
        let replace = |own: &mut Condition| {
            if own == term {
                *own = fixed.clone();
            }
        };
        Some(Advice::new(message, Some(rule.with_terms(replace))))
    });
    super::tree::without_repeats(ends.chain(terms).chain(idle_guard(rule, &known.checks)))
}

impl Rule {
    /// The events whose values a `TOTAL` adds up.
    pub fn totalled(&self) -> Vec<Selector> {
        let totals = self.terms().into_iter().filter_map(|term| match term {
            Condition::Measure(Measure { kind: MeasureKind::Total, name, .. }, _) => {
                Some(self.for_any_device(Selector::values_of(name)))
            }
            _ => None,
        });
        totals.collect()
    }
}

/// A state that has begun, and whose end has never been seen.
fn endless(rule: &Rule, state: &State, types: &[&str]) -> Option<Advice> {
    let [begin, end] = match state {
        State::Named(named) => [named.beginnings(), named.ends()],
        State::Until { begin, end } => [begin.clone(), end.clone()],
        _ => return None,
    };
    let seen = |one: &Selector| is_seen(&rule.for_any_device(one.clone()).pattern, types);
    if !seen(&begin)? || seen(&end)? {
        return None;
    }
    let message = format!(
        "No `{}` event has been seen so far, so `{state}` would never end. If another event ends it, name that with UNTIL.",
        super::selector_text(&end)
    );
    let fix = match state {
        State::Named(named) => likely_end(named, types).map(|end| {
            let until = State::Until { begin: Pattern::Type(named.name()).into(), end };
            rule.to_string().replace(&state.to_string(), &until.to_string())
        }),
        _ => None,
    };
    Some(Advice { message, fix: fix.filter(|fix| super::parse(fix).is_ok()) })
}

/// The one other thing that the state's device says.
fn likely_end(state: &NamedState, types: &[&str]) -> Option<Selector> {
    let mut others = types.iter().filter(|name| {
        stem_and_word(name).is_some_and(|(stem, word)| stem == state.stem && !state.side.has(word))
    });
    others.next().filter(|_| others.next().is_none()).map(|name| Pattern::named(name).into())
}

fn about_term(rule: &Rule, term: &Condition, known: &Known<'_>) -> Option<(String, Condition)> {
    let is_triggered = rule.trigger().is_some() && known.checks.is_empty();
    match term {
        Condition::Count(Count { at_least: 1, selector }, None) if is_triggered => {
            let message = format!(
                "`{term}` has no window, so it asks whether that has ever happened. For how things stand at the trigger, add NOW."
            );
            Some((message, Condition::Now(State::of(selector)?)))
        }
        Condition::Measure(measure @ Measure { kind: MeasureKind::Total, name, .. }, window)
            if known.meters.contains(&rule.for_any_device(Selector::values_of(name))) =>
        {
            let message = format!(
                "The values of `{name}` only rise, as a meter's do, and TOTAL adds up every reading. For how far a meter has moved, use CHANGE IN."
            );
            Some((
                message,
                Condition::Measure(
                    Measure { kind: MeasureKind::Change, ..measure.clone() },
                    window.clone(),
                ),
            ))
        }
        Condition::Measure(
            measure @ Measure { kind: MeasureKind::Change, comparison, .. },
            window,
        ) if comparison.operator == Operator::Below && comparison.number > 0.0 => {
            let number = comparison.number;
            let message = format!(
                "`< {number}` is true of no change at all, and of any smaller rise. A drop of more than {number} is `< -{number}`."
            );
            let comparison = Comparison { number: -number, ..*comparison };
            Some((
                message,
                Condition::Measure(Measure { comparison, ..measure.clone() }, window.clone()),
            ))
        }
        _ => None,
    }
}

fn since_the_sun(term: &Condition) -> Option<(String, Condition)> {
    let Window::Since(Selector { pattern: Pattern::Type(name), .. }) = term.window()? else {
        return None;
    };
    let (start, end) = match name.to_ascii_lowercase().as_str() {
        "sunset" => (TimeOfDay::Sunset, TimeOfDay::Sunrise),
        "sunrise" => (TimeOfDay::Sunrise, TimeOfDay::Sunset),
        _ => return None,
    };
    let range = TimeRange { start, end };
    let message = format!(
        "After SINCE, `{name}` is an event's name, so something must send it. The sun's own times go after DURING, as in `DURING {range}`."
    );
    let mut recent = term.clone();
    let half_a_day = super::WrittenDuration { length: Millis::HOUR.times(12), unit: Millis::HOUR };
    *recent.window_mut()? = Some(Window::Within(half_a_day));
    Some((message, Condition::Group(Junction::And, vec![recent, Condition::During(range)])))
}

/// A guard under which there could never be a violation.
fn idle_guard(rule: &Rule, checks: &[DateTime]) -> Option<Advice> {
    let guard = rule.guard.as_ref()?;
    let message = match &rule.body {
        Body::After { .. }
            if !checks.is_empty() && !checks.iter().any(|check| may_hold(guard, *check, true)) =>
        {
            format!(
                "`{guard}` is off at every check, so there would never be a verdict. A check sees the last moment of its period, such as {}. Move `next_run_date`, or leave the guard out.",
                checks[0].strftime("%H:%M on a %A")
            )
        }
        Body::Expect { within, .. }
            if longest_on(guard).is_some_and(|longest| longest <= within.length) =>
        {
            format!(
                "`{guard}` is never on for longer than the wait of {within}, so no wait could run out. Shorten the wait, or leave the guard out."
            )
        }
        Body::Never(Condition::For(_, length))
            if longest_on(guard).is_some_and(|longest| longest <= length.length) =>
        {
            format!(
                "`{guard}` is never on for longer than {length}, and FOR starts afresh each time that it comes on. Shorten that time, or leave the guard out."
            )
        }
        _ => return None,
    };
    Some(Advice::new(message, Some(Rule { guard: None, ..rule.clone() })))
}

/// Whether the clock lets the state come out as `wanted`.
fn may_hold(state: &State, local: DateTime, wanted: bool) -> bool {
    match state {
        State::During(range) => {
            range.on_the_clock().is_none_or(|range| range.contains(local.time()) == wanted)
        }
        State::On(days) => days.contains(local.weekday()) == wanted,
        State::Not(inner) => may_hold(inner, local, !wanted),
        State::Group(junction, parts) if (*junction == Junction::And) == wanted => {
            parts.iter().all(|part| may_hold(part, local, wanted))
        }
        State::Group(_, parts) => parts.iter().any(|part| may_hold(part, local, wanted)),
        _ => true,
    }
}

/// Nothing for a guard that the clock need never turn off.
fn longest_on(guard: &State) -> Option<Millis> {
    let minutes = (0..14 * MINUTES_A_DAY).map(|minute| {
        let (day, minute) = (minute / MINUTES_A_DAY, minute % MINUTES_A_DAY);
        let local = jiff::civil::date(2024, 1, 1 + day as i8).at(
            (minute / 60) as i8,
            (minute % 60) as i8,
            0,
            0,
        );
        may_hold(guard, local, true)
    });
    let minutes: Vec<bool> = minutes.collect();
    let longest = minutes.split(|on| !on).map(<[bool]>::len).max()?;
    (longest < minutes.len()).then(|| Millis::MINUTE.times(longest as i64))
}
