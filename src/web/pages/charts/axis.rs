//! A span of time, cut into as many places as a picture needs.

use std::ops::Range;

use crate::model::{Millis, Position, Time};
use crate::web::pages::kit::{Clock, Visit};

/// This bounds a picture's size, however many events it shows.
pub const PLACES: i64 = 240;
const MOST_LABELS: i64 = 5;

pub struct Axis {
    pub range: Range<Time>,
    pub clock: Clock,
}

impl Axis {
    fn length(&self) -> i64 {
        (self.range.end - self.range.start).0.max(1)
    }

    pub fn place(&self, time: Time) -> i64 {
        ((time - self.range.start).0.clamp(0, self.length()) * PLACES / self.length())
            .min(PLACES - 1)
    }

    /// The first moment that is at `place`.
    pub fn start_of(&self, place: i64) -> Position {
        let end = Millis((place == PLACES).into());
        Position::start_of(
            self.range.start + Millis((place * self.length() + PLACES - 1) / PLACES) + end,
        )
    }

    pub fn positions(&self) -> Range<Position> {
        self.start_of(0)..self.start_of(PLACES)
    }

    /// Round times along the axis, clear of its ends.
    pub fn labels(&self) -> Vec<(i64, String)> {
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
}

pub fn percent(places: &i64) -> String {
    format!("{:.2}%", *places as f64 * 100.0 / PLACES as f64)
}

/// How far back a page's timeline reaches, by its `?days=`.
#[derive(Clone, Copy)]
pub struct Span(&'static str);

impl Span {
    pub const ALL: [(&str, &str); 3] = [("1", "Day"), ("7", "Week"), ("30", "Month")];

    pub fn of(visit: &Visit) -> Self {
        Self(
            Self::ALL
                .map(|(days, _)| days)
                .into_iter()
                .find(|days| visit.query.has("days", days))
                .unwrap_or("7"),
        )
    }

    pub fn is(self, days: &str) -> bool {
        self.0 == days
    }

    pub fn up_to(self, now: Time) -> Range<Time> {
        now - Millis::DAY.times(self.0.parse().unwrap_or(1))..now
    }
}
