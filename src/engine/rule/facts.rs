//! Says how a state or a measure is, as a person would.

use std::fmt::Write;

use super::plan::{Term, Test};
use super::signal::Signal;
use super::wording::Wording;
use super::{Finding, Occasion};
use crate::language::{Condition, Measure, MeasureKind, State, Tense, fact, selector_text};
use crate::model::{Millis, Position, StoreResult, text};

impl Wording<'_, '_> {
    pub(super) fn fact(
        &mut self,
        out: &mut String,
        term: &Term,
        finding: &Finding,
    ) -> StoreResult<()> {
        let mut window = String::new();
        if let Some(reach) = term.reach() {
            self.window(&mut window, reach, finding.from);
        }
        let is_true = finding.holds != term.negated;
        match (&term.condition, &term.test) {
            (Condition::Now(state), Test::Now(signal)) => self.state(out, state, signal)?,
            (Condition::For(state, _), Test::For(series, _)) => {
                let Some(signal) = &series.signal else { return Ok(()) };
                match finding.held {
                    Some(held) if held > Millis(0) => {
                        self.held(out, (state, signal), finding.since, held)?
                    }
                    _ => self.state(out, state, signal)?,
                }
            }
            (Condition::Of(wanted, state, _), _) => {
                match finding.held.filter(|held| *held > Millis(0)) {
                    Some(held) => out.extend([
                        &fact(state, true, Tense::Perfect),
                        " for ",
                        &held.roughly(),
                        " in all",
                        &window,
                    ]),
                    None => {
                        out.extend([&fact(state, true, Tense::Perfect), " for no time", &window])
                    }
                }
                if !is_true {
                    out.extend([
                        if term.negated { "; the limit is " } else { "; the goal is " },
                        &wanted.length.spoken(),
                    ]);
                }
            }
            (Condition::Measure(measure, _), _) => {
                measured(out, measure, finding.amount, &window, is_true)
            }
            (Condition::OnDays(selector, wanted, _), Test::Days(counting, _)) => {
                let (more, days) = if finding.count == counting.limit() {
                    ("more than ", finding.count - 1)
                } else {
                    ("", finding.count)
                };
                out.extend([
                    &selector_text(selector),
                    " happened on ",
                    more,
                    &text::counted(days, "day"),
                    &window,
                ]);
                if !is_true {
                    let (bound, days) =
                        if term.negated { ("limit", wanted - 1) } else { ("goal", *wanted) };
                    let _ = write!(out, "; the {bound} is {days}");
                }
            }
            _ => self.forbidden_event(out),
        }
        Ok(())
    }

    /// "front_door has been open for 5 min, since 14:02".
    fn held(
        &mut self,
        out: &mut String,
        (state, signal): (&State, &Signal),
        since: Option<Position>,
        held: Millis,
    ) -> StoreResult<()> {
        let at = self.context.step();
        out.push_str(&fact(state, true, Tense::Perfect));
        match since.map_or_else(|| self.evaluator.last_flip(signal, at), |since| Ok(Some(since)))? {
            Some(since) => {
                let held = self.context.end().min(self.evaluator.now) - since.time;
                out.extend([" for ", &held.roughly(), ","]);
                self.say_since(out, since.time);
            }
            None => out.extend([" for ", &held.roughly(), " or more"]),
        }
        match (state, signal.own_part()) {
            (State::Reading(..), &Signal::Switch { begin, .. }) => {
                if let Some(latest) = self.evaluator.last_match(begin, at)? {
                    let _ = write!(out, "; it is {}", latest.value);
                }
            }
            (State::TwoReadings { .. }, signal) => {
                out.push_str("; ");
                self.state(out, state, signal)?;
            }
            _ => {}
        }
        Ok(())
    }

