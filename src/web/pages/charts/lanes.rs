//! One subject's history along an axis: a reading's chart, a state's bands, or a tick for each event.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::axis::{Axis, PLACES};
use super::subjects::Subject;
use crate::language::{self, NamedState};
use crate::model::{Comparison, History, Selector, adjective};
use crate::store::{Store, StoreError};

/// A chart's height in its own units, and in pixels.
pub const HEIGHT: f64 = 120.0;
/// Keeps the line and the labels off the edges.
const MARGIN: f64 = 16.0;

pub struct Lane {
    pub name: String,
    /// What the picture shows, in words.
    pub figures: String,
    pub picture: Picture,
}

pub enum Picture {
    Chart(Chart),
    Bands(Vec<Range<i64>>),
    Ticks(BTreeSet<i64>),
}

pub struct Chart {
    /// The least and the greatest value at each place.
    values: BTreeMap<i64, (f64, f64)>,
    /// The line holds its latest value up to this place.
    end: i64,
    pub lowest: f64,
    pub highest: f64,
    pub limits: Vec<Comparison>,
}

impl Lane {
    pub fn read(store: &Store, subject: Subject, axis: &Axis) -> Result<Self, StoreError> {
        match subject {
            Subject::Reading(name, limits) => Self::of_reading(store, &name, limits, axis),
            Subject::State(state) => Self::of_state(store, &state, axis),
            Subject::Events(selector) => {
                let selectors = [selector];
                let places =
                    store.outline_events(&selectors, axis.positions(), &|time| axis.place(time))?;
                let last = store.last_event(&selectors, axis.positions().end)?;
                let figures = last.map_or("None so far".to_owned(), |last| {
                    format!("Last {}", axis.clock.when(last.timestamp))
                });
                let picture = Picture::Ticks(places.into_iter().flatten().collect());
                Ok(Self { name: language::selector_text(&selectors[0]), figures, picture })
            }
        }
    }

    fn of_reading(
        store: &Store,
        name: &str,
        limits: Vec<Comparison>,
        axis: &Axis,
    ) -> Result<Self, StoreError> {
        let mut values = store.outline_values(name, axis.positions(), &|time| axis.place(time))?;
        let last_before = |place| {
            let last = store.last_event(&[Selector::values_of(name)], axis.start_of(place))?;
            Ok::<_, StoreError>(last.and_then(|last| Some((last.value?, last.timestamp))))
        };
        if let Some((value, _)) = last_before(0)? {
            values.entry(0).or_insert((value, value));
        }
        let Some((latest, time)) = last_before(PLACES)? else {
            return Ok(Self {
                name: name.to_owned(),
                figures: "No value so far".to_owned(),
                picture: Picture::Ticks(BTreeSet::new()),
            });
        };
        // After several values at one place, it is the last that holds on.
        let is_followed = |place: &i64| values.contains_key(&(place + 1));
        let mixed = values.iter().filter(|(place, (low, high))| low < high && !is_followed(place));
        for next in Vec::from_iter(mixed.map(|(place, _)| place + 1)) {
            values.extend(last_before(next)?.map(|(value, _)| (next, (value, value))));
        }
        let (lowest, highest) = values
            .values()
            .fold((latest, latest), |(low, high), own| (low.min(own.0), high.max(own.1)));
        let figures = format!(
            "From {} to {}; last {}, {}",
            short(&lowest),
            short(&highest),
            short(&latest),
            axis.clock.when(time)
        );
        let chart = Chart { values, end: axis.place(axis.clock.now) + 1, lowest, highest, limits };
        Ok(Self { name: name.to_owned(), figures, picture: Picture::Chart(chart) })
    }

