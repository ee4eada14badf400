//! The certificates under which timestamps are trusted.

use std::time::Duration;

use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{CertificateDer, SignatureVerificationAlgorithm, TrustAnchor, UnixTime};
use sigledger_core::{FormatError, Timestamp, text};
use webpki::{EndEntityCert, Error, KeyUsage};
use x509_parser::parse_x509_certificate;

use super::algorithms::ALGORITHMS;
use super::asn1::TIME_STAMPING;
use super::{StampError, untrusted};

/// The root certificates of the timestamp authorities that the caller trusts.
#[derive(Clone, Debug)]
pub struct TsaRoots(Vec<Root>);

#[derive(Clone, Debug)]
struct Root {
    anchor: TrustAnchor<'static>,
    /// The seconds since 1970 in which the certificate is valid.
    valid: std::ops::RangeInclusive<i64>,
}

impl TsaRoots {
    /// Parses a file of PEM certificates, however it was saved, or one certificate in DER.
    pub fn parse(bytes: &[u8]) -> Result<Self, FormatError> {
        if let Some(root) = Root::parse(&bytes.into()) {
            return Ok(Self(vec![root]));
        }
        let refuse = |problem| FormatError::new("file of roots", problem);
        // Files that were joined may have no line break between two certificates.
        let text = text::decode(bytes)?.replace("-----BEGIN", "\n-----BEGIN");
        let pem: String = text.lines().flat_map(|line| [line.trim(), "\n"]).collect();
        let roots = CertificateDer::pem_slice_iter(pem.as_bytes());
        let roots: Vec<_> = roots.filter_map(|der| Root::parse(&der.ok()?)).collect();
        match pem.matches("BEGIN CERTIFICATE-").count() {
            0 => Err(refuse("it holds no certificate in PEM or DER")),
            begun if begun == roots.len() => Ok(Self(roots)),
            _ => Err(refuse("a certificate in it is cut short or damaged")),
        }
    }

    /// Checks that `signer` chains to one of the roots, with every certificate valid at `at`.
    pub(super) fn check(
        &self,
        signer: &EndEntityCert<'_>,
        others: &[CertificateDer<'_>],
        at: Timestamp,
    ) -> Result<(), StampError> {
        let seconds = at.millis() / 1000;
        let valid = self.0.iter().filter(|root| root.valid.contains(&seconds.cast_signed()));
        let anchors: Vec<_> = valid.map(|root| root.anchor.clone()).collect();
        let algorithms =
            ALGORITHMS.each_ref().map(|one| one as &dyn SignatureVerificationAlgorithm);
        let time = UnixTime::since_unix_epoch(Duration::from_secs(seconds));
        let usage = KeyUsage::required_if_present(TIME_STAMPING.as_bytes());
        match signer.verify_for_usage(&algorithms, &anchors, others, time, usage, None, None) {
            Ok(_) => Ok(()),
            Err(Error::CertExpired { .. } | Error::CertNotValidYet { .. }) => {
                Err(untrusted("a certificate in its chain was not valid at its time"))
            }
            Err(
                Error::UnknownIssuer
                | Error::InvalidSignatureForPublicKey
                | Error::UnsupportedSignatureAlgorithmForPublicKeyContext(_),
            ) => Err(untrusted("it chains to none of the given roots that were valid at its time")),
            Err(error) => {
                // The rest of the message is a dump of the library's own types.
                let name: String =
                    error.to_string().chars().take_while(char::is_ascii_alphabetic).collect();
                Err(StampError::Untrusted(format!("its chain of certificates is refused ({name})")))
            }
        }
    }
}

impl Root {
    fn parse(der: &CertificateDer<'_>) -> Option<Self> {
        let anchor = webpki::anchor_from_trusted_cert(der).ok()?.to_owned();
        let (_, certificate) = parse_x509_certificate(der).ok()?;
        let validity = certificate.validity();
        Some(Self {
            anchor,
            valid: validity.not_before.timestamp()..=validity.not_after.timestamp(),
        })
    }
}
