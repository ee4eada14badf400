//! OpenSSH public keys.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, BASE64_STANDARD_NO_PAD, Engine};

use super::wire::{Reader, strings};
use crate::{Digest, FormatError, Id, PublicKey};

const ED25519: &str = "ssh-ed25519";
const P256: &str = "ecdsa-sha2-nistp256";
const SK_ED25519: &str = "sk-ssh-ed25519@openssh.com";
const SK_P256: &str = "sk-ecdsa-sha2-nistp256@openssh.com";
const CURVE: &str = "nistp256";
const MAX_APPLICATION_BYTES: usize = 255;

/// An OpenSSH public key, written as its algorithm, a space and its bytes in base64. It is a strong
/// Ed25519 or P-256 key, and may be on a security key.
#[derive(Clone, PartialEq, Eq)]
pub struct SshKey {
    pub(super) point: Point,
    /// For a security key or a passkey, the site that the key is for.
    pub(super) application: Option<Arc<str>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Point {
    Ed25519(PublicKey),
    /// The point in SEC 1's uncompressed form.
    P256([u8; 65]),
}

impl SshKey {
    /// Reads a key as people have it: a line of a `.pub` file, with or without its comment.
    pub fn from_line(line: &str) -> Result<Self, FormatError> {
        line.split_whitespace().take(2).collect::<Vec<_>>().join(" ").parse()
    }

    /// Reads a key in its binary form, as an agent lists it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, FormatError> {
        Self::read(bytes).ok_or_else(|| {
            let problem = "it must be an OpenSSH public key of the type ed25519, ecdsa (P-256), \
                           ed25519-sk or ecdsa-sk";
            FormatError::new("signing key", problem)
        })
    }

    /// The key of an ES256 passkey, from its uncompressed point and the relying party's id.
    pub fn of_passkey(point: &[u8], relying_party: &str) -> Result<Self, FormatError> {
        let parts = [SK_P256.as_bytes(), CURVE.as_bytes(), point, relying_party.as_bytes()];
        Self::from_bytes(&strings(&parts))
    }

    /// The key in its binary form.
    pub fn to_bytes(&self) -> Vec<u8> {
        let mut parts = vec![self.algorithm().as_bytes()];
        parts.extend(matches!(self.point, Point::P256(_)).then_some(CURVE.as_bytes()));
        parts.push(self.bare());
        parts.extend(self.application.as_deref().map(str::as_bytes));
        strings(&parts)
    }

    /// OpenSSH's name for the key's type.
    pub fn algorithm(&self) -> &'static str {
        match (self.point, &self.application) {
            (Point::Ed25519(_), None) => ED25519,
            (Point::Ed25519(_), Some(_)) => SK_ED25519,
            (Point::P256(_), None) => P256,
            (Point::P256(_), Some(_)) => SK_P256,
        }
    }

    /// For a security key or a passkey, the site that the key is for. OpenSSH's start with `ssh:`.
    pub fn application(&self) -> Option<&str> {
        self.application.as_deref()
    }

    /// The key's id in the ledger. It comes from the bare point, so that one key has one id however
    /// it is wrapped, and an Ed25519 key has the id that it would have as an approver's.
    pub fn id(&self) -> Id {
        Digest::of(self.bare()).into()
    }

    /// The fingerprint that `ssh-keygen -l` prints.
    pub fn fingerprint(&self) -> String {
        format!("SHA256:{}", BASE64_STANDARD_NO_PAD.encode(Digest::of(&self.to_bytes()).0))
    }

    /// The bare key, if it is Ed25519.
    pub fn ed25519(&self) -> Option<PublicKey> {
        if let Point::Ed25519(key) = self.point { Some(key) } else { None }
    }

    fn bare(&self) -> &[u8] {
        match &self.point {
            Point::Ed25519(key) => &key.0,
            Point::P256(point) => point,
        }
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        let algorithm = str::from_utf8(reader.string()?).ok()?;
        let point = match algorithm {
            ED25519 | SK_ED25519 => {
                let key = PublicKey(reader.string()?.try_into().ok()?);
                key.is_strong().then_some(Point::Ed25519(key))?
            }
            P256 | SK_P256 => {
                reader.exactly(CURVE)?;
                let point: [u8; 65] = reader.string()?.try_into().ok()?;
                p256::ecdsa::VerifyingKey::from_sec1_bytes(&point).ok()?;
                (point[0] == 4).then_some(Point::P256(point))?
            }
            _ => return None,
        };
        let application = match algorithm {
            SK_ED25519 | SK_P256 => {
                let text = str::from_utf8(reader.string()?).ok()?;
                let is_plain = text.bytes().all(|byte| byte.is_ascii_graphic());
                (is_plain && (1..=MAX_APPLICATION_BYTES).contains(&text.len())).then_some(())?;
                Some(text.into())
            }
            _ => None,
        };
        reader.end().map(|()| Self { point, application })
    }
}

impl From<PublicKey> for SshKey {
    fn from(key: PublicKey) -> Self {
        Self { point: Point::Ed25519(key), application: None }
    }
}

impl fmt::Display for SshKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.algorithm(), BASE64_STANDARD.encode(self.to_bytes()))
    }
}

impl FromStr for SshKey {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        // The error must not quote the text, which may be a private key given by mistake.
        let (algorithm, bytes) = text.split_once(' ').unwrap_or_default();
        let key = Self::from_bytes(&BASE64_STANDARD.decode(bytes).unwrap_or_default())?;
        if algorithm != key.algorithm() {
            let problem = format!("it must start with {}", key.algorithm());
            return Err(FormatError::new("signing key", problem));
        }
        Ok(key)
    }
}

written_as_text!(SshKey);
