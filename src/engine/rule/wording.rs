//! Puts what each term needed and found into words.

use std::fmt::Write;

use jiff::civil::Date;

use super::plan::{Counting, Plan, Reach, Term, Test};
use super::{EvaluationContext, Evaluator, Finding, Named, Occasion, explain};
use crate::language::Condition;
use crate::model::{Evidence, Millis, StoreResult, Time, text};

/// One evaluation, in words.
pub struct Explanation {
    /// One piece for each term.
    pub evidence: Vec<Evidence>,
    /// A sentence for each term that decides it.
    pub because: String,
}

impl Evaluator<'_> {
    /// Times on the same day as `seen_from` are told without their date.
    pub fn explain(
        mut self,
        plan: &Plan,
        context: &EvaluationContext<'_>,
        findings: &mut [Finding],
        seen_from: Time,
    ) -> StoreResult<Explanation> {
        let deciding = explain::deciding(&plan.root, findings);
        let seen_from = self.calendar.date(seen_from);
        let (mut evidence, mut because) =
            (Vec::with_capacity(findings.len()), String::with_capacity(128));
        for (place, (term, finding)) in plan.terms.iter().zip(findings).enumerate() {
            let mut wording = Wording { plan, context, evaluator: &mut self, seen_from };
            let mut needed = String::with_capacity(term.wanted.len() + 64);
            needed.push_str(&term.wanted);
            if let Some(counting) = term.counting() {
                wording.window(&mut needed, &counting.reach, finding.from);
            }
            let mut piece = Evidence {
                term: term.text.clone(),
                holds: finding.holds,
                needed,
                found: wording.found(term, finding)?,
                from: finding.from,
                times: Vec::new(),
            };
            if deciding.contains(&place) {
                because.push_str(if because.is_empty() { "" } else { " " });
                wording.sentence(&mut because, term, finding, &piece);
                because.push('.');
            }
            piece.times = std::mem::take(&mut finding.times);
            evidence.push(piece);
        }
        Ok(Explanation { evidence, because: explain::bounded(because) })
    }
}

pub(super) struct Wording<'a, 'e> {
    pub plan: &'a Plan,
    pub context: &'a EvaluationContext<'a>,
    pub evaluator: &'a mut Evaluator<'e>,
    seen_from: Date,
}

impl Wording<'_, '_> {
    pub fn say(&self, out: &mut String, words: &[&str], time: Time) {
        words.iter().for_each(|word| out.push_str(word));
        self.evaluator.calendar.push_time(out, time, self.seen_from);
    }

    /// "since 14:02", or "since Sunday 03:04" for the days that a person calls by name.
    pub fn say_since(&self, out: &mut String, time: Time) {
        let calendar = self.evaluator.calendar;
        let date = calendar.date(time);
        out.push_str(" since ");
        if date != self.seen_from && self.context.end() - time < Millis::DAY.times(6) {
            out.extend([calendar.weekday(time), " "]);
            calendar.push_time(out, time, date);
        } else {
            self.say(out, &[], time);
        }
    }

    pub fn window(&mut self, out: &mut String, reach: &Reach, from: Option<Time>) {
        let (end, instant, calendar) =
            (self.context.end(), self.context.instant(), self.evaluator.calendar);
        let is_whole_day = || from.is_some_and(|from| calendar.day(instant) == (from..end));
        match (reach, self.context.occasion) {
            (Reach::Unstated | Reach::Today, Occasion::Check(_)) if is_whole_day() => {
                calendar.push_day(out, instant);
                self.seen_from = calendar.date(instant);
            }
            (Reach::Unstated, Occasion::Trigger(_) | Occasion::Step) => {
                self.say(out, &[" at any time before "], end)
            }
            (Reach::Unstated, Occasion::Check(frequency)) => {
                self.say(out, &[" in the ", frequency.period(), " before "], end);
            }
            (Reach::Unstated, Occasion::Wait(cause)) => {
                let start =
                    if cause.is_event() { &cause.trigger.event_type } else { "the wait began" };
                self.say(
                    out,
                    &[" in the ", self.wait_length(), " after ", start, " at "],
                    cause.trigger.timestamp,
                );
            }
            (Reach::Within(_, length), Occasion::Step) => out.extend([" in the last ", length]),
            (Reach::Within(_, length), _) => self.say(out, &[" in the ", length, " before "], end),
            (Reach::Today, Occasion::Step) => out.push_str(" today"),
            (Reach::Today, _) => self.say(out, &[" between midnight and "], end),
            (Reach::ThisWeek, Occasion::Check(_)) => out.push_str(" that week"),
            (Reach::ThisWeek, _) => out.push_str(" this week"),
            (Reach::ThisMonth, Occasion::Check(_)) => out.push_str(" that month"),
            (Reach::ThisMonth, _) => out.push_str(" this month"),
            (Reach::Since(track), _) => {
                let marker = &self.evaluator.tracks[*track].text;
                if let Some(from) = from {
                    self.say(out, &[" since ", marker, " at "], from);
                } else {
                    self.say(out, &[" before "], end);
                    out.extend([", there having been no ", marker]);
                }
            }
        }
    }

    fn wait_length(&self) -> &str {
        self.plan.wait.as_ref().map_or("", |(_, words)| words)
    }

