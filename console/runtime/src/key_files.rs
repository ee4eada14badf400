//! Reading Ed25519 keys from the files that people hand in.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_core::{PublicKey, SecretKey, text};
use sigledger_host as host;
use zeroize::Zeroizing;

/// The lengths of an Ed25519 key in DER, and the PEM label of each.
const DER_FORMS: [(u64, &str); 3] = [(44, "PUBLIC KEY"), (48, "PRIVATE KEY"), (83, "PRIVATE KEY")];

/// Reads a private key in PEM or DER.
pub fn read_private(path: &Path) -> Result<SecretKey> {
    let read = || private(&read_pem(path)?);
    read().with_context(|| format!("cannot use the private key {}", path.display()))
}

/// Returns the public half of each private key in a file. A key may be in DER, or in PEM inside
/// other text or JSON.
pub fn private_keys_in(path: &Path) -> Vec<PublicKey> {
    let Ok(text) = read_pem(path) else { return Vec::new() };
    let text = Zeroizing::new(text.replace("\\n", "\n"));
    let blocks = text.split_inclusive("-----END PRIVATE KEY-----");
    blocks.filter_map(|block| private(block).ok()).map(|key| key.public()).collect()
}

/// Reads a public key in PEM, DER or raw base64, or takes it from a private key.
pub fn read_public(path: &Path) -> Result<PublicKey> {
    let read = || public(&read_pem(path)?);
    read().with_context(|| format!("cannot use the public key {}", path.display()))
}

/// Reads a public key that was sent to the console, where no private key belongs.
pub fn only_public(bytes: &[u8]) -> Result<PublicKey> {
    let pem = der_as_pem(bytes).map_or_else(|| text::decode(bytes).map(Zeroizing::new), Ok)?;
    ensure!(!pem.contains("PRIVATE KEY-----"), "that is a private key; give its public half");
    public(&pem)
}

/// Reads a public key from a file, or from the argument itself if a key was given instead of a file
/// name.
pub fn given_public(given: &Path) -> Result<PublicKey> {
    match given.to_string_lossy().parse() {
        Ok(key) if !given.exists() => Ok(key),
        _ => read_public(given),
    }
}

/// The public key in a PEM or base64 text. A private key gives its public half.
pub fn public(pem: &str) -> Result<PublicKey> {
    match pem {
        _ if pem.contains("PRIVATE KEY-----") => Ok(private(pem)?.public()),
        _ if pem.contains("-----BEGIN") => Ok(PublicKey::from_pem(pem)?),
        // The parser's own message would quote the file, which may be some other secret.
        raw => text::word(raw)
            .parse()
            .ok()
            .context("expected an Ed25519 key, in PEM or as 32 bytes in base64"),
    }
}

/// The private key in a PEM text.
pub fn private(pem: &str) -> Result<SecretKey> {
    for (mark, problem) in [
        (
            "BEGIN ENCRYPTED",
            "it is encrypted; pipe `openssl pkey -in FILE` in, and give - as the file",
        ),
        ("BEGIN OPENSSH", "it is an SSH key; make one with `openssl genpkey -algorithm ed25519`"),
    ] {
        ensure!(!pem.contains(mark), problem);
    }
    match pem.find("-----BEGIN PRIVATE") {
        Some(start) => Ok(SecretKey::from_pem(&pem[start..])?),
        None if pem.contains("BEGIN PUBLIC") => bail!("it is a public key"),
        None => bail!("expected an Ed25519 key in PEM, which starts -----BEGIN PRIVATE KEY-----"),
    }
}

/// Reads a key file as text. A key in DER is converted to PEM.
pub fn read_pem(path: &Path) -> Result<Zeroizing<String>> {
    let length = path.metadata().map_or(0, |file| file.len());
    if DER_FORMS.iter().any(|(known, _)| *known == length)
        && let Some(pem) = der_as_pem(&Zeroizing::new(fs::read(path)?))
    {
        return Ok(pem);
    }
    let text = host::read_text(path)?;
    ensure!(!text.trim().is_empty(), "it is empty");
    Ok(text)
}

fn der_as_pem(der: &[u8]) -> Option<Zeroizing<String>> {
    let (length, label) = DER_FORMS.iter().find(|(known, _)| *known == der.len() as u64)?;
    // A key in DER is one SEQUENCE that spans the file and contains the Ed25519 OID.
    let is_key = der.starts_with(&[0x30, *length as u8 - 2])
        && der.windows(5).any(|oid| oid == b"\x06\x03\x2b\x65\x70");
    let body = is_key.then(|| Zeroizing::new(BASE64_STANDARD.encode(der)))?;
    Some(Zeroizing::new(format!("-----BEGIN {label}-----\n{}\n-----END {label}-----\n", *body)))
}
