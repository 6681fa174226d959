//! Where the home is, which decides its local time, its sunrise and its sunset.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{Invalid, TimeZone};

#[derive(Debug, Clone, PartialEq)]
pub struct Locality {
    pub zone: TimeZone,
    pub location: Option<Location>,
}

/// Degrees north and east, written `52.5,13.4`.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Location {
    pub latitude: f64,
    pub longitude: f64,
}

impl From<TimeZone> for Locality {
    fn from(zone: TimeZone) -> Self {
        Self { zone, location: None }
    }
}

impl FromStr for Location {
    type Err = Invalid;

    fn from_str(written: &str) -> Result<Self, Invalid> {
        let degrees =
            |part: &str, most: f64| part.trim().parse().ok().filter(|n: &f64| n.abs() <= most);
        let location = written.split_once(',').and_then(|(north, east)| {
            Some(Self { latitude: degrees(north, 90.0)?, longitude: degrees(east, 180.0)? })
        });
        let message = "Write the location as latitude and longitude in degrees, such as 52.5,13.4. South and west are negative.";
        location.ok_or_else(|| Invalid::field("location", message))
    }
}

impl TryFrom<String> for Location {
    type Error = Invalid;

    fn try_from(written: String) -> Result<Self, Invalid> {
        written.parse()
    }
}

impl From<Location> for String {
    fn from(location: Location) -> Self {
        format!("{},{}", location.latitude, location.longitude)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_location_is_two_numbers_on_the_globe() {
        assert_eq!(String::from(" -33.9 , 151.2".parse::<Location>().unwrap()), "-33.9,151.2");
        for wrong in ["", "52.5", "91,0", "0,181", "NaN,0", "52,5,13,4", "Berlin"] {
            assert!(wrong.parse::<Location>().is_err(), "{wrong}");
        }
    }
}
