//! SSHSIG signatures.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine};
use p256::ecdsa::signature::Verifier;
use sha2::{Digest as _, Sha512};

use super::key::{Point, SshKey};
use super::wire::{Reader, mpint, strings};
use crate::{Digest, FormatError, SecretKey, Signature};

/// The namespace of every signature, which `ssh-keygen -Y` takes with `-n`.
pub const NAMESPACE: &str = "sigledger";

const MAGIC: [u8; 6] = *b"SSHSIG";
const VERSION: [u8; 4] = 1_u32.to_be_bytes();
const HASH: &str = "sha512";
const WEBAUTHN: &str = "webauthn-sk-ecdsa-sha2-nistp256@openssh.com";
const BEGIN: &str = "-----BEGIN SSH SIGNATURE-----";
const END: &str = "-----END SSH SIGNATURE-----";

// The flags that a security key signs.
const TOUCHED: u8 = 0x01;
const HAS_ATTESTATION: u8 = 0x40;
const HAS_EXTENSIONS: u8 = 0x80;

/// The bytes that a key signs for a message. An agent is given these, and a passkey gets them as its
/// challenge.
#[derive(Clone, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct SignedData(Vec<u8>);

impl SignedData {
    /// Wraps the hash of a message with the namespace.
    pub fn of(message: &[u8]) -> Self {
        let hash = Sha512::digest(message);
        let fields = strings(&[NAMESPACE.as_bytes(), b"", HASH.as_bytes(), &hash]);
        Self([&MAGIC[..], &fields].concat())
    }

    /// The bytes.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// An SSHSIG signature in sigledger's namespace, written in base64 on one line.
#[derive(Clone, PartialEq, Eq)]
pub struct SshSignature {
    key: SshKey,
    /// The signature as the SSH protocol encodes it, starting with the name of its algorithm.
    inner: Vec<u8>,
}

impl SshSignature {
    /// Signs with a bare Ed25519 key, such as the recovery key.
    pub fn sign(data: &SignedData, key: &SecretKey) -> Self {
        let public = SshKey::from(key.public());
        let inner = strings(&[public.algorithm().as_bytes(), &key.sign("", &data.0).0]);
        Self { key: public, inner }
    }

    /// Wraps the signature that an agent has made of a [`SignedData`].
    pub fn from_agent(key: SshKey, inner: Vec<u8>) -> Self {
        Self { key, inner }
    }

    /// Wraps a passkey's answer to a challenge that was a [`SignedData`]. `der` is its signature.
    pub fn from_passkey(
        key: SshKey,
        authenticator_data: &[u8],
        client_data: &[u8],
        der: &[u8],
    ) -> Result<Self, FormatError> {
        let wrap = || {
            let (r, s) = p256::ecdsa::Signature::from_der(der).ok()?.split_bytes();
            let (flags_and_counter, extensions) =
                authenticator_data.get(32..)?.split_at_checked(5)?;
            let client = crate::json::parse(client_data).ok()?;
            let numbers = strings(&[&mpint(&r), &mpint(&s)]);
            let after = strings(&[client["origin"].as_str()?.as_bytes(), client_data, extensions]);
            Some([&strings(&[WEBAUTHN.as_bytes(), &numbers]), flags_and_counter, &after].concat())
        };
        let inner = wrap().ok_or_else(|| FormatError::new("passkey answer", "it is malformed"))?;
        Ok(Self { key, inner })
    }

    /// Reads a signature as people have it: the file that `ssh-keygen -Y sign` writes, or the base64
    /// alone.
    pub fn from_armor(text: &str) -> Result<Self, FormatError> {
        let text = text.trim();
        let inside = text.strip_prefix(BEGIN).and_then(|rest| rest.strip_suffix(END));
        inside.unwrap_or(text).split_whitespace().collect::<String>().parse()
    }

    /// The signature as the file that `ssh-keygen -Y verify` reads.
    pub fn to_armor(&self) -> String {
        let text = self.to_string();
        let lines = text.as_bytes().chunks(70).map(|line| String::from_utf8_lossy(line) + "\n");
        format!("{BEGIN}\n{}{END}\n", lines.collect::<String>())
    }

