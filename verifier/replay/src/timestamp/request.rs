//! The request for a timestamp, and the checks on its answer.

use der::asn1::UintRef;
use der::{Decode, Encode};
use sigledger_core::{Checkpoint, Digest, text};

use super::asn1::{DigestInfo, SHA256, TimeStampReq, TimeStampResp};
use super::{Attested, Stamp, StampError, TsaRoots, invalid};

/// The size of the largest answer that is read. A token with its certificates has about 6 KiB.
pub const MAX_ANSWER_BYTES: u64 = 32 << 10;
/// The highest status with which an authority grants a request.
const GRANTED_WITH_CHANGES: u8 = 1;

/// A request for a timestamp on a checkpoint.
pub struct Request {
    /// The checkpoint. The authority sees only its SHA-256.
    pub checkpoint: Checkpoint,
    /// Random bytes that the answer must repeat, so that an old answer cannot pass for a new one.
    pub nonce: [u8; 8],
}

impl Request {
    /// Returns the `TimeStampReq`, which asks for the authority's certificate too.
    pub fn to_der(&self) -> Result<Vec<u8>, StampError> {
        let digest = Digest::of(self.checkpoint.to_string().as_bytes());
        let (imprint, nonce) = (DigestInfo::new(SHA256, &digest.0)?, UintRef::new(&self.nonce)?);
        Ok(TimeStampReq { version: 1, imprint, nonce, wants_certificate: true }.to_der()?)
    }

    /// Checks that a `TimeStampResp` answers this request, and is by an authority under `roots`.
    pub fn accept(self, answer: &[u8], roots: &TsaRoots) -> Result<(Stamp, Attested), StampError> {
        let TimeStampResp { status, token } = TimeStampResp::from_der(answer)?;
        let Some(token) = token.filter(|_| status.code <= GRANTED_WITH_CHANGES) else {
            let words = status.text.iter().flatten().flat_map(|line| [": ", line.as_str()]);
            let words: String = words.flat_map(str::chars).take(200).collect();
            let (code, words) = (status.code, text::visible(&words));
            return Err(StampError::Invalid(format!("it is a refusal with status {code}{words}")));
        };
        let stamp = Stamp { checkpoint: self.checkpoint, token: token.to_der()? };
        let signed = stamp.open()?;
        if signed.nonce.as_deref() != Some(UintRef::new(&self.nonce)?.as_bytes()) {
            return Err(invalid("it does not repeat the request's nonce"));
        }
        Ok((stamp, signed.trust(roots)?))
    }
}
