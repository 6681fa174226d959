//! When the sun rises and sets.

use std::ops::Range;

use solar_positioning::{Horizon, HorizonState, SolarEvents};

use crate::model::{Location, Millis, Time};

const HALF_A_DAY: Millis = Millis::HOUR.times(12);
const JULIAN_DAY_OF_1970: f64 = 2_440_587.5;
/// How many seconds the Earth's rotation lags behind atomic time, in the 2020s.
const DELTA_T: f64 = 69.0;

/// From sunrise to sunset, on the day whose noon is nearest to `noon`. A sun that does not set is
/// up from one solar midnight to the next, and one that does not rise gives no time at noon.
pub fn daylight(noon: Time, Location { latitude, longitude }: Location) -> Range<Time> {
    let day = Millis::DAY.0;
    let after_midnight = HALF_A_DAY.0 - (longitude / 360.0 * day as f64) as i64;
    let noon = Time((noon.0 - after_midnight + day / 2).div_euclid(day) * day + after_midnight);
    let (start, end) = (noon - HALF_A_DAY, noon + HALF_A_DAY);
    let julian = |time: Time| JULIAN_DAY_OF_1970 + time.0 as f64 / day as f64;
    let time =
        |julian: &f64| Time(((julian - JULIAN_DAY_OF_1970) * 86_400.0).round() as i64 * 1000);
    let place = solar_positioning::Location { latitude, longitude };
    let found = SolarEvents::new().for_interval_from_julian(
        julian(start),
        julian(end),
        place,
        DELTA_T,
        Horizon::SunriseSunset,
    );
    // It fails only for years that no home will see.
    let Ok(events) = found else { return noon..noon };
    let is_up = events.state_at_start == HorizonState::Above;
    let rises = events.rises.iter().map(time).find(|rise| !is_up || *rise < noon);
    let Some(rise) = rises.or(is_up.then_some(start)) else { return noon..noon };
    rise..events.sets.iter().map(time).find(|set| rise < *set).unwrap_or(end)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::find_zone;

    fn daylight_at(zone: &str, location: &str, date: &str) -> (Range<Time>, impl Fn(&str) -> Time) {
        let (zone, date) = (find_zone(zone).unwrap(), date.to_owned());
        let at = move |clock: &str| Time::parse(&format!("{date} {clock}"), &zone).unwrap();
        (daylight(at("12:00"), location.parse().unwrap()), at)
    }

    #[test]
    fn is_right_to_two_minutes() {
        for (zone, location, date, rise, set) in [
            ("Europe/Berlin", "52.52,13.405", "2024-06-21", "04:43", "21:33"),
            ("Europe/London", "51.507,-0.128", "2024-12-21", "08:04", "15:53"),
            ("Australia/Sydney", "-33.87,151.21", "2024-12-21", "05:41", "20:05"),
            ("America/New_York", "40.71,-74.01", "2024-06-20", "05:25", "20:31"),
        ] {
            let (light, at) = daylight_at(zone, location, date);
            for (found, expected) in [(light.start, rise), (light.end, set)] {
                assert!((found - at(expected)).0.abs() < 120_000, "{zone} {expected}");
            }
        }
    }

    #[test]
    fn copes_with_the_poles_and_the_date_line() {
        let (summer, _) = daylight_at("Europe/Oslo", "69.65,18.96", "2024-06-21");
        assert_eq!(summer.end - summer.start, Millis::DAY);
        assert!(daylight_at("Europe/Oslo", "69.65,18.96", "2024-12-21").0.is_empty());
        let (light, at) = daylight_at("Pacific/Kiritimati", "1.87,-157.4", "2024-03-20");
        assert!(at("06:00") < light.start && light.end < at("19:00"));
    }
}
