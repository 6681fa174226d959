//! Local times, quickly: nearly all that are asked about lie on the same few days.

use std::cell::RefCell;
use std::fmt::Write;
use std::ops::Range;

use jiff::civil::{self, Date};

use crate::model::{Millis, Time, TimeZone};

const DAYS_KEPT: usize = 16;

pub struct Calendar {
    pub zone: TimeZone,
    /// The most recently used comes last.
    days: RefCell<Vec<Day>>,
}

struct Day {
    span: Range<Time>,
    date: Date,
    /// What [`Time::spoken`] puts after the clock time, in the same year and in another.
    words: [String; 2],
}

impl Calendar {
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, days: RefCell::default() }
    }

    fn on_day<T>(&self, time: Time, read: impl FnOnce(&Day) -> T) -> T {
        let mut days = self.days.borrow_mut();
        if let Some(day) = days.iter().rev().find(|day| day.span.contains(&time)) {
            return read(day);
        }
        let date = time.local(&self.zone).date();
        let start = time.midnight(&self.zone);
        let end =
            date.tomorrow().map_or(Time::MAX, |next| Time::from_local(next.into(), &self.zone));
        let words = [" on %a %-d %b", " on %-d %b %Y"].map(|form| date.strftime(form).to_string());
        let day = Day { span: start..end, date, words };
        let answer = read(&day);
        if days.len() == DAYS_KEPT {
            days.remove(0);
        }
        days.push(day);
        answer
    }

    /// The local day that `time` is in.
    pub fn day(&self, time: Time) -> Range<Time> {
        self.on_day(time, |day| day.span.clone())
    }

    pub fn date(&self, time: Time) -> Date {
        self.on_day(time, |day| day.date)
    }

    /// To the minute.
    pub fn clock(&self, time: Time) -> civil::Time {
        self.on_day(time, |day| self.clock_on(day, time))
    }

    fn clock_on(&self, day: &Day, time: Time) -> civil::Time {
        let minutes = (time - day.span.start).0 / Millis::MINUTE.0;
        let plain = day.span.end - day.span.start == Millis::DAY;
        let clock = i8::try_from(minutes / 60).ok().filter(|_| plain);
        clock
            .and_then(|hour| civil::Time::new(hour, (minutes % 60) as i8, 0, 0).ok())
            .unwrap_or_else(|| time.local(&self.zone).time())
    }

    /// Appends what [`Time::spoken`] gives for a reference on the date `seen_from`.
    pub fn push_time(&self, out: &mut String, time: Time, seen_from: Date) {
        self.on_day(time, |day| {
            let clock = self.clock_on(day, time);
            let _ = write!(out, "{:02}:{:02}", clock.hour(), clock.minute());
            if day.date != seen_from {
                out.push_str(&day.words[usize::from(day.date.year() != seen_from.year())]);
            }
        });
    }

    /// Appends " on Tue 14 Jan".
    pub fn push_day(&self, out: &mut String, time: Time) {
        self.on_day(time, |day| out.push_str(&day.words[0]));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::find_zone;

    #[test]
    fn agrees_with_the_plain_way_through_changes_of_offset() {
        for name in ["Europe/Paris", "America/Havana", "Australia/Lord_Howe", "Asia/Kathmandu"] {
            let zone = find_zone(name).unwrap();
            let calendar = Calendar::new(zone.clone());
            let reference = Time::parse("2024-10-27 12:00", &zone).unwrap();
            for step in -3000..1000 {
                let time = reference + Millis::MINUTE.times(step * 127);
                let mut quick = String::new();
                calendar.push_time(&mut quick, time, calendar.date(reference));
                let local = time.local(&zone);
                let format = match (local.year(), local.month(), local.day()) {
                    (2024, 10, 27) => "%H:%M",
                    (2024, ..) => "%H:%M on %a %-d %b",
                    _ => "%H:%M on %-d %b %Y",
                };
                assert_eq!(quick, local.strftime(format).to_string(), "{name}");
                assert_eq!(calendar.day(time).start, time.midnight(&zone), "{name}");
            }
        }
    }
}
