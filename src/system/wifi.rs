//! The networks in reach, and the login for one.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::Invalid;

const COUNTRIES: &str = "/usr/share/zoneinfo/iso3166.tab";
const LONGEST_NAME: usize = 32;

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Network {
    pub name: String,
    pub signal_dbm: i32,
}

impl Network {
    /// From lines of `SIGNAL NAME`: each name once, the strongest first, and none that is hidden.
    pub fn list<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<Self> {
        let mut networks: Vec<Self> = lines.filter_map(Self::parse).collect();
        networks.sort_by_key(|network| std::cmp::Reverse(network.signal_dbm));
        let mut seen = std::collections::HashSet::new();
        networks.retain(|network| seen.insert(network.name.clone()));
        networks
    }

    /// `iw` writes a backslash, and every byte that is not plain ASCII, as `\xNN`.
    fn parse(line: &str) -> Option<Self> {
        let (signal, escaped) = line.split_once(' ')?;
        let mut parts = escaped.split("\\x");
        let mut bytes = parts.next()?.as_bytes().to_vec();
        for part in parts {
            let (code, rest) = part.split_at_checked(2)?;
            bytes.extend(hex::decode(code).ok()?.into_iter().chain(rest.bytes()));
        }
        let name = String::from_utf8(bytes).ok()?;
        let is_shown = !name.is_empty() && !name.contains(char::is_control);
        Some(Self { name, signal_dbm: signal.parse().ok()? }).filter(|_| is_shown)
    }
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WifiLogin {
    pub name: String,
    /// Empty for an open network.
    #[serde(default)]
    pub password: String,
    /// Two letters, such as `GB`.
    pub country: String,
}

impl WifiLogin {
    /// The three lines that the image's scripts read.
    pub fn lines(&self) -> Result<String, Invalid> {
        let Self { name, password, country } = self;
        let refuse = |field, message| Err(Invalid::field(field, message));
        if name.is_empty() || name.len() > LONGEST_NAME || name.contains(char::is_control) {
            return refuse("name", "Choose a network, or give a name of up to 32 bytes.");
        }
        let is_key = password.len() == 64 && hex::decode(password).is_ok();
        if !(is_key || matches!(password.len(), 0 | 8..=63)) || password.contains(char::is_control)
        {
            let message = "A Wi-Fi password has 8 to 63 characters. An open network has none.";
            return refuse("password", message);
        }
        let country = country.to_ascii_uppercase();
        if !countries().iter().any(|(code, _)| *code == country) {
            return refuse("country", "Choose your country, which sets the channels allowed.");
        }
        Ok(format!("{name}\n{password}\n{country}\n"))
    }
}

/// Codes and names, in the order of the names.
pub fn countries() -> Vec<(String, String)> {
    let table = std::fs::read_to_string(COUNTRIES).unwrap_or_default();
    let rows = table.lines().filter(|line| !line.starts_with('#'));
    let mut countries: Vec<(String, String)> =
        rows.filter_map(|row| row.split_once('\t')).map(|(a, b)| (a.into(), b.into())).collect();
    countries.sort_by(|a, b| a.1.cmp(&b.1));
    countries
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_scan_is_decoded_sorted_and_thinned() {
        let scan = [
            r"-70 Caf\xc3\xa9",
            r"-40 \x20a\x5cx41 b",
            r"-50 Caf\xc3\xa9",
            r"-30 \x00\x00",
            r"-30 \xff",
            r"-30 cut\x4",
            "-30 ",
            "nonsense",
        ];
        let networks = Network::list(scan.into_iter());
        let found: Vec<_> = networks.iter().map(|one| (&*one.name, one.signal_dbm)).collect();
        assert_eq!(found, [(r" a\x41 b", -40), ("Café", -50)]);
    }

    #[test]
    fn a_login_is_three_lines_or_names_the_field_at_fault() {
        let lines = |name: &str, password: &str, country: &str| {
            let [name, password, country] = [name, password, country].map(str::to_owned);
            WifiLogin { name, password, country }.lines().map_err(|wrong| wrong.field.unwrap())
        };
        assert_eq!(lines(" Café", "$(horse) ", "de").unwrap(), " Café\n$(horse) \nDE\n");
        assert!(lines("open", "", "GB").is_ok() && lines("key", &"ab".repeat(32), "GB").is_ok());
        for (name, password, country, field) in [
            ("", "", "GB", "name"),
            ("a\nb", "", "GB", "name"),
            (&"é".repeat(17), "", "GB", "name"),
            ("a", "short", "GB", "password"),
            ("a", "two\nlines here", "GB", "password"),
            ("a", &"z".repeat(64), "GB", "password"),
            ("a", "", "XX", "country"),
        ] {
            assert_eq!(lines(name, password, country).unwrap_err(), field);
        }
    }
}
