//! Hides a definition's secrets when it is read, and puts them back when it is saved unchanged.

use url::Url;

use super::SensorSpec;
use crate::model::Invalid;

const HIDDEN: &str = "***";
/// A query parameter whose name holds one of these is taken for a secret.
const SECRET_WORDS: [&str; 8] = ["key", "token", "pass", "pwd", "secret", "auth", "sig", "appid"];
/// A part of a path that is this long may be a key, as it is for a Hue bridge.
const KEY_SEGMENT_BYTES: usize = 20;

impl SensorSpec {
    pub fn without_secrets(&self) -> Self {
        let mut shown = self.clone();
        shown.url = self.url.as_deref().map(hide_in_url);
        shown.headers.values_mut().for_each(|value| HIDDEN.clone_into(value));
        shown.command.truncate(1);
        shown
    }

    /// A hidden secret stands for the stored one, but is never sent to another server.
    pub fn with_secrets_of(mut self, stored: Option<&Self>) -> Result<Self, Invalid> {
        let retype = |field: &str| {
            Invalid::field(
                field,
                format!("`{field}` holds {HIDDEN} in place of a secret. Type the secret again."),
            )
        };
        let stored_url = stored.and_then(|stored| stored.url.as_deref());
        if let Some(url) = self.url.as_mut().filter(|url| url.contains(HIDDEN)) {
            let same = stored_url.filter(|stored| hide_in_url(stored) == *url);
            same.ok_or_else(|| retype("url"))?.clone_into(url);
        }
        let origin = |url: Option<&str>| Some(Url::parse(url?).ok()?.origin());
        let stored = stored.filter(|_| origin(stored_url) == origin(self.url.as_deref()));
        for (name, value) in self.headers.iter_mut().filter(|(_, value)| *value == HIDDEN) {
            value.clone_from(
                stored
                    .and_then(|stored| stored.headers.get(name))
                    .ok_or_else(|| retype("headers"))?,
            );
        }
        Ok(self)
    }
}

fn hide_in_url(written: &str) -> String {
    let Ok(mut url) = Url::parse(written) else { return HIDDEN.to_owned() };
    let whole = url.clone();
    // A user name with no password is itself a token. Neither call fails on an HTTP URL.
    let _ = match (url.username(), url.password()) {
        (_, Some(_)) => url.set_password(Some(HIDDEN)),
        ("", None) => Ok(()),
        (_, None) => url.set_username(HIDDEN),
    };
    let query = whole
        .query()
        .map(|query| query.split('&').map(hide_parameter).collect::<Vec<_>>().join("&"));
    url.set_query(query.as_deref());
    url.set_path(&whole.path().split('/').map(hide_segment).collect::<Vec<_>>().join("/"));
    if url == whole { written.to_owned() } else { url.into() }
}

/// Long names, such as `sensor.washer_2_current_power`, have a dot or no digit.
fn hide_segment(segment: &str) -> &str {
    let is_key = segment.len() >= KEY_SEGMENT_BYTES
        && segment.contains(|c: char| c.is_ascii_digit())
        && !segment.contains('.');
    if is_key { HIDDEN } else { segment }
}

fn hide_parameter(pair: &str) -> String {
    match pair.split_once('=') {
        Some((name, _)) if SECRET_WORDS.iter().any(|word| name.to_lowercase().contains(word)) => {
            format!("{name}={HIDDEN}")
        }
        _ => pair.to_owned(),
    }
}
