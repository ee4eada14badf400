//! The checks on a timestamp's token.

use der::asn1::{AnyRef, GeneralizedTime, ObjectIdentifier, OctetStringRef};
use der::{Decode, Encode, Tag, Tagged};
use rustls_pki_types::CertificateDer;
use sha1::{Digest, Sha1};
use sigledger_core::{Timestamp, text};
use webpki::EndEntityCert;
use x509_parser::certificate::X509Certificate;
use x509_parser::parse_x509_certificate;
use x509_parser::public_key::PublicKey;

use super::algorithms::{ALGORITHMS, RSA_BITS, hash};
use super::asn1::{self, Attribute, SignerInfo, SigningCertificate, TimeStampToken, TstInfo};
use super::{Stamp, StampError, TsaRoots, invalid, untrusted};

const UNSUPPORTED: &str = "it does not use RSA PKCS #1 v1.5 with 2048 to 8192 bits, P-256 or \
    P-384, with SHA-256, SHA-384 or SHA-512";

/// What a trusted authority has said of a checkpoint.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attested {
    /// The subject of the authority's certificate, which is safe to print.
    pub authority: String,
    /// The time by which the checkpoint existed, by the authority's clock.
    pub at: Timestamp,
}

/// A token that its own certificate has signed. That certificate is not trusted yet.
pub(super) struct Signed {
    attested: Attested,
    pub(super) nonce: Option<Vec<u8>>,
    signer: CertificateDer<'static>,
    certificates: Vec<CertificateDer<'static>>,
}

impl Stamp {
    /// Checks that the token is on this checkpoint, and is by an authority under one of `roots`.
    pub fn verify(&self, roots: &TsaRoots) -> Result<Attested, StampError> {
        self.open()?.trust(roots)
    }

    /// Makes every check of [`Self::verify`] but that of the chain, so it proves no time.
    pub fn check_intact(&self) -> Result<(), StampError> {
        self.open().map(drop)
    }

    pub(super) fn open(&self) -> Result<Signed, StampError> {
        let TimeStampToken { content_type, content } = TimeStampToken::from_der(&self.token)?;
        let body = content.encapsulated.content.as_bytes();
        let (info, signer_info) =
            (TstInfo::from_der(body)?, SignerInfo::from_der(content.signers.value())?);
        let types = (content_type, content.encapsulated.content_type, info.version);
        if types != (asn1::SIGNED_DATA, asn1::TST_INFO, 1) {
            return Err(invalid("it is not a timestamp token"));
        }
        let digest =
            |algorithm, bytes| hash(algorithm, bytes).ok_or_else(|| untrusted(UNSUPPORTED));
        let checkpoint = self.checkpoint.to_string();
        if digest(info.imprint.algorithm.oid, checkpoint.as_bytes())?
            != info.imprint.digest.as_bytes()
        {
            return Err(invalid("it is on something other than its checkpoint"));
        }

        let attributes = signer_info.signed_attributes.as_deref().unwrap_or_default();
        let signed_digest = attribute::<OctetStringRef<'_>>(attributes, asn1::MESSAGE_DIGEST)?;
        if attribute(attributes, asn1::CONTENT_TYPE)? != Some(asn1::TST_INFO)
            || signed_digest.map(|digest| digest.as_bytes())
                != Some(&digest(signer_info.digest_algorithm.oid, body)?)
        {
            return Err(invalid("its contents are not the ones that were signed"));
        }
        let certificates = content.certificates.iter().flatten();
        let certificates = certificates.filter(|any| any.tag() == Tag::Sequence);
        let certificates: Vec<_> = certificates
            .map(|any| any.to_der().map(CertificateDer::from))
            .collect::<Result<_, _>>()?;
        let signer = find_signer(attributes, &certificates)?.clone();
        let (_, parsed) =
            parse_x509_certificate(&signer).map_err(|_| invalid("its certificate is damaged"))?;
        check_signature(&signer_info, &signer, &parsed)?;

        check_usage(&parsed)?;
        if info.extensions.iter().flatten().any(|extension| extension.critical == Some(true)) {
            return Err(untrusted("it has a critical extension that is not known"));
        }
        let authority = text::visible(&parsed.subject().to_string()).into_owned();
        let at = parse_time(info.time).ok_or_else(|| invalid("its time cannot be read"))?;
        let nonce = info.nonce.map(|nonce| nonce.as_bytes().to_vec());
        Ok(Signed { attested: Attested { authority, at }, nonce, signer, certificates })
    }
}

impl Signed {
    pub(super) fn trust(self, roots: &TsaRoots) -> Result<Attested, StampError> {
        roots.check(&end_entity(&self.signer)?, &self.certificates, self.attested.at)?;
        Ok(self.attested)
    }
}

