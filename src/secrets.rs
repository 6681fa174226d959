//! Keeps tokens and passwords out of replies and errors, and away from servers they are not for.

use std::cmp::Reverse;

use serde_json::{Map, Value};
use url::Url;

use crate::model::{Invalid, text};

pub const MASK: &str = "***";
const SECRET_CHARS: usize = 4_000;
/// Chat services put a key in the path, and no ordinary part of one is this long.
const KEY_SEGMENT_BYTES: usize = 20;
const REASON_BYTES: usize = 400;

/// Refuses a secret of the wrong type before serde can, as serde would quote it.
pub fn check_types(fields: &Map<String, Value>) -> Result<(), Invalid> {
    let is_text = |value: &Value| value.is_string() || value.is_null();
    for field in ["token", "secret", "password"] {
        if !fields.get(field).is_none_or(is_text) {
            return Err(Invalid::field(field, format!("`{field}` must be text, in quotes.")));
        }
    }
    let is_headers = |value: &Value| value.as_object().is_some_and(|map| map.values().all(is_text));
    if !fields.get("headers").is_none_or(is_headers) {
        let message = "`headers` must be an object that gives each header's name its text.";
        return Err(Invalid::field("headers", message));
    }
    Ok(())
}

/// The secret to store: the one given, none for empty text, or else the stored one.
pub fn settle(
    field: &str,
    given: Option<String>,
    stored: Option<&String>,
    same_address: bool,
) -> Result<Option<String>, Invalid> {
    match given {
        Some(given) => {
            text::at_most(field, &given, SECRET_CHARS)?;
            Ok(Some(given).filter(|given| !given.is_empty()))
        }
        None if stored.is_some() && !same_address => Err(Invalid::field(
            field,
            format!(
                "The address has changed, and a stored secret goes only where it was meant to. Give `{field}` again, or empty to remove it."
            ),
        )),
        None => Ok(stored.cloned()),
    }
}

/// The address with its password, its query's values and any key in its path masked.
pub fn shown_url(address: &str) -> String {
    let Some(mut url) = Url::parse(address).ok().filter(|url| !in_url(url).is_empty()) else {
        return address.to_owned();
    };
    if !url.username().is_empty() || url.password().is_some() {
        // Both fail only on an address with no host, which is never stored.
        let _ = match url.password() {
            Some(_) => url.set_password(Some(MASK)),
            None => url.set_username(MASK),
        };
    }
    let masked =
        |pair: &str| pair.split_once('=').map_or(MASK.into(), |(k, _)| format!("{k}={MASK}"));
    let query = url.query().map(|query| query.split('&').map(masked).collect::<Vec<_>>().join("&"));
    url.set_query(query.as_deref());
    let segments = url.path().split('/').map(|part| if is_key(part) { MASK } else { part });
    url.set_path(&segments.collect::<Vec<_>>().join("/"));
    url.into()
}

/// The address to store, which is the stored one when `given` is only its masked form.
pub fn settle_url(given: &str, stored: Option<&String>) -> Result<String, Invalid> {
    let given = given.trim();
    if let Some(stored) = stored.filter(|stored| shown_url(stored) == given) {
        return Ok(stored.clone());
    }
    text::at_most("url", given, SECRET_CHARS)?;
    let message = match Url::parse(given) {
        Ok(url) if in_url(&url).iter().any(|part| part == MASK) => {
            "Part of `url` is masked with ***. Give the whole address again."
        }
        Ok(url) if matches!(url.scheme(), "http" | "https") => return Ok(given.to_owned()),
        _ => "`url` must be a web address that starts with http:// or https://.",
    };
    Err(Invalid::field("url", message))
}

fn is_key(segment: &str) -> bool {
    segment.len() >= KEY_SEGMENT_BYTES || segment == MASK
}

fn in_url(url: &Url) -> Vec<String> {
    let pairs = url.query().into_iter().flat_map(|query| query.split('&'));
    let values = pairs.map(|pair| pair.split_once('=').map_or(pair, |(_, value)| value));
    let login = url.password().unwrap_or(url.username());
    let keys = url.path().split('/').filter(|segment| is_key(segment));
    values.chain([login]).chain(keys).filter(|part| !part.is_empty()).map(str::to_owned).collect()
}

/// The parts of an address that an error must not repeat.
pub fn of_url(address: &str) -> Vec<String> {
    let Ok(url) = Url::parse(address) else { return Vec::new() };
    let mut parts = in_url(&url);
    parts.extend(url.query_pairs().map(|(_, value)| value.into_owned()));
    parts.push(url.path().to_owned());
    // Masking `1` or `/` would garble the error and hide nothing.
    parts.retain(|part| part.len() >= 4);
    parts
}

/// What an error must not repeat of a header's value. In `Bearer abc`, the last word is the secret.
pub fn of_header(value: &str) -> Option<String> {
    value.rsplit(' ').next().filter(|word| word.len() >= 4).map(str::to_owned)
}

/// One short line with no secret in it, whatever the server chose to echo.
pub fn scrub(reason: &str, mut secrets: Vec<String>) -> String {
    secrets.retain(|secret| !secret.is_empty());
    secrets.sort_by_key(|secret| Reverse(secret.len()));
    let masked = secrets.iter().fold(reason.to_owned(), |text, secret| text.replace(secret, MASK));
    let words = masked.split(|c: char| c.is_whitespace() || c.is_control());
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    text::shorten(&line, REASON_BYTES).into_owned()
}
