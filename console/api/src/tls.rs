//! A sensor's TLS. It recognizes its console by the fingerprint of the CA, or a proxy by its host
//! name.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_cert_signed_by_trust_anchor};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, OtherError, RootCertStore,
    SignatureScheme,
};
use sigledger_core::Digest;

use crate::ClientError;

/// A sensor's certificate and its private key, both in PEM.
#[derive(Clone, Copy)]
pub struct Credential<'a> {
    /// The certificate.
    pub certificate: &'a str,
    /// The private key.
    pub key: &'a str,
}

/// What the server's certificate is checked against.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum ServerCheck<'a> {
    /// The certificate must come from the CA with this fingerprint, as in [`pinned_tls`].
    Pinned(Digest),
    /// The certificate must have the URL's host name, and come from a CA in this PEM text, or else
    /// from one that the system trusts.
    Named(Option<&'a str>),
    /// Any certificate is accepted. Use this only to ask for public data, where the answer carries
    /// its own proof.
    Unchecked,
}

/// Returns a TLS 1.3 configuration that accepts only a server certificate from the CA with this
/// fingerprint.
///
/// The host name is not checked. That CA certifies no server but its console, so the check would
/// add nothing, and would break every sensor that reaches the console by another name.
pub fn pinned_tls(ca: Digest, own: Option<Credential<'_>>) -> Result<ClientConfig, ClientError> {
    sensor_tls(ServerCheck::Pinned(ca), own)
}

pub(crate) fn sensor_tls(
    check: ServerCheck<'_>,
    own: Option<Credential<'_>>,
) -> Result<ClientConfig, ClientError> {
    let provider = Arc::new(crypto::aws_lc_rs::default_provider());
    let algorithms = provider.signature_verification_algorithms;
    let verifier: Arc<dyn ServerCertVerifier> = match check {
        ServerCheck::Pinned(ca) => Arc::new(PinnedCa { ca: Some(ca), algorithms }),
        ServerCheck::Unchecked => Arc::new(PinnedCa { ca: None, algorithms }),
        ServerCheck::Named(None) => {
            let system = rustls_platform_verifier::Verifier::new(Arc::clone(&provider));
            Arc::new(system.map_err(ClientError::setup)?)
        }
        ServerCheck::Named(Some(pem)) => {
            WebPkiServerVerifier::builder_with_provider(roots(pem)?.into(), Arc::clone(&provider))
                .build()
                .map_err(ClientError::setup)?
        }
    };
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(&[&rustls::version::TLS13])
        .map_err(ClientError::setup)?
        .dangerous()
        .with_custom_certificate_verifier(verifier);
    let Some(Credential { certificate, key }) = own else {
        return Ok(builder.with_no_client_auth());
    };
    let certificate = CertificateDer::from_pem_slice(certificate.as_bytes());
    let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).map_err(ClientError::setup)?;
    builder
        .with_client_auth_cert(vec![certificate.map_err(ClientError::setup)?], key)
        .map_err(ClientError::setup)
}

/// The error for a server whose certificate chain does not include the pinned CA.
#[derive(Clone, Copy, Debug, thiserror::Error)]
#[error("its certificate is from the CA {found}, and this sensor trusts {expected}")]
pub(crate) struct OtherCa {
    pub(crate) expected: Digest,
    pub(crate) found: Digest,
}

fn roots(pem: &str) -> Result<RootCertStore, ClientError> {
    let mut roots = RootCertStore::empty();
    for der in CertificateDer::pem_slice_iter(pem.as_bytes()) {
        if !der.is_ok_and(|der| roots.add(der).is_ok()) {
            return Err(ClientError::setup("a certificate in the CA file is cut short or damaged"));
        }
    }
    if roots.is_empty() {
        return Err(ClientError::setup("the CA file holds no PEM certificate"));
    }
    Ok(roots)
}

#[derive(Debug)]
struct PinnedCa {
    /// The fingerprint of the pinned CA. If it is `None`, any certificate is accepted.
    ca: Option<Digest>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for PinnedCa {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(expected) = self.ca else { return Ok(ServerCertVerified::assertion()) };
        let Some(ca) = chain.iter().find(|der| Digest::of(der) == expected) else {
            let other = OtherCa { expected, found: Digest::of(chain.last().unwrap_or(leaf)) };
            return Err(CertificateError::Other(OtherError(Arc::new(other))).into());
        };
        let mut roots = RootCertStore::empty();
        roots.add(ca.clone())?;
        let leaf = ParsedCertificate::try_from(leaf)?;
        verify_server_cert_signed_by_trust_anchor(&leaf, &roots, &[], now, self.algorithms.all)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
