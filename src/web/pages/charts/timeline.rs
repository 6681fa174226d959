//! Readings, states, events and verdicts along one axis of time.

use std::collections::BTreeMap;
use std::ops::Range;

use askama::Template;

use super::axis::{Axis, PLACES, percent};
use super::lanes::{HEIGHT, Lane, Picture, short};
use super::subjects::Subject;
use crate::model::{Time, Verdict, VerdictKind};
use crate::store::{Store, StoreError};
use crate::web::pages::kit::{Clock, State, Tone};

#[derive(Template)]
#[template(path = "parts/timeline.html")]
pub struct Timeline {
    axis: Axis,
    lanes: Vec<Lane>,
    has_verdicts: bool,
    /// By place. Violations come last, and so are drawn on top.
    marks: BTreeMap<(bool, i64), Mark>,
    /// The places at which the contract was violated.
    shaded: Vec<Range<i64>>,
}

impl askama::filters::HtmlSafe for Timeline {}

struct Mark {
    tone: Tone,
    title: String,
    link: Option<String>,
    /// The place at which the verdict's window began.
    window_start: Option<i64>,
}

impl Timeline {
    pub fn read(
        store: &Store,
        subjects: Vec<Subject>,
        range: Range<Time>,
        clock: &Clock,
    ) -> Result<Self, StoreError> {
        let axis = Axis { range, clock: clock.clone() };
        let lanes = subjects
            .into_iter()
            .map(|subject| Lane::read(store, subject, &axis))
            .collect::<Result<_, _>>()?;
        Ok(Self { axis, lanes, has_verdicts: false, marks: BTreeMap::new(), shaded: Vec::new() })
    }

    /// Draws verdicts that are given newest first. `trouble` is whether the newest violation goes on.
    pub fn with_verdicts<'a>(
        mut self,
        verdicts: impl IntoIterator<Item = &'a Verdict>,
        are_stored: bool,
        trouble: bool,
    ) -> Self {
        let mut put_right = trouble.then_some(self.axis.clock.now);
        for verdict in verdicts {
            // A standing violation lasts until the next verdict. Any other is about its window.
            let span = match verdict.kind {
                VerdictKind::Standing => verdict.at..put_right.unwrap_or(verdict.at),
                _ => verdict.window_start().unwrap_or(verdict.at)..verdict.at,
            };
            put_right = verdict.kept.then_some(verdict.at);
            if !verdict.kept && span.end >= self.axis.range.start {
                // Wider than the line that is drawn over it.
                let (start, end) = (self.axis.place(span.start), self.axis.place(span.end) + 1);
                let margin = i64::from(end - start < 3);
                self.shade((start - margin).max(0)..(end + margin).min(PLACES));
            }
            if verdict.at >= self.axis.range.start {
                self.mark(verdict, are_stored);
            }
        }
        Self { has_verdicts: true, ..self }
    }

    fn shade(&mut self, places: Range<i64>) {
        match self.shaded.last_mut().filter(|later| later.start <= places.end) {
            Some(later) => later.start = later.start.min(places.start),
            None => self.shaded.push(places),
        }
    }

    fn mark(&mut self, verdict: &Verdict, is_stored: bool) {
        let (axis, state) = (&self.axis, State::of_verdict(verdict.kept));
        self.marks.entry((!verdict.kept, axis.place(verdict.at))).or_insert_with(|| Mark {
            tone: state.tone,
            title: format!("{} {}. {}", state.word, axis.clock.when(verdict.at), verdict.because),
            link: is_stored.then(|| format!("/verdicts/{}", verdict.id)),
            window_start: verdict.window_start().map(|time| axis.place(time)),
        });
    }
}