    fn of_state(store: &Store, state: &NamedState, axis: &Axis) -> Result<Self, StoreError> {
        let sides = [state.beginnings(), state.ends()];
        let places = store.outline_events(&sides, axis.positions(), &|time| axis.place(time))?;
        let (begins, ends) =
            (|place| places[0].contains(&place), |place| places[1].contains(&place));
        let held_before = |place| {
            let last = store.last_event(&sides, axis.start_of(place))?;
            Ok::<_, StoreError>(last.map(|last| (sides[0].matches(&last), last.timestamp)))
        };
        let (mut bands, mut holds) =
            (Vec::<Range<i64>>::new(), held_before(0)?.is_some_and(|(held, _)| held));
        for place in 0..=axis.place(axis.clock.now) {
            match bands.last_mut() {
                _ if !holds && !begins(place) => {}
                Some(band) if band.end == place => band.end += 1,
                _ => bands.push(place..place + 1),
            }
            holds = match (begins(place), ends(place)) {
                // Only the order of the events can tell, and the next place may not need to know.
                (true, true) => {
                    !begins(place + 1) && held_before(place + 1)?.is_some_and(|(held, _)| held)
                }
                (begins, ends) => begins || (holds && !ends),
            };
        }
        let figures = held_before(PLACES)?.map_or("Never reported".to_owned(), |(held, time)| {
            let word = adjective(&if held { state.word.clone() } else { state.opposite().word });
            format!("Last reported {word}, {}", axis.clock.when(time))
        });
        Ok(Self { name: state.name().into(), figures, picture: Picture::Bands(bands) })
    }
}

/// To six figures, which hides the noise of arithmetic.
pub fn short(value: &f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(*value);
    if rounded == 0.0 || (1e-6..1e12).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

impl Chart {
    /// From the top. The limits are always in view.
    pub fn y(&self, value: &f64) -> f64 {
        let limits = self.limits.iter().map(|limit| limit.number);
        let (low, high) = limits
            .fold((self.lowest, self.highest), |(low, high), own| (low.min(own), high.max(own)));
        // Halved, so that no difference overflows.
        let share =
            if high > low { (high / 2.0 - value / 2.0) / (high / 2.0 - low / 2.0) } else { 0.5 };
        (MARGIN + share * (HEIGHT - 2.0 * MARGIN)).round()
    }

    /// Steps along the greatest values and back along the least, as a value holds until the next.
    pub fn path(&self) -> String {
        let mut points = Vec::new();
        let (mut back, mut places) = (Vec::new(), self.values.iter().peekable());
        while let Some((&place, (low, high))) = places.next() {
            let next = places.peek().map_or(self.end.max(place), |(next, _)| **next);
            points.extend([(place, self.y(high)), (next, self.y(high))]);
            back.extend([(place, self.y(low)), (next, self.y(low))]);
        }
        points.extend(back.into_iter().rev());
        points.dedup();
        Vec::from_iter(points.iter().map(|(x, y)| format!("{x},{y}"))).join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Event, Time, TimeZone};
    use crate::store::{self, Commit};
    use crate::web::pages::kit::Clock;

    /// An axis with a place for every second.
    fn lane(subject: Subject, events: &[(&str, i64, Option<f64>)]) -> Lane {
        let events = events.iter().zip(1..).map(|(&(name, at, value), id)| Event {
            id,
            value,
            ..Event::new(name, Time(at))
        });
        let folder = tempfile::tempdir().unwrap();
        let mut disk = store::open(folder.path()).unwrap();
        disk.commit(&Commit { events: events.collect(), ..Commit::default() }).unwrap();
        let clock = Clock { now: Time(PLACES * 1_000), zone: TimeZone::UTC };
        Lane::read(disk.store(), subject, &Axis { range: Time(0)..clock.now, clock }).unwrap()
    }

    #[test]
    fn a_band_covers_every_place_at_which_the_state_held() {
        let events = [
            ("a:on", -5),
            ("a:off", 2_500),
            ("a:on", 10_100),
            ("a:off", 10_200),
            ("a:off", 20_100),
            ("a:on", 20_200),
        ];
        let lane = lane(
            Subject::State(NamedState::new("a:on").unwrap()),
            &events.map(|(name, at)| (name, at, None)),
        );
        assert!(
            matches!(lane.picture, Picture::Bands(bands) if bands == [0..3, 10..11, 20..PLACES])
        );
        assert_eq!(lane.figures, "Last reported on, today at 00:00");
    }

    #[test]
    fn a_chart_starts_from_the_value_before_and_keeps_a_brief_peak() {
        let events = [(-5, 1.0), (5_100, 9.0), (5_200, 0.1 + 0.2)];
        let lane = lane(
            Subject::Reading("t".into(), Vec::new()),
            &events.map(|(at, value)| ("t", at, Some(value))),
        );
        assert_eq!(lane.figures, "From 0.3 to 9; last 0.3, today at 00:00");
        assert!(
            matches!(lane.picture, Picture::Chart(chart) if chart.path().starts_with("0,97 5,97 5,16 6,16 6,104 240,104"))
        );
    }
}
