//! The structures of RFC 3161, RFC 5652 and RFC 5035.
//!
//! Each `SET OF` is kept in the order in which it came. Authorities send certificates unsorted,
//! repeated or of other kinds, which a strict reader of sets refuses.

use der::Sequence;
use der::asn1::{AnyRef, BitStringRef, ObjectIdentifier, OctetStringRef, UintRef, Utf8StringRef};

pub(super) const SIGNED_DATA: ObjectIdentifier = oid("1.2.840.113549.1.7.2");
pub(super) const TST_INFO: ObjectIdentifier = oid("1.2.840.113549.1.9.16.1.4");
pub(super) const CONTENT_TYPE: ObjectIdentifier = oid("1.2.840.113549.1.9.3");
pub(super) const MESSAGE_DIGEST: ObjectIdentifier = oid("1.2.840.113549.1.9.4");
pub(super) const SIGNING_CERTIFICATE: ObjectIdentifier = oid("1.2.840.113549.1.9.16.2.12");
pub(super) const SIGNING_CERTIFICATE_V2: ObjectIdentifier = oid("1.2.840.113549.1.9.16.2.47");
pub(super) const RSA_PSS: ObjectIdentifier = oid("1.2.840.113549.1.1.10");
pub(super) const SHA1: ObjectIdentifier = oid("1.3.14.3.2.26");
pub(super) const SHA256: ObjectIdentifier = oid("2.16.840.1.101.3.4.2.1");
pub(super) const SHA384: ObjectIdentifier = oid("2.16.840.1.101.3.4.2.2");
pub(super) const SHA512: ObjectIdentifier = oid("2.16.840.1.101.3.4.2.3");
pub(super) static TIME_STAMPING: ObjectIdentifier = oid("1.3.6.1.5.5.7.3.8");

const fn oid(text: &str) -> ObjectIdentifier {
    ObjectIdentifier::new_unwrap(text)
}

#[derive(Sequence)]
pub(super) struct AlgorithmIdentifier<'a> {
    pub(super) oid: ObjectIdentifier,
    parameters: Option<AnyRef<'a>>,
}

/// A hash with its algorithm. This is both a `MessageImprint` and the `DigestInfo` of PKCS #1.
#[derive(Sequence)]
pub(super) struct DigestInfo<'a> {
    pub(super) algorithm: AlgorithmIdentifier<'a>,
    pub(super) digest: OctetStringRef<'a>,
}

impl<'a> DigestInfo<'a> {
    pub(super) fn new(oid: ObjectIdentifier, digest: &'a [u8]) -> der::Result<Self> {
        let algorithm = AlgorithmIdentifier { oid, parameters: Some(AnyRef::NULL) };
        Ok(Self { algorithm, digest: OctetStringRef::new(digest)? })
    }
}

#[derive(Sequence)]
pub(super) struct TimeStampReq<'a> {
    pub(super) version: u8,
    pub(super) imprint: DigestInfo<'a>,
    pub(super) nonce: UintRef<'a>,
    pub(super) wants_certificate: bool,
}

#[derive(Sequence)]
pub(super) struct TimeStampResp<'a> {
    pub(super) status: StatusInfo<'a>,
    pub(super) token: Option<AnyRef<'a>>,
}

#[derive(Sequence)]
pub(super) struct StatusInfo<'a> {
    pub(super) code: u8,
    pub(super) text: Option<Vec<Utf8StringRef<'a>>>,
    failure: Option<BitStringRef<'a>>,
}

#[derive(Sequence)]
pub(super) struct TimeStampToken<'a> {
    pub(super) content_type: ObjectIdentifier,
    #[asn1(context_specific = "0", tag_mode = "EXPLICIT")]
    pub(super) content: SignedData<'a>,
}

#[derive(Sequence)]
pub(super) struct SignedData<'a> {
    version: u8,
    digest_algorithms: AnyRef<'a>,
    pub(super) encapsulated: EncapsulatedContent<'a>,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", constructed = "true", optional = "true")]
    pub(super) certificates: Option<Vec<AnyRef<'a>>>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", constructed = "true", optional = "true")]
    crls: Option<Vec<AnyRef<'a>>>,
    /// A set that must hold exactly one [`SignerInfo`].
    pub(super) signers: AnyRef<'a>,
}

#[derive(Sequence)]
pub(super) struct EncapsulatedContent<'a> {
    pub(super) content_type: ObjectIdentifier,
    #[asn1(context_specific = "0", tag_mode = "EXPLICIT")]
    pub(super) content: OctetStringRef<'a>,
}

#[derive(Sequence)]
pub(super) struct SignerInfo<'a> {
    version: u8,
    /// This is not signed, so the signer is found by the signing-certificate attribute instead.
    signer: AnyRef<'a>,
    pub(super) digest_algorithm: AlgorithmIdentifier<'a>,
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT", constructed = "true", optional = "true")]
    pub(super) signed_attributes: Option<Vec<Attribute<'a>>>,
    pub(super) signature_algorithm: AlgorithmIdentifier<'a>,
    pub(super) signature: OctetStringRef<'a>,
    unsigned_attributes: Option<AnyRef<'a>>,
}

#[derive(Sequence)]
pub(super) struct Attribute<'a> {
    pub(super) oid: ObjectIdentifier,
    pub(super) values: AnyRef<'a>,
}

/// Either version of the signing-certificate attribute.
#[derive(Sequence)]
pub(super) struct SigningCertificate<'a> {
    pub(super) certificates: Vec<CertificateId<'a>>,
    policies: Option<AnyRef<'a>>,
}

#[derive(Sequence)]
pub(super) struct CertificateId<'a> {
    pub(super) algorithm: Option<AlgorithmIdentifier<'a>>,
    pub(super) hash: OctetStringRef<'a>,
    issuer_and_serial: Option<AnyRef<'a>>,
}

#[derive(Sequence)]
pub(super) struct TstInfo<'a> {
    pub(super) version: u8,
    policy: AnyRef<'a>,
    pub(super) imprint: DigestInfo<'a>,
    serial: AnyRef<'a>,
    /// A `GeneralizedTime` that may have a fraction of a second, which `der` does not read.
    pub(super) time: AnyRef<'a>,
    accuracy: Option<Vec<AnyRef<'a>>>,
    ordering: Option<bool>,
    pub(super) nonce: Option<UintRef<'a>>,
    #[asn1(context_specific = "0", tag_mode = "EXPLICIT", optional = "true")]
    authority: Option<AnyRef<'a>>,
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", constructed = "true", optional = "true")]
    pub(super) extensions: Option<Vec<Extension<'a>>>,
}

#[derive(Sequence)]
pub(super) struct Extension<'a> {
    oid: AnyRef<'a>,
    pub(super) critical: Option<bool>,
    value: OctetStringRef<'a>,
}
