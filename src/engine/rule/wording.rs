//! Puts what each term needed and found into words, and fills in violation messages.

use std::fmt::Write;

use jiff::civil::Date;

use super::plan::{Counting, Plan, Reach, Term, Test};
use super::{Calendar, EvaluationContext, Finding, Named, Occasion};
use crate::engine::memory::Tracks;
use crate::language::Days;
use crate::model::{Evidence, Time, Verdict, text};

/// A filled-in message is cut to this many bytes.
const LONGEST_MESSAGE: usize = 8 * 1024;

/// One piece for each term. Times on the same day as `seen_from` are told without their date.
pub fn evidence(
    plan: &Plan,
    context: &EvaluationContext<'_>,
    findings: &mut [Finding],
    (tracks, calendar): (&Tracks, &Calendar),
    seen_from: Time,
) -> Vec<Evidence> {
    let seen_from = calendar.date(seen_from);
    let pieces = plan.terms.iter().zip(findings).map(|(term, finding)| {
        let mut wording = Wording { plan, context, tracks, calendar, seen_from };
        Evidence {
            term: term.text.clone(),
            holds: finding.holds,
            needed: wording.needed(term, finding),
            found: wording.found(term, finding),
            from: finding.from,
            times: std::mem::take(&mut finding.times),
        }
    });
    pieces.collect()
}

struct Wording<'a> {
    plan: &'a Plan,
    context: &'a EvaluationContext<'a>,
    tracks: &'a Tracks,
    calendar: &'a Calendar,
    seen_from: Date,
}

impl Wording<'_> {
    fn say(&self, out: &mut String, words: &[&str], time: Time) {
        words.iter().for_each(|word| out.push_str(word));
        self.calendar.push_time(out, time, self.seen_from);
    }

    fn needed(&mut self, term: &Term, finding: &Finding) -> String {
        let mut out = String::with_capacity(term.wanted.len() + 64);
        out.push_str(&term.wanted);
        if let Some(counting) = term.counting() {
            self.window(&mut out, &counting.reach, finding.from);
        }
        out
    }

    fn window(&mut self, out: &mut String, reach: &Reach, from: Option<Time>) {
        let (end, instant) = (self.context.end(), self.context.instant());
        let is_whole_day = || from.is_some_and(|from| self.calendar.day(instant) == (from..end));
        match (reach, self.context.occasion) {
            (Reach::Unstated | Reach::Today, Occasion::Check(_)) if is_whole_day() => {
                self.calendar.push_day(out, instant);
                self.seen_from = self.calendar.date(instant);
            }
            (Reach::Unstated, Occasion::Trigger) => self.say(out, &[" at any time before "], end),
            (Reach::Unstated, Occasion::Check(frequency)) => {
                self.say(out, &[" in the ", frequency.period(), " before "], end);
            }
            (Reach::Unstated, Occasion::Wait(cause)) => {
                let length = self.plan.wait.as_ref().map_or("", |(_, words)| words);
                let start =
                    if cause.is_event() { &cause.trigger.event_type } else { "the wait began" };
                self.say(
                    out,
                    &[" in the ", length, " after ", start, " at "],
                    cause.trigger.timestamp,
                );
            }
            (Reach::Within(_, length), _) => self.say(out, &[" in the ", length, " before "], end),
            (Reach::Today, _) => self.say(out, &[" between midnight and "], end),
            (Reach::Since(track), _) => {
                let marker = &self.tracks[*track].text;
                if let Some(from) = from {
                    self.say(out, &[" since ", marker, " at "], from);
                } else {
                    self.say(out, &[" before "], end);
                    out.extend([", there having been no ", marker]);
                }
            }
        }
    }

    fn found(&self, term: &Term, finding: &Finding) -> String {
        let mut out = String::with_capacity(48);
        let instant = self.context.instant();
        match &term.test {
            Test::Count(counting) => self.matches(&mut out, counting, finding),
            Test::During(_) => {
                self.calendar.push_time(&mut out, instant, self.calendar.date(instant))
            }
            Test::On(_) => {
                let day = self.calendar.date(instant).weekday().to_monday_zero_offset();
                out.push_str(Days::NAMES[usize::from(day.unsigned_abs())]);
            }
            Test::Kept(place) => match self.context.named.get(*place) {
                Some(Named::Active(Some(latest))) => {
                    let state = if latest.kept { "it kept at " } else { "it violated at " };
                    self.say(&mut out, &[state], latest.at);
                }
                Some(Named::Active(None)) => out.push_str("no verdict yet"),
                Some(Named::Inactive) | None => out.push_str("that it was not active"),
            },
        }
        out
    }

    fn matches(&self, out: &mut String, counting: &Counting, finding: &Finding) {
        match finding.count {
            0 => return out.push_str("none"),
            count if count == counting.limit() => {
                out.extend(["more than ", &(count - 1).to_string()])
            }
            count => out.push_str(&count.to_string()),
        }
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

/// Fills in the placeholders in one pass, so that what they stand for stays plain text.
pub fn fill_message(template: &str, verdict: &Verdict, calendar: &Calendar, now: Time) -> String {
    let mut pieces = template.split('{');
    let mut out = String::from(pieces.next().unwrap_or_default());
    let trigger = verdict.trigger.as_ref();
    for piece in pieces {
        let (name, rest) = piece.split_once('}').unwrap_or_default();
        match name {
            _ if out.len() > LONGEST_MESSAGE => break,
            "contract" => out.push_str(&verdict.contract),
            "because" => out.push_str(&verdict.because),
            "time" => calendar.push_time(&mut out, verdict.at, calendar.date(now)),
            "trigger" => out.push_str(trigger.map_or("the scheduled check", |t| &t.event_type)),
            "value" => out.extend(trigger.and_then(|t| t.value).map(|value| value.to_string())),
            _ => {
                out.extend(["{", piece]);
                continue;
            }
        }
        out.push_str(rest);
    }
    if out.len() > LONGEST_MESSAGE {
        text::shorten(&out, LONGEST_MESSAGE).into_owned()
    } else {
        out
    }
}
