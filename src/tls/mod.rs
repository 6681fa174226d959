//! One TLS set-up for every outgoing connection.

mod verifier;

use std::path::Path;
use std::sync::Arc;

use rustls::ClientConfig;

pub use self::verifier::Verifier;
use crate::model::{Invalid, text};

const CA_CHARS: usize = 32 * 1024;

/// Which certificate authorities a connection believes.
#[derive(Debug, Clone, Copy)]
pub enum Trust<'a> {
    /// The system's, or those that `SSL_CERT_FILE` names.
    System,
    /// Only those in this PEM text, and a server whose own certificate is in it.
    Only(&'a [u8]),
    /// None, for a client that speaks plain HTTP and need not pay for loading them.
    Nobody,
}

impl Trust<'static> {
    /// The system's authorities when `url` needs any.
    pub fn for_url(url: &str) -> Self {
        if url.get(..6).is_some_and(|scheme| scheme.eq_ignore_ascii_case("https:")) {
            Self::System
        } else {
            Self::Nobody
        }
    }
}

pub fn read_ca_file(path: &Path) -> Result<Vec<u8>, Invalid> {
    std::fs::read(path).map_err(|error| {
        Invalid::field(
            "ca_file",
            format!(
                "Cannot read the CA file {}: {error}. Check its path and permissions.",
                path.display()
            ),
        )
    })
}

/// Tidies the PEM text that a user gave as `ca`.
pub fn checked_ca(given: Option<&str>) -> Result<Option<String>, Invalid> {
    let Some(pem) = text::optional(given) else { return Ok(None) };
    text::at_most("ca", &pem, CA_CHARS)?;
    if pem.contains("PRIVATE KEY") {
        return Err(Invalid::field("ca", "`ca` holds a private key. Give only the certificate."));
    }
    Verifier::new(Trust::Only(pem.as_bytes())).map_err(|error| error.in_field("ca"))?;
    Ok(Some(pem))
}

pub fn client_config(trust: Trust<'_>) -> Result<ClientConfig, Invalid> {
    let verifier = Verifier::new(trust)?;
    let builder = ClientConfig::builder_with_provider(verifier.provider.clone())
        .with_safe_default_protocol_versions()
        .map_err(|error| Invalid::new(format!("TLS cannot start: {error}.")))?;
    Ok(builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth())
}

/// What to do about a certificate that was refused for this `cause`. `setting` names the trusted ones.
pub fn certificate_cure(cause: &str, setting: &str) -> String {
    let has = |words: &[&str]| words.iter().any(|word| cause.contains(word));
    if has(&["UnsupportedCertVersion", "not valid for", "NotValidForName", "CaUsedAsEndEntity"]) {
        format!(
            "Give the server's own certificate as `{setting}`. Or make it a new one that names its \
             host, with `openssl req -x509 -newkey rsa:2048 -noenc -days 3650 -subj /CN=HOST -addext \
             subjectAltName=DNS:HOST -keyout server.key -out server.crt`, and give that"
        )
    } else if has(&["expired", "Expired", "not valid yet", "NotValidYet"]) {
        "Check Sentinel's clock, or renew the certificate".to_owned()
    } else {
        format!("Give the server's own certificate, or its authority's, as `{setting}`")
    }
}

/// An HTTP client that uses no proxy and follows no redirect, so that secrets go only where they were meant to.
pub fn http_client(trust: Trust<'_>) -> Result<reqwest::ClientBuilder, Invalid> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(client_config(trust)?)
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .user_agent(concat!("sentinel/", env!("CARGO_PKG_VERSION"))))
}

/// The innermost cause of a failed request. The outer ones repeat the URL, which may hold a secret.
pub fn root_cause(error: reqwest::Error) -> String {
    if error.is_timeout() {
        return "no answer in time".to_owned();
    }
    let error = error.without_url();
    let mut cause: &dyn std::error::Error = &error;
    while let Some(inner) = cause.source() {
        cause = inner;
    }
    cause.to_string()
}
