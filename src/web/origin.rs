//! Keeps other sites from using a visitor's browser against the appliance.

use std::net::IpAddr;

use axum::http::header::{HOST, ORIGIN};
use axum::http::{HeaderMap, StatusCode};
use url::Url;

use super::{ApiError, headers};
use crate::model::text;

/// Endings that nobody can register, so that no outsider can point such a name at the appliance.
const LOCAL_ENDINGS: [&str; 8] = [
    ".local",
    ".localhost",
    ".localdomain",
    ".lan",
    ".home",
    ".home.arpa",
    ".internal",
    ".fritz.box",
];

/// Refuses a name that someone outside could have rebound to the appliance's address.
pub fn check_host(
    headers: &HeaderMap,
    allowed: &[String],
    public_url: Option<&str>,
) -> Result<(), ApiError> {
    // Browsers always send one, and it is browsers that can be misled.
    let Some(host) = headers.get(HOST) else { return Ok(()) };
    let name = name_in(&String::from_utf8_lossy(host.as_bytes()));
    let is_public_url = |url: &str| Url::parse(url).is_ok_and(|url| url.host_str() == Some(&name));
    if is_local(&name)
        || allowed.iter().any(|entry| covers(entry, &name))
        || public_url.is_some_and(is_public_url)
    {
        return Ok(());
    }
    let name = text::shorten(&name, 100);
    let message = format!(
        "Sentinel does not answer to the name \"{name}\". If that name is yours, add it to the `allowed_hosts` setting, or open Sentinel by its IP address and set `public_url`."
    );
    Err(ApiError::new(StatusCode::FORBIDDEN, message))
}

/// Without its port, brackets and final dot, and in lower case.
fn name_in(host: &str) -> String {
    let name = match host.strip_prefix('[') {
        Some(bracketed) => bracketed.split([']', '%']).next(),
        None => host.split(':').next(),
    };
    name.unwrap_or_default().trim_end_matches('.').to_ascii_lowercase()
}

fn is_local(name: &str) -> bool {
    name.parse::<IpAddr>().is_ok()
        || !name.contains('.')
        || LOCAL_ENDINGS.iter().any(|ending| name.ends_with(ending))
}

/// An entry is a name, `*.` and a domain, or `*` alone.
fn covers(entry: &str, name: &str) -> bool {
    let entry = name_in(entry.trim());
    match entry.strip_prefix('*') {
        Some(ending) => ending.is_empty() || (ending.starts_with('.') && name.ends_with(ending)),
        None => entry == name,
    }
}

/// Refuses a change that a page of another origin asked for. Scripts send neither header.
pub fn check_same_origin(headers: &HeaderMap, public_url: Option<&str>) -> Result<(), ApiError> {
    // Browsers send the first only over TLS and to localhost.
    let same = match (headers::text(headers, "sec-fetch-site"), headers.get(ORIGIN)) {
        (Some(site), _) => matches!(site, "same-origin" | "none"),
        (None, None) => true,
        (None, Some(origin)) => {
            let origin = origin.to_str().unwrap_or_default();
            let host = origin.split_once("://").map(|(_, host)| host);
            let is_public_url = |url: &str| {
                Url::parse(url).is_ok_and(|url| url.origin().ascii_serialization() == origin)
            };
            host.zip(headers::text(headers, HOST))
                .is_some_and(|(theirs, ours)| theirs.eq_ignore_ascii_case(ours))
                || public_url.is_some_and(is_public_url)
        }
    };
    if same {
        return Ok(());
    }
    Err(ApiError::new(
        StatusCode::FORBIDDEN,
        "This request came from another site, so it was refused. Use Sentinel's own pages; behind a proxy, pass the Host header on or set `public_url`.",
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(lines: &[(&'static str, &str)]) -> HeaderMap {
        lines.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn only_local_and_listed_names_pass() {
        let allowed = ["Pi.Example.org".to_owned(), "*.example.net".to_owned()];
        let passes = |host| {
            check_host(&headers(&[("host", host)]), &allowed, Some("https://s.example.com/"))
                .is_ok()
        };
        for host in [
            "192.168.1.2:5000",
            "[fe80::1]:5000",
            "localhost",
            "sentinel:5000",
            "Sentinel.LOCAL.",
            "pi.home.arpa",
            "pi.example.org:443",
            "a.example.net",
            "s.example.com",
        ] {
            assert!(passes(host), "{host}");
        }
        for host in [
            "example.com",
            "pi.local.example.com",
            "127.0.0.1.example.com",
            "badexample.net",
            "a.plan",
        ] {
            assert!(!passes(host), "{host}");
        }
    }

    #[test]
    fn only_our_own_pages_and_scripts_may_change_things() {
        let passes = |name, value| {
            check_same_origin(
                &headers(&[("host", "pi.local:5000"), (name, value)]),
                Some("https://s.example.com/a"),
            )
            .is_ok()
        };
        assert!(passes("user-agent", "curl"));
        assert!(passes("origin", "http://pi.local:5000"));
        assert!(passes("origin", "https://s.example.com"));
        assert!(passes("sec-fetch-site", "same-origin"));
        assert!(!passes("origin", "http://pi.local:8123"));
        assert!(!passes("origin", "null"));
        assert!(!passes("sec-fetch-site", "same-site"));
        assert!(!passes("sec-fetch-site", "cross-site"));
    }
}
