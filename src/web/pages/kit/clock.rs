//! Times as a reader would say them.

use askama::filters::HtmlSafe;
use jiff::civil::Date;

use super::markup::Markup;
use crate::model::{Millis, Time, TimeZone};

/// The moment at which a page is made, and the home's time zone.
#[derive(Clone)]
pub struct Clock {
    pub now: Time,
    pub zone: TimeZone,
}

impl Clock {
    pub fn date(&self, time: Time) -> Date {
        time.local(&self.zone).date()
    }

    pub fn today(&self) -> Date {
        self.date(self.now)
    }

    /// Negative for a day in the past.
    pub fn days_from_today(&self, date: Date) -> i64 {
        date.duration_since(self.today()).as_hours() / 24
    }

    /// "today", "yesterday", "Mon 3 Mar" or "3 Mar 2024".
    pub fn day(&self, date: Date) -> String {
        match self.days_from_today(date) {
            0 => "today".to_owned(),
            1 => "tomorrow".to_owned(),
            -1 => "yesterday".to_owned(),
            _ if date.year() == self.today().year() => date.strftime("%a %-d %b").to_string(),
            _ => date.strftime("%-d %b %Y").to_string(),
        }
    }

    /// For a sentence: "today at 14:02".
    pub fn when(&self, time: Time) -> String {
        let local = time.local(&self.zone);
        format!("{} at {}", self.day(local.date()), local.strftime("%H:%M"))
    }

    /// "in 2 h 10 min", to the minute because a page is not redrawn more often.
    pub fn until(&self, time: Time) -> String {
        match (time - self.now).0 / Millis::MINUTE.0 {
            ..1 => "in under a minute".to_owned(),
            minutes => format!("in {}", Millis::MINUTE.times(minutes).roughly()),
        }
    }

    /// "2 h ago".
    pub fn ago(&self, time: Time) -> String {
        match (self.now - time).0 / Millis::MINUTE.0 {
            ..1 => "just now".to_owned(),
            minutes => format!("{} ago", Millis::MINUTE.times(minutes).roughly()),
        }
    }

    /// A short `<time>` element for a list.
    pub fn stamp(&self, time: &Time) -> impl HtmlSafe + use<> {
        self.element(*time, self.dated(*time, "%H:%M"))
    }

    /// As [`Clock::stamp`], to the second.
    pub fn exact(&self, time: &Time) -> impl HtmlSafe + use<> {
        self.element(*time, self.dated(*time, "%H:%M:%S"))
    }

    /// As [`Clock::exact`], for a list whose headings give the day.
    pub fn time_of_day(&self, time: &Time) -> impl HtmlSafe + use<> {
        self.element(*time, time.local(&self.zone).strftime("%H:%M:%S").to_string())
    }

    fn dated(&self, time: Time, format: &str) -> String {
        let local = time.local(&self.zone);
        let day = (local.date() != self.today()).then(|| self.day(local.date()) + ", ");
        format!("{}{}", day.unwrap_or_default(), local.strftime(format))
    }

    fn element(&self, time: Time, shown: String) -> Markup {
        Markup(format!(r#"<time datetime="{}">{shown}</time>"#, time.written(&self.zone)))
    }

    /// The value of a `datetime-local` input.
    pub fn input(&self, time: Time) -> String {
        time.local(&self.zone).strftime("%Y-%m-%dT%H:%M").to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn days_are_counted_on_the_local_calendar() {
        let zone = TimeZone::get("Europe/Berlin").unwrap();
        let at = |written| Time::parse(written, &zone).unwrap();
        let clock = Clock { now: at("2025-03-31 00:10"), zone: zone.clone() };
        assert_eq!(clock.when(at("2025-03-30 00:30")), "yesterday at 00:30");
        assert_eq!(clock.when(at("2025-03-29 23:59")), "Sat 29 Mar at 23:59");
        assert_eq!(clock.when(at("2024-12-31 08:00")), "31 Dec 2024 at 08:00");
        assert_eq!(clock.until(at("2025-03-31 02:20:30")), "in 2 h 10 min");
    }
}
