//! Ed25519 cosignatures, in the format `cosignature/v1`.

use std::fmt;
use std::str::FromStr;

use crate::note::{NamedKey, SignatureLine};
use crate::{FormatError, Note, NoteError, PublicKey, SecretKey, Signature, Timestamp, Vkey};

const COSIGNATURE_V1: u8 = 4;
const ED25519: u8 = 1;

/// A key that verifies cosignatures, written as a vkey of type 4.
#[derive(Clone, PartialEq, Eq)]
pub struct WitnessKey(pub(crate) NamedKey);

/// A witness's private key.
#[derive(Clone, Debug)]
pub struct Cosigner {
    secret: SecretKey,
    key: WitnessKey,
}

impl WitnessKey {
    /// The name on the witness's signature lines.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The raw key.
    pub fn public(&self) -> PublicKey {
        self.0.public()
    }

    /// When this witness last cosigned the note, if it did. It is an error if a line names the
    /// witness and its signature is invalid.
    pub fn cosigned(&self, note: &Note) -> Result<Option<Timestamp>, NoteError> {
        let open = |line: &SignatureLine| {
            let (time, signature) = line.signature.split_first_chunk()?;
            let (seconds, signature) =
                (u64::from_be_bytes(*time), Signature(signature.try_into().ok()?));
            let is_valid =
                signature.is_valid(&self.0.key, &header(seconds), note.text().as_bytes());
            (is_valid && i64::try_from(seconds).is_ok())
                .then(|| Timestamp::from_millis(seconds.saturating_mul(1000)))
        };
        let times: Option<Vec<_>> = note.lines_by(&self.0).map(open).collect();
        Ok(times.ok_or_else(|| NoteError::BadSignature(self.0.label()))?.into_iter().max())
    }
}

impl Note {
    /// Drops every signature line that is by none of these logs and witnesses.
    pub fn keep_lines_by(&mut self, logs: &[Vkey], witnesses: &[WitnessKey]) {
        let keys = logs.iter().map(|key| &key.0).chain(witnesses.iter().map(|key| &key.0));
        self.retain_lines_by(&keys.collect::<Vec<_>>());
    }
}

impl Cosigner {
    /// Gives a private key the witness's name.
    pub fn new(name: &str, secret: SecretKey) -> Result<Self, FormatError> {
        Ok(Self { key: WitnessKey(NamedKey::new(COSIGNATURE_V1, name, secret.public())?), secret })
    }

    /// The public key.
    pub fn key(&self) -> &WitnessKey {
        &self.key
    }

    /// Returns a signature line, with its newline, which states that this was the newest checkpoint
    /// at `at`.
    pub fn cosign(&self, checkpoint: &Note, at: Timestamp) -> String {
        let seconds = at.millis() / 1000;
        let signature = self.secret.sign(&header(seconds), checkpoint.text().as_bytes());
        self.key.0.line([&seconds.to_be_bytes()[..], &signature.0].concat()).to_string()
    }
}

/// Some witnesses publish their key as a plain Ed25519 vkey. It is the same key, under another id.
impl FromStr for WitnessKey {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let key = NamedKey::parse(COSIGNATURE_V1, text)
            .or_else(|error| NamedKey::parse(ED25519, text).map_err(|_| error))?;
        NamedKey::new(COSIGNATURE_V1, &key.name, key.public()).map(Self)
    }
}

impl fmt::Display for WitnessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

written_as_text!(WitnessKey);

fn header(seconds: u64) -> String {
    format!("cosignature/v1\ntime {seconds}\n")
}
