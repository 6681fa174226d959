//! What the demo's household does: a routine, with a few lapses in it.

use std::ops::Range;

use fastrand::Rng;
use jiff::ToSpan;
use jiff::civil::Date;

use crate::model::{Event, Millis, Time, TimeZone};

pub const DAYS: i64 = 35;

/// In order.
pub fn events(range: Range<Time>, zone: &TimeZone) -> Vec<Event> {
    let today = range.end.local(zone).date();
    let mut diary =
        Diary { zone, date: today, days_ago: 0, rng: Rng::with_seed(7), events: Vec::new() };
    for days_ago in (0..=DAYS + 1).rev() {
        (diary.date, diary.days_ago) = (today.saturating_sub(days_ago.days()), days_ago);
        diary.health();
        diary.leisure();
        diary.comings_and_goings();
        diary.machines();
        diary.windows();
    }
    diary.lately(range.end);
    diary.events.retain(|event| range.contains(&event.timestamp));
    diary.events.sort_by_key(|event| event.timestamp);
    diary.events
}

struct Diary<'a> {
    zone: &'a TimeZone,
    date: Date,
    days_ago: i64,
    rng: Rng,
    events: Vec<Event>,
}

impl Diary<'_> {
    fn on(&self, days_ago: &[i64]) -> bool {
        days_ago.contains(&self.days_ago)
    }

    /// Some time in the 40 minutes from this hour.
    fn around(&mut self, hour: i8) -> Time {
        Time::from_local(self.date.at(hour, 0, 0, 0), self.zone) + self.minutes(0..40)
    }

    fn minutes(&mut self, range: Range<i64>) -> Millis {
        Millis(self.rng.i64(range.start * Millis::MINUTE.0..range.end * Millis::MINUTE.0))
    }

    fn note(&mut self, source: &str, event_type: &str, time: Time) -> &mut Event {
        self.events.push_mut(Event { source: source.into(), ..Event::new(event_type, time) })
    }

    fn pair(&mut self, source: &str, [first, second]: [&str; 2], time: Time, minutes: Range<i64>) {
        let later = time + self.minutes(minutes);
        self.note(source, first, time);
        self.note(source, second, later);
    }

    fn health(&mut self) {
        let up = self.around(if self.on(&[11]) { 11 } else { 7 });
        for room in ["motion:bedroom", "motion:bathroom", "motion:kitchen"] {
            let time = up + self.minutes(0..15);
            self.note("motion sensors", room, time);
        }
        if !self.on(&[11, 23]) {
            self.note("pillbox", "pillbox:open", up + Millis::MINUTE.times(20));
        }
        if self.on(&[6]) {
            self.note("pillbox", "pillbox:open", up + Millis::MINUTE.times(95));
        }
        // A cold took up nearly two weeks.
        let has_a_cold = (14..=25).contains(&self.days_ago) && self.days_ago % 6 != 0;
        if !has_a_cold && !self.on(&[4]) {
            let time = self.around(17);
            let sport = self.rng.choice(["Run by the river", "Swim", "Yoga", "Bike ride"]);
            let minutes = f64::from(self.rng.u8(25..70));
            let exercise = self.note("phone", "exercise", time);
            (exercise.description, exercise.value) = (sport.map(str::to_owned), Some(minutes));
            exercise.tags = vec!["workout".into(), "health".into()];
        }
    }

    fn leisure(&mut self) {
        let evening = self.around(20);
        if self.days_ago % 2 == 0 {
            let game = if self.rng.bool() { "gaming:chess" } else { "gaming:minecraft" };
            self.note("desktop", game, evening);
        } else {
            self.pair(
                "living room",
                ["tv:on", "tv:off"],
                evening,
                if self.on(&[7, 21]) { 130..170 } else { 30..100 },
            );
        }
        let screen = self.around(if self.on(&[9, 19, 20]) { 23 } else { 19 });
        self.pair("tablet", ["screen:on", "screen:off"], screen, 10..50);
    }

    fn comings_and_goings(&mut self) {
        let leaving = self.around(if self.on(&[11]) { 13 } else { 9 });
        let cooking = if self.on(&[13]) { 70..80 } else { 8..20 };
        self.pair("stove", ["stove:on", "stove:off"], leaving - Millis::MINUTE.times(45), cooking);
        self.pair("front door", ["door:open", "door:closed"], leaving, 0..1);
        self.note("front door", "door:locked", leaving + Millis::MINUTE);
        let home = self.around(16);
        let unloading = if self.on(&[3, 16, 27]) { 9..25 } else { 0..3 };
        self.pair("front door", ["door:open", "door:closed"], home, unloading);
    }

    fn machines(&mut self) {
        if !self.on(&[18]) {
            let time = self.around(3);
            self.note("server", "backup:done", time);
        }
        if self.days_ago % 3 == 2 {
            let (time, left) = (self.around(18), if self.on(&[8, 20]) { 190..260 } else { 10..90 });
            self.pair("washer", ["washer:done", "washer:emptied"], time, left);
        }
        for hour in [6, 12, 21] {
            let time = self.around(hour);
            let starts = if hour == 12 && self.on(&[15]) { 8 } else { 1 };
            for start in 0..starts {
                self.note("well pump", "pump:start", time + Millis::MINUTE.times(7 * start));
            }
        }
        for hour in [1, 7, 13, 19] {
            let (time, degrees) = (self.around(hour), f64::from(self.rng.i16(-195..-175)) / 10.0);
            self.freezer(time, degrees);
        }
        if self.on(&[5, 12, 26]) {
            let time = self.around(15);
            self.freezer(time, -12.5);
            self.freezer(time + Millis::MINUTE.times(if self.on(&[12]) { 55 } else { 12 }), -17.0);
        }
    }

    fn windows(&mut self) {
        let morning = self.around(6);
        self.pair("thermostat", ["heating:on", "heating:off"], morning, 200..220);
        for (window, forgotten_on, run_down_on) in
            [("bathroom_window", 10, 17), ("bedroom_window", 2, -40)]
        {
            let opened = morning + self.minutes(60..90);
            let closed =
                opened + self.minutes(if self.on(&[forgotten_on]) { 40..60 } else { 4..12 });
            for (word, time) in [("open", opened), ("closed", closed)] {
                self.note("windows", &format!("{window}:{word}"), time).tags =
                    vec!["window".into()];
            }
            // It gets a new battery the day after it has run down.
            let percent = 12 + (self.days_ago - run_down_on).rem_euclid(88);
            self.note("windows", &format!("{window}:battery"), closed).value = Some(percent as f64);
        }
    }

    fn freezer(&mut self, time: Time, degrees: f64) {
        self.note("freezer", "freezer:temp", time).value = Some(degrees);
    }

    /// Whatever the hour, something needs attention and something is about to.
    fn lately(&mut self, now: Time) {
        let ago = |minutes| now - Millis::MINUTE.times(minutes);
        for (source, silent_since) in
            [("server", ago(30 * 60)), ("washer", ago(12 * 60)), ("freezer", ago(60))]
        {
            self.events.retain(|event| event.source != source || event.timestamp < silent_since);
        }
        self.note("washer", "washer:done", ago(163));
        self.freezer(ago(14), -17.2);
        self.freezer(ago(4), -13.8);
    }
}
