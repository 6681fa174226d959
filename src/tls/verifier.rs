//! Decides whether a server is the one that was meant.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, CryptoProvider};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

use super::Trust;
use crate::model::Invalid;

/// The usual checks, but for a server whose very certificate was given. Home-made ones seldom pass
/// those, and holding its key is proof enough.
#[derive(Debug)]
pub struct Verifier {
    authorities: RootCertStore,
    given: Vec<CertificateDer<'static>>,
    pub(super) provider: Arc<CryptoProvider>,
}

impl Verifier {
    pub fn new(trust: Trust<'_>) -> Result<Self, Invalid> {
        let (mut authorities, mut given) = (RootCertStore::empty(), Vec::new());
        match trust {
            Trust::Nobody => {}
            Trust::System => {
                authorities
                    .add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            }
            Trust::Only(pem) => {
                given.extend(CertificateDer::pem_slice_iter(pem).flatten());
                authorities.add_parsable_certificates(given.clone());
                if authorities.is_empty() {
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
        let provider = Arc::new(crypto::ring::default_provider());
        Ok(Self { authorities, given, provider })
    }

    /// For a library that makes the handshake itself. The server's own certificate comes first.
    pub fn check_chain(&self, chain: Vec<Vec<u8>>, host: &str) -> Result<(), Error> {
        let chain: Vec<CertificateDer<'_>> = chain.into_iter().map(Into::into).collect();
        let (own, others) = chain.split_first().ok_or(Error::NoCertificatesPresented)?;
        let name = ServerName::try_from(host).map_err(|_| Error::UnsupportedNameType)?;
        self.verify_server_cert(own, others, &name, &[], UnixTime::now()).map(drop)
    }
}

/// Reads a certificate as an authority's, which is the only way to read one of version 1.
fn public_key(certificate: &CertificateDer<'_>) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    const SEQUENCE: u8 = 0x30;
    let mut store = RootCertStore::empty();
    store.add(certificate.clone())?;
    let key = &*store.roots[0].subject_public_key_info;
    let header = match (key.len() as u16).to_be_bytes() {
        [0, short @ ..0x80] => vec![SEQUENCE, short],
        [0, low] => vec![SEQUENCE, 0x81, low],
        [high, low] => vec![SEQUENCE, 0x82, high, low],
    };
    Ok([&header, key].concat().into())
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.given.contains(own) {
            let (own, all) = (
                ParsedCertificate::try_from(own)?,
                self.provider.signature_verification_algorithms.all,
            );
            verify_server_cert_signed_by_trust_anchor(&own, &self.authorities, others, now, all)?;
            verify_server_name(&own, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls12_signature(message, own, signed, algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let algorithms = &self.provider.signature_verification_algorithms;
        crypto::verify_tls13_signature_with_raw_key(message, &public_key(own)?, signed, algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.provider.signature_verification_algorithms.supported_schemes()
    }
}
