//! Events, windows and verdicts along one axis of time.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use askama::Template;

use crate::language;
use crate::model::{Millis, Position, Selector, Time, Verdict};
use crate::store::{Store, StoreError};
use crate::web::pages::kit::{Clock, State, Tone};

/// The axis has this many places, which bounds the picture's size.
const PLACES: i64 = 200;
const MOST_LANES: usize = 5;
const MOST_LABELS: i64 = 5;

#[derive(Template)]
#[template(path = "parts/timeline.html")]
pub struct Timeline {
    range: Range<Time>,
    clock: Clock,
    lanes: Vec<Lane>,
    /// By place. Violations come last, and so are drawn on top.
    marks: BTreeMap<(bool, i64), Mark>,
}

impl askama::filters::HtmlSafe for Timeline {}

struct Lane {
    name: String,
    places: BTreeSet<i64>,
}

struct Mark {
    tone: Tone,
    title: String,
    link: Option<String>,
    /// The place at which the verdict's window began.
    window_start: Option<i64>,
}

impl Timeline {
    pub fn new(range: Range<Time>, clock: &Clock) -> Self {
        Self { range, clock: clock.clone(), lanes: Vec::new(), marks: BTreeMap::new() }
    }

    fn place(&self, time: Time) -> i64 {
        let length = (self.range.end - self.range.start).0.max(1);
        (time - self.range.start).0.clamp(0, length) * PLACES / length
    }

    /// Gives each selector a lane of its stored events.
    pub fn read_lanes(&mut self, store: &Store, selectors: &[Selector]) -> Result<(), StoreError> {
        let range =
            Position::start_of(self.range.start)..Position::start_of(self.range.end + Millis(1));
        let selectors = &selectors[..selectors.len().min(MOST_LANES)];
        let outlines = store.outline_events(selectors, range, &|time| self.place(time))?;
        for (selector, places) in selectors.iter().zip(outlines) {
            self.lanes.push(Lane { name: language::selector_text(selector), places });
        }
        Ok(())
    }

    /// The first verdict given for a place is the one that is drawn there.
    pub fn add(&mut self, verdict: &Verdict, stored: bool) {
        if verdict.at < self.range.start {
            return;
        }
        let window_start = window_start(verdict).map(|time| self.place(time));
        let (state, place) = (State::of_verdict(verdict.kept), self.place(verdict.at));
        self.marks.entry((!verdict.kept, place)).or_insert_with(|| Mark {
            tone: state.tone,
            title: format!("{} {}. {}", state.word, self.clock.when(verdict.at), verdict.because),
            link: stored.then(|| format!("/verdicts/{}", verdict.id)),
            window_start,
        });
    }

    /// Where the earliest of a verdict's windows began.
    pub fn start_for(verdict: &Verdict) -> Time {
        window_start(verdict).unwrap_or(verdict.at)
    }

    /// Round times along the axis, clear of its ends.
    fn labels(&self) -> Vec<(i64, String)> {
        let length = self.range.end - self.range.start;
        let minutes =
            [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map(|n| Millis::MINUTE.times(n));
        let short = minutes.into_iter().find(|step| step.times(MOST_LABELS) >= length);
        let days = length.0 / Millis::DAY.0 / MOST_LABELS + 1;
        let step = short.unwrap_or(Millis::DAY.times(days)).to_std();
        let first = self.range.start.local(&self.clock.zone).start_of_day();
        std::iter::successors(Some(first), |local| local.checked_add(step).ok())
            .map(|local| (local, Time::from_local(local, &self.clock.zone)))
            .take_while(|(_, time)| *time < self.range.end)
            .map(|(local, time)| (local, self.place(time)))
            .filter(|(_, place)| (PLACES / 20..=PLACES - PLACES / 20).contains(place))
            .map(|(local, place)| {
                let format = if local == local.start_of_day() { "%-d %b" } else { "%H:%M" };
                (place, local.strftime(format).to_string())
            })
            .collect()
    }

    fn percent(&self, places: &i64) -> String {
        format!("{}%", *places as f64 * 100.0 / PLACES as f64)
    }
}

fn window_start(verdict: &Verdict) -> Option<Time> {
    let starts = verdict.evidence.iter().filter_map(|term| term.from);
    starts.chain(verdict.trigger.as_ref().map(|trigger| trigger.timestamp)).min()
}
