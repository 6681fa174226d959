//! Reading one setting's text as its value.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;

use crate::files::decode_text;
use crate::model::{Invalid, Millis};

const MEGABYTE: u64 = 1_000_000;
/// Below this the store's own overhead would leave no room for history.
const SMALLEST_SIZE: u64 = MEGABYTE;

pub fn plain(text: &str) -> Result<String, Invalid> {
    Ok(text.trim().to_owned())
}

/// An address with its port; a port alone listens everywhere.
pub fn address(text: &str) -> Result<SocketAddr, Invalid> {
    let text = text.trim();
    let on =
        |host: Ipv4Addr, port: &str| port.parse().ok().map(|port| SocketAddr::from((host, port)));
    (text.parse().ok())
        .or_else(|| on(Ipv4Addr::LOCALHOST, text.strip_prefix("localhost:")?))
        .or_else(|| on(Ipv4Addr::UNSPECIFIED, text.strip_prefix(':').unwrap_or(text)))
        .ok_or_else(|| Invalid::new(format!("{text:?} is not an address with a port. Write it like 0.0.0.0:5000 or 127.0.0.1:5000.")))
}

pub fn hosts(text: &str) -> Result<Vec<String>, Invalid> {
    let names = text.split(',').map(str::trim).filter(|name| !name.is_empty());
    names
        .map(|name| {
            url::Host::parse(name).map(|host| host.to_string()).map_err(|_| {
                Invalid::new(format!("{name:?} is not a host name. Leave out the scheme and port, as in home.example.org."))
            })
        })
        .collect()
}

pub fn switch(text: &str) -> Result<bool, Invalid> {
    match text.trim().to_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(Invalid::new(format!("{text:?} is neither on nor off. Write true or false."))),
    }
}

pub fn log_level(text: &str) -> Result<tracing::Level, Invalid> {
    text.trim().parse().map_err(|_| {
        Invalid::new(format!("{text:?} is not a log level. Use error, warn, info or debug."))
    })
}

fn is_unlimited(text: &str) -> bool {
    text.trim().eq_ignore_ascii_case("unlimited")
}

pub fn age(text: &str) -> Result<Option<Millis>, Invalid> {
    if is_unlimited(text) {
        return Ok(None);
    }
    match text.parse()? {
        Millis(0) => Err(Invalid::new(
            "An age of zero would keep nothing. Write a duration such as 365d, or \"unlimited\".",
        )),
        age => Ok(Some(age)),
    }
}

pub fn size(text: &str) -> Result<Option<u64>, Invalid> {
    if is_unlimited(text) {
        return Ok(None);
    }
    let lower = text.trim().to_lowercase();
    let (number, unit) = lower.split_at(lower.find(char::is_alphabetic).unwrap_or(lower.len()));
    let unit = match unit {
        "m" | "mb" => Some(MEGABYTE),
        "g" | "gb" => Some(1000 * MEGABYTE),
        "mib" => Some(1 << 20),
        "gib" => Some(1 << 30),
        _ => None,
    };
    (number.trim().parse::<f64>().ok().zip(unit))
        .map(|(number, unit)| (number * unit as f64) as u64)
        .filter(|bytes| *bytes >= SMALLEST_SIZE)
        .map(Some)
        .ok_or_else(|| Invalid::new(format!("{text:?} is not a size of 1MB or more. Write it like 500MB or 2GB, or \"unlimited\".")))
}

pub fn topic_prefix(text: &str) -> Result<String, Invalid> {
    let prefix = text.trim().trim_end_matches('/');
    let is_special = |c: char| matches!(c, '+' | '#') || c.is_control();
    if prefix.is_empty()
        || prefix.len() > 100
        || prefix.starts_with('$')
        || prefix.contains(is_special)
    {
        return Err(Invalid::new(format!(
            "{text:?} cannot start a topic. Use up to 100 bytes with no +, # or leading $, such as home/sentinel."
        )));
    }
    Ok(prefix.to_owned())
}

pub fn client_id(text: &str) -> Result<String, Invalid> {
    let id = text.trim();
    if id.len() > 100 || !id.chars().all(|c| c.is_ascii_alphanumeric() || "-_.:".contains(c)) {
        return Err(Invalid::new(format!(
            "{text:?} is not a client id that every broker takes. Use up to 100 letters, digits, - and _."
        )));
    }
    Ok(id.to_owned())
}

pub fn first_line(path: &Path) -> Result<String, Invalid> {
    let bytes = std::fs::read(path).map_err(|error| {
        Invalid::new(format!(
            "Cannot read {}: {error}. Check its path and permissions.",
            path.display()
        ))
    })?;
    let text = decode_text(&bytes)?;
    let line = text.split(['\n', '\r']).next().filter(|line| !line.trim().is_empty());
    line.map(str::to_owned).ok_or_else(|| {
        Invalid::new(format!(
            "The first line of {} is blank. Put the password there.",
            path.display()
        ))
    })
}