    /// The key that the signature names.
    pub fn key(&self) -> &SshKey {
        &self.key
    }

    /// Whether [`Self::key`] signed this data. A security key must report that it was touched.
    pub fn verifies(&self, data: &SignedData) -> bool {
        self.verify(&data.0).is_some()
    }

    fn verify(&self, data: &[u8]) -> Option<()> {
        let mut reader = Reader(&self.inner);
        let (algorithm, signature) = (reader.string()?, reader.string()?);
        let is_passkey = algorithm == WEBAUTHN.as_bytes()
            && matches!(self.key.point, Point::P256(_))
            && self.key.application.is_some();
        (is_passkey || algorithm == self.key.algorithm().as_bytes()).then_some(())?;
        let signed = match self.key.application() {
            None => data.to_vec(),
            Some(application) => signed_by_device(&mut reader, application, data, is_passkey)?,
        };
        reader.end()?;
        match self.key.point {
            Point::Ed25519(key) => {
                key.verifies("", &signed, &Signature(signature.try_into().ok()?)).then_some(())
            }
            Point::P256(point) => {
                let mut numbers = Reader(signature);
                let (r, s) = (numbers.scalar()?, numbers.scalar()?);
                numbers.end()?;
                let signature = p256::ecdsa::Signature::from_scalars(r, s).ok()?;
                let key = p256::ecdsa::VerifyingKey::from_sec1_bytes(&point).ok()?;
                key.verify(&signed, &signature).ok()
            }
        }
    }

    fn read(bytes: &[u8]) -> Option<Self> {
        let mut reader = Reader(bytes);
        (reader.bytes()? == MAGIC && reader.bytes()? == VERSION).then_some(())?;
        let key = SshKey::from_bytes(reader.string()?).ok()?;
        [NAMESPACE, "", HASH].into_iter().try_for_each(|field| reader.exactly(field))?;
        let inner = reader.string()?.to_vec();
        reader.end().map(|()| Self { key, inner })
    }
}

/// Reads the fields that follow a security key's signature, and returns the bytes that it signed.
fn signed_by_device(
    reader: &mut Reader<'_>,
    application: &str,
    data: &[u8],
    is_passkey: bool,
) -> Option<Vec<u8>> {
    let ([flags], counter) = (reader.bytes()?, reader.bytes::<4>()?);
    (flags & TOUCHED != 0).then_some(())?;
    let (message, extensions) = if is_passkey {
        // A browser has the passkey sign its own JSON, which starts with the challenge.
        let origin = str::from_utf8(reader.string()?).ok()?;
        let (client_data, extensions) = (reader.string()?, reader.string()?);
        let challenge = BASE64_URL_SAFE_NO_PAD.encode(data);
        let start =
            format!(r#"{{"type":"webauthn.get","challenge":"{challenge}","origin":"{origin}""#);
        let is_sound = client_data.starts_with(start.as_bytes())
            && !origin.contains(['"', '\0'])
            && flags & HAS_ATTESTATION == 0
            && (flags & HAS_EXTENSIONS == 0) == extensions.is_empty();
        is_sound.then_some((client_data, extensions))?
    } else {
        (data, &[][..])
    };
    let (application, message) = (Digest::of(application.as_bytes()), Digest::of(message));
    Some([&application.0[..], &[flags], &counter, extensions, &message.0].concat())
}

impl fmt::Display for SshSignature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = self.key.to_bytes();
        let fields = strings(&[&key, NAMESPACE.as_bytes(), b"", HASH.as_bytes(), &self.inner]);
        f.write_str(&BASE64_STANDARD.encode([&MAGIC[..], &VERSION, &fields].concat()))
    }
}

impl FromStr for SshSignature {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        BASE64_STANDARD.decode(text).ok().and_then(|bytes| Self::read(&bytes)).ok_or_else(|| {
            let problem = format!(
                "it must be what `ssh-keygen -Y sign -n {NAMESPACE}` writes with an Ed25519 or P-256 key"
            );
            FormatError::new("signature", problem)
        })
    }
}

written_as_text!(SshSignature);
