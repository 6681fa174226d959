//! One TLS set-up for every outgoing connection.

use std::path::Path;
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};

use crate::model::Invalid;

/// Which certificate authorities a connection believes.
#[derive(Debug, Clone, Copy)]
pub enum Trust<'a> {
    /// The system's, or those that `SSL_CERT_FILE` names.
    System,
    /// Only those in this PEM text.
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

pub fn client_config(trust: Trust<'_>) -> Result<ClientConfig, Invalid> {
    let mut roots = RootCertStore::empty();
    match trust {
        Trust::Nobody => {}
        Trust::System => {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        }
        Trust::Only(pem) => {
            roots.add_parsable_certificates(CertificateDer::pem_slice_iter(pem).flatten());
            if roots.is_empty() {
                return Err(Invalid::new(
                    "The CA holds no certificate. Give PEM text that starts with -----BEGIN CERTIFICATE-----.",
                ));
            }
        }
    }
    #[expect(
        deprecated,
        reason = "ring lacks post-quantum key exchange, but cross-compiles with a C compiler alone"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let builder = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| Invalid::new(format!("TLS cannot start: {error}.")))?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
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