    /// How the parts of a state are that decide it.
    fn state(&mut self, out: &mut String, state: &State, signal: &Signal) -> StoreResult<()> {
        let (at, signal) = (self.context.step(), signal.own_part());
        let holds = self.evaluator.probe(signal, at)?.holds;
        match (state, signal) {
            (State::Not(inner), Signal::Not(signal)) => self.state(out, inner, signal)?,
            (State::Group(_, parts), Signal::Group(_, signals)) => {
                let mut joint = "";
                for (part, signal) in parts.iter().zip(signals) {
                    if self.evaluator.probe(signal, at)?.holds == holds {
                        out.push_str(std::mem::replace(&mut joint, ", and "));
                        self.state(out, part, signal)?;
                    }
                }
            }
            (State::Reading(name, test), &Signal::Switch { begin, end }) => {
                let _ = match self.evaluator.last_match(if holds { begin } else { end }, at)? {
                    Some(latest) => write!(
                        out,
                        "{name} is {}, which is {}{}",
                        latest.value,
                        not(holds),
                        test.words()
                    ),
                    None => write!(out, "{name} has no value yet"),
                };
            }
            (
                State::TwoReadings { left: left_name, right: right_name, .. },
                &Signal::Difference { left, right, .. },
            ) => {
                for (joint, name, track) in [("", left_name, left), (" and ", right_name, right)] {
                    let _ = match self.evaluator.last_match(track, at)? {
                        Some(latest) => write!(out, "{joint}{name} is {}", latest.value),
                        None => write!(out, "{joint}{name} has no value yet"),
                    };
                }
            }
            (State::Named(named), _) => {
                let said = State::Named(if holds { named.clone() } else { named.opposite() });
                match self.evaluator.last_flip(signal, at)? {
                    None => out.extend(["there has been no ", &named.name()]),
                    Some(flip) if flip.time == at.time => {
                        out.push_str(&fact(&said, true, Tense::Present))
                    }
                    Some(flip) => {
                        out.push_str(&fact(&said, true, Tense::Perfect));
                        self.say_since(out, flip.time);
                    }
                }
            }
            (State::Until { begin, end }, _) => match self.evaluator.last_flip(signal, at)? {
                None => out.extend(["there has been no ", &selector_text(begin)]),
                Some(flip) if holds => {
                    self.say(out, &[&fact(state, true, Tense::Perfect), " at "], flip.time)
                }
                Some(flip) => self.say(out, &[&selector_text(end), " happened at "], flip.time),
            },
            _ => out.push_str(&fact(state, holds, Tense::Present)),
        }
        Ok(())
    }

    /// "hall:motion happened at 03:12, while away is on".
    fn forbidden_event(&self, out: &mut String) {
        let Occasion::Trigger(Some(trigger)) = self.context.occasion else { return };
        self.say(out, &[&trigger.event_type, " happened at "], trigger.timestamp);
        if let Some(value) = trigger.value {
            let _ = write!(out, ", with the value {value}");
        }
        if let Some((guard, _)) = &self.plan.guard {
            out.extend([", while ", &fact(guard, true, Tense::Present)]);
        }
    }
}

fn not(holds: bool) -> &'static str {
    if holds { "" } else { "not " }
}

fn measured(
    out: &mut String,
    Measure { kind, name, comparison }: &Measure,
    amount: Option<f64>,
    window: &str,
    passes: bool,
) {
    let Some(amount) = amount else { return out.extend([name, " had no value", window]) };
    let (verb, shown) = match kind {
        MeasureKind::Total => ("came to", amount),
        MeasureKind::Change => ("changed by", amount),
        MeasureKind::Average => {
            // Two decimals, or as many as it takes to be on the right side of the limit.
            let mut rounded = (2..9)
                .map(|decimals| 10_f64.powi(decimals))
                .map(|scale| (amount * scale).round() / scale);
            (
                "averaged",
                rounded.find(|one| comparison.holds(Some(*one)) == passes).unwrap_or(amount),
            )
        }
    };
    let _ = write!(
        out,
        "{name} {verb} {shown}{window}, which is {}{}",
        not(passes),
        comparison.words()
    );
}
