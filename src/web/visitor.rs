//! Who is asking, and the cookie that remembers them.

use std::net::{IpAddr, SocketAddr};

use axum::extract::FromRequestParts;
use axum::http::HeaderMap;
use axum::http::header::{AUTHORIZATION, COOKIE, SET_COOKIE};
use axum::http::request::Parts;
use axum::response::{IntoResponse, Redirect, Response};

use super::error::attached;
use super::headers::text;
use super::{ApiError, App};
use crate::access::{Access, Caller, SessionKey, is_private};

const COOKIE_NAME: &str = "sentinel_session";
/// The longest that browsers allow. It is the server that ends an unused session.
const COOKIE_SECONDS: u32 = 400 * 24 * 60 * 60;
/// Stands for a forwarded address that cannot be read, and is not private.
const UNKNOWN_ADDRESS: IpAddr = IpAddr::V4(std::net::Ipv4Addr::UNSPECIFIED);

#[derive(Debug, Clone)]
pub struct Visitor {
    pub caller: Option<Caller>,
    pub address: IpAddr,
    /// A proxy took this request over TLS.
    pub secure: bool,
}

impl Visitor {
    pub(super) fn identify(access: &Access, headers: &HeaderMap, peer: IpAddr) -> Self {
        let caller = match bearer_token(headers) {
            Some(token) => access.token_holder(token),
            None => session_cookies(headers).find_map(|secret| access.session_holder(secret)),
        };
        let secure =
            text(headers, "x-forwarded-proto").is_some_and(|scheme| scheme.starts_with("https"));
        Self { caller, address: client_address(headers, peer.to_canonical()), secure }
    }

    /// Sets the session's cookie, and goes on to `next` if that is a page of ours.
    pub fn enter(&self, key: &SessionKey, next: Option<&str>) -> Response {
        let next = next.filter(|next| is_own_path(next)).unwrap_or("/");
        ([(SET_COOKIE, self.cookie(key.secret(), COOKIE_SECONDS))], Redirect::to(next))
            .into_response()
    }

    pub async fn leave(&self, app: &App) -> Result<Response, ApiError> {
        if let Some(caller) = &self.caller {
            app.access.log_out(caller).await?;
        }
        Ok(([(SET_COOKIE, self.cookie("", 0))], Redirect::to("/login")).into_response())
    }

    /// `Lax`, so that a link in a notification opens logged in. A browser would drop a `Secure`
    /// cookie that came over plain HTTP.
    fn cookie(&self, secret: &str, seconds: u32) -> String {
        let secure = if self.secure { "; Secure" } else { "" };
        format!("{COOKIE_NAME}={secret}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Lax{secure}")
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Visitor {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, ApiError> {
        attached(parts).cloned()
    }
}

pub fn bearer_token(headers: &HeaderMap) -> Option<&str> {
    // The owner chooses the `admin_token`, so it may not be ASCII.
    let (scheme, token) =
        str::from_utf8(headers.get(AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| token.trim())
}

/// Read as bytes, because another program on the same host may have set a cookie that is not ASCII.
fn session_cookies(headers: &HeaderMap) -> impl Iterator<Item = &str> {
    let cookies =
        headers.get_all(COOKIE).iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b';'));
    cookies.filter_map(|cookie| {
        str::from_utf8(cookie).ok()?.trim().strip_prefix(COOKIE_NAME)?.strip_prefix('=')
    })
}

/// A proxy on this machine is believed. Any other machine at home is believed only when it says
/// that the client is outside, which gains a liar nothing.
fn client_address(headers: &HeaderMap, peer: IpAddr) -> IpAddr {
    let Some(line) = headers.get_all("x-forwarded-for").iter().next_back() else { return peer };
    let mut address = peer;
    for hop in line.to_str().unwrap_or_default().rsplit(',').map(str::trim) {
        let named =
            hop.parse().or_else(|_| hop.parse().map(|with_port: SocketAddr| with_port.ip()));
        let named = named.unwrap_or(UNKNOWN_ADDRESS).to_canonical();
        if address.is_loopback() || (is_private(address) && !is_private(named)) {
            address = named;
        }
    }
    address
}

/// Browsers read `//host` and `/\host` as another site.
pub fn is_own_path(path: &str) -> bool {
    path.starts_with('/')
        && !path.starts_with("//")
        && path.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_forwarded_address_never_makes_an_outsider_an_insider() {
        for (peer, forwarded, client) in [
            ("127.0.0.1", "192.168.1.7", "192.168.1.7"),
            ("127.0.0.1", "192.168.1.7, 203.0.113.9", "203.0.113.9"),
            ("127.0.0.1", "203.0.113.9:4711, 192.168.1.2", "203.0.113.9"),
            ("127.0.0.1", "unknown", "0.0.0.0"),
            ("192.168.1.2", "203.0.113.9", "203.0.113.9"),
            ("192.168.1.2", "127.0.0.1", "192.168.1.2"),
            ("203.0.113.9", "192.168.1.7", "203.0.113.9"),
        ] {
            let mut headers = HeaderMap::new();
            headers.insert("x-forwarded-for", forwarded.parse().unwrap());
            assert_eq!(client_address(&headers, peer.parse().unwrap()).to_string(), client);
        }
    }

    #[test]
    fn a_login_goes_on_only_to_our_own_pages() {
        assert!(is_own_path("/contracts/3?tab=days"));
        for foreign in
            ["//example.com", "/\\example.com", "https://example.com", "/\t/example.com", ""]
        {
            assert!(!is_own_path(foreign), "{foreign}");
        }
    }
}