/// Returns the one value of a signed attribute, or `None` if the token does not have it.
fn attribute<'a, T: Decode<'a>>(
    attributes: &[Attribute<'a>],
    oid: ObjectIdentifier,
) -> Result<Option<T>, StampError> {
    let mut found = attributes.iter().filter(|attribute| attribute.oid == oid);
    match (found.next(), found.next()) {
        (one, None) => Ok(one.map(|one| T::from_der(one.values.value())).transpose()?),
        _ => Err(invalid("it repeats a signed attribute")),
    }
}

/// Finds the certificate that the signing-certificate attribute names. This keeps another
/// certificate for the same key from being put in its place.
fn find_signer<'a>(
    attributes: &[Attribute<'_>],
    certificates: &'a [CertificateDer<'static>],
) -> Result<&'a CertificateDer<'static>, StampError> {
    let (named, default) = match attribute(attributes, asn1::SIGNING_CERTIFICATE_V2)? {
        None => (attribute(attributes, asn1::SIGNING_CERTIFICATE)?, asn1::SHA1),
        named => (named, asn1::SHA256),
    };
    let id = named.and_then(|named: SigningCertificate<'_>| named.certificates.into_iter().next());
    let id = id.ok_or_else(|| invalid("it does not name the certificate that signed it"))?;
    let algorithm = id.algorithm.map_or(default, |algorithm| algorithm.oid);
    for certificate in certificates {
        let found = match algorithm {
            asn1::SHA1 => Sha1::digest(certificate).to_vec(),
            _ => hash(algorithm, certificate).ok_or_else(|| untrusted(UNSUPPORTED))?,
        };
        if found == id.hash.as_bytes() {
            return Ok(certificate);
        }
    }
    Err(invalid("it does not hold the certificate that it names as its signer"))
}

fn check_signature(
    info: &SignerInfo<'_>,
    signer: &CertificateDer<'_>,
    parsed: &X509Certificate<'_>,
) -> Result<(), StampError> {
    let is_odd_size = matches!(
        parsed.public_key().parsed(),
        Ok(PublicKey::RSA(key)) if !RSA_BITS.contains(&key.key_size())
    );
    if is_odd_size || info.signature_algorithm.oid == asn1::RSA_PSS {
        return Err(untrusted(UNSUPPORTED));
    }
    // The attributes are signed with the tag of a set, and not with the one that they are sent with.
    let attributes = info.signed_attributes.iter().flatten().map(Encode::to_der);
    let attributes = attributes.collect::<Result<Vec<_>, _>>()?.concat();
    let (message, signer) = (AnyRef::new(Tag::Set, &attributes)?.to_der()?, end_entity(signer)?);
    for algorithm in ALGORITHMS.iter().filter(|one| one.hash == info.digest_algorithm.oid) {
        match signer.verify_signature(algorithm, &message, info.signature.as_bytes()) {
            Ok(()) => return Ok(()),
            Err(webpki::Error::InvalidSignatureForPublicKey) => {
                return Err(invalid("its signature is not valid"));
            }
            // The algorithm is for another kind of key.
            Err(_) => {}
        }
    }
    Err(untrusted(UNSUPPORTED))
}

/// Checks that the certificate is for timestamps and nothing else, as RFC 3161 requires.
fn check_usage(certificate: &X509Certificate<'_>) -> Result<(), StampError> {
    let extension = certificate
        .get_extension_unique(&x509_parser::oid_registry::OID_X509_EXT_EXTENDED_KEY_USAGE);
    let is_for_timestamps = extension.ok().flatten().is_some_and(|extension| {
        let purposes = Vec::<ObjectIdentifier>::from_der(extension.value);
        extension.critical && purposes.is_ok_and(|purposes| purposes == [asn1::TIME_STAMPING])
    });
    let may_sign = certificate.key_usage().is_ok_and(|usage| {
        usage.is_none_or(|usage| usage.value.digital_signature() || usage.value.non_repudiation())
    });
    match is_for_timestamps && may_sign {
        true => Ok(()),
        false => Err(untrusted(
            "its certificate is not for signing, with timeStamping as its only and critical usage",
        )),
    }
}

fn end_entity<'a>(der: &'a CertificateDer<'a>) -> Result<EndEntityCert<'a>, StampError> {
    let refused = |error| StampError::Untrusted(format!("its certificate is refused ({error})"));
    EndEntityCert::try_from(der).map_err(refused)
}

/// Parses `YYYYMMDDhhmmss[.fraction]Z`, to the millisecond.
fn parse_time(time: AnyRef<'_>) -> Option<Timestamp> {
    let text = str::from_utf8(time.value()).ok()?.strip_suffix('Z')?;
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    fraction.bytes().all(|digit| digit.is_ascii_digit()).then_some(())?;
    let whole = format!("{whole}Z");
    let whole: GeneralizedTime =
        AnyRef::new(time.tag(), whole.as_bytes()).ok()?.decode_as().ok()?;
    let millis: u64 = format!("{fraction:0<3.3}").parse().ok()?;
    Some(Timestamp::from_millis(whole.to_unix_duration().as_secs() * 1000 + millis))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_to_the_millisecond_and_only_in_utc() {
        let parse = |text: &str| {
            let time = AnyRef::new(Tag::GeneralizedTime, text.as_bytes()).unwrap();
            parse_time(time).map(|at| at.to_string())
        };
        assert_eq!(parse("20270115010203Z").unwrap(), "2027-01-15T01:02:03.000Z");
        assert_eq!(parse("20270115010203.5Z").unwrap(), "2027-01-15T01:02:03.500Z");
        assert_eq!(parse("20270115010203.012345Z").unwrap(), "2027-01-15T01:02:03.012Z");
        for bad in
            ["20270115010203", "20270115010203+0100", "20271315010203Z", "20270115010203.+1Z"]
        {
            assert_eq!(parse(bad), None, "{bad}");
        }
    }
}
