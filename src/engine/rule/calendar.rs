//! Local times, quickly: nearly all that are asked about lie on the same few days.

use std::cell::{OnceCell, RefCell};
use std::fmt::Write;
use std::ops::Range;

use jiff::civil::{self, Date};

use super::sun;
use crate::language::{Days, TimeOfDay, TimeRange};
use crate::model::{ClockRange, Locality, Location, Millis, Time, TimeZone};

const DAYS_KEPT: usize = 16;

pub struct Calendar {
    pub zone: TimeZone,
    pub location: Option<Location>,
    /// The most recently used comes last.
    days: RefCell<Vec<Day>>,
}

struct Day {
    span: Range<Time>,
    date: Date,
    /// What [`Time::spoken`] puts after the clock time, in the same year and in another.
    words: [String; 2],
    daylight: OnceCell<Range<Time>>,
}

impl Calendar {
    pub fn new(Locality { zone, location }: Locality) -> Self {
        Self { zone, location, days: RefCell::default() }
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
        let day = Day { span: start..end, date, words, daylight: OnceCell::new() };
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

    /// The Monday's midnight.
    pub fn start_of_week(&self, time: Time) -> Time {
        self.days_back(time, self.date(time).weekday().to_monday_zero_offset())
    }

    pub fn start_of_month(&self, time: Time) -> Time {
        self.days_back(time, self.date(time).day() - 1)
    }

    fn days_back(&self, time: Time, days: i8) -> Time {
        // Around noon, which no change of the clocks moves into another day.
        self.day(self.day(time).start + Millis::HOUR.times(12 - 24 * i64::from(days))).start
    }

    /// Whether `time` is in `range`, and until when at least that stays so.
    pub fn during(&self, range: TimeRange, time: Time) -> (bool, Time) {
        match range.on_the_clock() {
            Some(range) => self.on_day(time, |day| self.during_clock(range, day, time)),
            None => self.during_sun(range, time),
        }
    }

    fn during_clock(&self, range: ClockRange, day: &Day, time: Time) -> (bool, Time) {
        let clock = self.clock_on(day, time);
        let minute = i64::from(clock.hour()) * 60 + i64::from(clock.minute());
        let ahead = [range.start, range.end].map(|edge| i64::from(edge) - minute);
        let ahead = ahead.into_iter().filter(|ahead| *ahead > 0).min().unwrap_or(24 * 60);
        let this_minute = time - Millis((time - day.span.start).0 % Millis::MINUTE.0);
        let mut until = day.span.end.min(this_minute + Millis::MINUTE.times(ahead));
        if day.span.end - day.span.start != Millis::DAY {
            let change = self.zone.following(time.timestamp()).next();
            until =
                change.map_or(until, |change| until.min(Time(change.timestamp().as_millisecond())));
        }
        (range.contains(clock), until.max(time + Millis(1)))
    }

    fn during_sun(&self, TimeRange { start, end }: TimeRange, time: Time) -> (bool, Time) {
        let today = self.day(time);
        let tomorrow = self.day(today.end);
        let days = [today.start - Millis(1), time, tomorrow.start, tomorrow.end];
        let wraps = !start.is_before_noon() && end.is_before_noon();
        let (mut holds, mut until) = (false, today.end);
        for pair in days.windows(2) {
            let span = self.time_on(pair[0], start)..self.time_on(pair[usize::from(wraps)], end);
            holds |= span.contains(&time);
            until = [span.start, span.end]
                .into_iter()
                .filter(|edge| time < *edge)
                .fold(until, Time::min);
        }
        (holds, until.max(time + Millis(1)))
    }

    /// `moment` on the day of `time`. With no location, the sun keeps the hours of the equator.
    fn time_on(&self, time: Time, moment: TimeOfDay) -> Time {
        self.on_day(time, |day| {
            let at = |minutes: u16| match day.span.end - day.span.start {
                Millis::DAY => day.span.start + Millis::MINUTE.times(minutes.into()),
                _ => {
                    let clock = civil::Time::new((minutes / 60) as i8, (minutes % 60) as i8, 0, 0);
                    clock.map_or(day.span.end, |clock| {
                        Time::from_local(day.date.to_datetime(clock), &self.zone)
                    })
                }
            };
            let light = || {
                day.daylight.get_or_init(|| match self.location {
                    Some(location) => sun::daylight(at(12 * 60), location),
                    None => at(6 * 60)..at(18 * 60),
                })
            };
            match moment {
                TimeOfDay::Clock(minutes) => at(minutes),
                TimeOfDay::Sunrise => light().start,
                TimeOfDay::Sunset => light().end,
            }
        })
    }

    pub fn weekday(&self, time: Time) -> &'static str {
        Days::NAMES[usize::from(self.date(time).weekday().to_monday_zero_offset().unsigned_abs())]
    }

    /// To the minute.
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
            let calendar = Calendar::new(zone.clone().into());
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