    fn found(&mut self, term: &Term, finding: &Finding) -> StoreResult<String> {
        let mut out = String::with_capacity(48);
        let (instant, calendar) = (self.context.instant(), self.evaluator.calendar);
        match (&term.test, &term.condition) {
            (Test::Count(counting), _) => {
                match finding.count {
                    0 => out.push_str("none"),
                    count if count == counting.limit() => {
                        out.extend(["more than ", &(count - 1).to_string()])
                    }
                    count => out.push_str(&count.to_string()),
                }
                self.times(&mut out, finding);
            }
            (_, Condition::During(_)) => {
                calendar.push_time(&mut out, instant, calendar.date(instant))
            }
            (_, Condition::On(_)) => out.push_str(calendar.weekday(instant)),
            (Test::Kept(place), _) => match self.context.named.get(*place) {
                Some(Named::Active(Some(latest))) => {
                    let state = if latest.kept { "it kept at " } else { "it violated at " };
                    self.say(&mut out, &[state], latest.at);
                }
                Some(Named::Active(None)) => out.push_str("no verdict yet"),
                Some(Named::Inactive) | None => out.push_str("that it was not active"),
            },
            _ => self.fact(&mut out, term, finding)?,
        }
        Ok(out)
    }

    /// What a person would say of the term, with no full stop.
    fn sentence(&self, out: &mut String, term: &Term, finding: &Finding, piece: &Evidence) {
        let is_true = finding.holds != term.negated;
        match (&term.test, &term.condition) {
            (Test::Count(counting), _) => self.counted(out, term, counting, finding, piece),
            (_, Condition::During(range)) => {
                let _ = write!(
                    out,
                    "It was {}, which is {} {range}",
                    piece.found,
                    if is_true { "within" } else { "outside" }
                );
            }
            (_, Condition::On(_)) if is_true => out.extend(["It was ", &piece.found]),
            (_, Condition::On(_)) => {
                out.extend([
                    "It was ",
                    &piece.found,
                    ", not ",
                    term.wanted.trim_start_matches("a day other than "),
                ]);
            }
            (Test::Kept(place), Condition::Kept(name)) => match self.context.named.get(*place) {
                Some(Named::Active(Some(latest))) => {
                    self.say(
                        out,
                        &[
                            "\"",
                            name,
                            if latest.kept { "\" was kept at " } else { "\" was violated at " },
                        ],
                        latest.at,
                    );
                }
                Some(Named::Active(None)) => out.extend(["\"", name, "\" has had no verdict yet"]),
                Some(Named::Inactive) | None => out.extend(["\"", name, "\" was not active"]),
            },
            // A name keeps its small letters, also at the start of a sentence.
            _ if ["there ", "the "].iter().any(|word| piece.found.starts_with(word)) => {
                out.extend(["T", &piece.found[1..]])
            }
            _ => out.push_str(&piece.found),
        }
    }

    fn counted(
        &self,
        out: &mut String,
        term: &Term,
        counting: &Counting,
        finding: &Finding,
        piece: &Evidence,
    ) {
        let name = self.evaluator.tracks[counting.track].text.as_str();
        let window = &piece.needed[term.wanted.len()..];
        let is_heartbeat = self.plan.heartbeat.is_some();
        match (self.context.occasion, &finding.times[..]) {
            (Occasion::Wait(cause), _) if is_heartbeat && finding.count == 0 => {
                out.extend(["No ", name, " for ", self.wait_length(), ","]);
                self.say_since(out, cause.trigger.timestamp);
            }
            (Occasion::Wait(cause), [time]) if counting.at_least == 1 => {
                let took = (*time - cause.trigger.timestamp).roughly();
                match (cause.is_event(), is_heartbeat) {
                    (true, true) => out.extend([name, " came again after ", &took]),
                    (true, false) => {
                        out.extend([name, " came ", &took, " after ", &cause.trigger.event_type])
                    }
                    (false, _) => out.extend([name, " came ", &took, " after the wait began"]),
                }
                self.say(out, &[", at "], *time);
            }
            (Occasion::Trigger(_) | Occasion::Check(_) | Occasion::Wait(_), _)
                if counting.at_least > 1 =>
            {
                out.extend(["Needed ", &piece.needed, "; found ", &piece.found]);
            }
            _ if finding.count == 0 => out.extend(["No ", name, window]),
            _ => {
                let how_often = match finding.count {
                    1 => "once".to_owned(),
                    2 => "twice".to_owned(),
                    count if count == counting.limit() => format!("more than {} times", count - 1),
                    count => text::counted(count, "time"),
                };
                let has_start = finding.from.is_some();
                out.extend([name, " happened ", &how_often, if has_start { window } else { "" }]);
                self.times(out, finding);
                if let Reach::Since(marker) = counting.reach
                    && !has_start
                {
                    out.extend([", and there has been no ", &self.evaluator.tracks[marker].text]);
                }
            }
        }
    }

    fn times(&self, out: &mut String, finding: &Finding) {
        match (finding.credited, &finding.times[..]) {
            (0, []) => {}
            (0, [.., last]) if finding.times.len() < finding.count => {
                self.say(out, &[", the latest at "], *last);
            }
            (0, [first, rest @ ..]) => {
                self.say(out, &[", at "], *first);
                for (place, time) in rest.iter().enumerate() {
                    self.say(out, &[if place + 1 == rest.len() { " and " } else { ", " }], *time);
                }
            }
            (_, []) => out.push_str(", delayed by an outage"),
            (credited, _) => {
                let _ = write!(out, ", {credited} of them delayed by an outage");
            }
        }
    }
}
