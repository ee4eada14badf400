//! The file in which OpenSSH keeps a private key.

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_core::SecretKey;
use sigledger_core::signing::SshKey;
use zeroize::Zeroizing;

use super::agent::take_string;

const BEGIN: &str = "-----BEGIN OPENSSH PRIVATE KEY-----";
const END: &str = "-----END OPENSSH PRIVATE KEY-----";

/// What can be read of a private key's file without its passphrase.
pub(crate) struct OpenSshFile {
    /// The public key, or why it is of no use here.
    pub(crate) public: Result<SshKey>,
    /// The private key, if it is Ed25519 and not encrypted.
    pub(crate) secret: Option<SecretKey>,
    /// The file with the line endings that OpenSSH requires.
    pub(crate) tidy: Zeroizing<String>,
}

impl OpenSshFile {
    /// Reads the OpenSSH private key in a text, if there is one.
    pub(crate) fn find(text: &str) -> Result<Option<Self>> {
        let Some((_, rest)) = text.split_once(BEGIN) else { return Ok(None) };
        let damaged = "the OpenSSH key is cut short or damaged";
        let (body, rest) = rest.split_once(END).context(damaged)?;
        ensure!(!rest.contains(BEGIN), "it holds several keys");
        let body = Zeroizing::new(String::from_iter(body.split_whitespace()));
        let (public, secret) = read_keys(&body).context(damaged)?;
        Ok(Some(Self { public, secret, tidy: format!("{BEGIN}\n{}\n{END}\n", *body).into() }))
    }
}

/// Reads the public key that OpenSSH keeps in front of a private one, and the private key too if it
/// is Ed25519 and not encrypted. The layout is that of OpenSSH's `PROTOCOL.key`.
fn read_keys(encoded: &str) -> Option<(Result<SshKey>, Option<SecretKey>)> {
    let bytes = Zeroizing::new(BASE64_STANDARD.decode(encoded).ok()?);
    let rest = &mut bytes.strip_prefix(b"openssh-key-v1\0")?;
    let (cipher, _kdf, _options) = (take_string(rest)?, take_string(rest)?, take_string(rest)?);
    let (_count, public, private) = (rest.split_off(..4)?, take_string(rest)?, take_string(rest)?);
    let public = SshKey::from_bytes(public).map_err(anyhow::Error::new);
    let rest = &mut private.get(8..)?;
    if cipher != b"none" || take_string(rest)? != b"ssh-ed25519" {
        return Some((public, None));
    }
    let (_public, pair) = (take_string(rest)?, take_string(rest)?);
    let secret = SecretKey::from_seed(pair.first_chunk()?);
    (public.as_ref().ok()?.ed25519()? == secret.public()).then_some((public, Some(secret)))
}
