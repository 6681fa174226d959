//! The headers that tell a browser how little to allow.

use axum::http::header::{self, AsHeaderName};
use axum::http::{HeaderMap, HeaderName, HeaderValue};

const CONTENT_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self' data:; connect-src 'self'; manifest-src 'self'; form-action 'self'; \
    base-uri 'none'; frame-ancestors 'none'";

/// Adds those that the handler has not set.
pub fn protect(headers: &mut HeaderMap) {
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, const { HeaderValue::from_static(CONTENT_POLICY) }),
        (header::X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") }),
        (header::X_FRAME_OPTIONS, const { HeaderValue::from_static("DENY") }),
        // With `no-referrer`, our own forms would be sent with `Origin: null`.
        (header::REFERRER_POLICY, const { HeaderValue::from_static("same-origin") }),
        (header::CACHE_CONTROL, const { HeaderValue::from_static("no-store") }),
        (
            HeaderName::from_static("cross-origin-resource-policy"),
            const { HeaderValue::from_static("same-origin") },
        ),
    ] {
        headers.entry(name).or_insert(value);
    }
}

pub fn text(headers: &HeaderMap, name: impl AsHeaderName) -> Option<&str> {
    headers.get(name)?.to_str().ok()
}

pub fn wants_html(headers: &HeaderMap) -> bool {
    text(headers, header::ACCEPT).is_some_and(|accepted| accepted.contains("text/html"))
}
