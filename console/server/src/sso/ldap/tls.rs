//! The TLS configuration that decides which of a directory's certificates are trusted.

use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
};
use sigledger_api::sso::ldap::LdapTrust;
use sigledger_runtime::http::{Answer, Refusal};

use crate::sso::refusals::invalid;

pub(crate) fn config(trust: &LdapTrust, name: &ServerName<'static>) -> Answer<Arc<ClientConfig>> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let (mut roots, mut pinned) = (RootCertStore::empty(), None);
    let usual: Arc<dyn ServerCertVerifier> = match trust {
        LdapTrust::System => {
            let system = rustls_platform_verifier::Verifier::new(Arc::clone(&provider));
            Arc::new(system.map_err(|error| invalid(format!("The system has no CAs: {error}.")))?)
        }
        LdapTrust::Ca(pem) | LdapTrust::Pinned(pem) => {
            let certificates = read(pem)?;
            for certificate in &certificates {
                roots.add(certificate.clone()).map_err(|_| damaged())?;
            }
            pinned = matches!(trust, LdapTrust::Pinned(_)).then_some(certificates);
            let builder =
                WebPkiServerVerifier::builder_with_provider(roots.into(), Arc::clone(&provider));
            builder.build().map_err(|_| damaged())?
        }
    };
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let verifier = Arc::new(Verifier { usual, name: name.clone(), pinned });
    let builder = builder.map_err(Refusal::internal)?.dangerous();
    Ok(Arc::new(builder.with_custom_certificate_verifier(verifier).with_no_client_auth()))
}

fn read(pem: &str) -> Answer<Vec<CertificateDer<'static>>> {
    let pem = pem.trim_start_matches('\u{feff}').as_bytes();
    CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().map_err(|_| damaged())
}

fn damaged() -> Refusal {
    invalid("The trust must hold one or more whole certificates in PEM.")
}

#[derive(Debug)]
struct Verifier {
    /// The standard verifier. It checks the handshake's signature, and also the chain unless
    /// certificates are pinned.
    usual: Arc<dyn ServerCertVerifier>,
    name: ServerName<'static>,
    pinned: Option<Vec<CertificateDer<'static>>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match &self.pinned {
            None => self.usual.verify_server_cert(leaf, chain, &self.name, ocsp, now),
            Some(pinned) if pinned.contains(leaf) => Ok(ServerCertVerified::assertion()),
            Some(_) => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls12_signature(message, leaf, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.usual.verify_tls13_signature(message, leaf, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.usual.supported_verify_schemes()
    }
}
