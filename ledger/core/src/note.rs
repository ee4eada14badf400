//! Signed notes and their keys, as in c2sp.org/signed-note.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD, Engine};
use ed25519_dalek::VerifyingKey;

use crate::digest::from_hex;
use crate::{Digest, FormatError, PublicKey, SecretKey, Signature};

pub(crate) const ED25519: u8 = 1;
const SIGNATURE_MARK: &str = "\u{2014} ";
const MAX_SIGNATURES: usize = 100;
const OTHER_KEY_ID: &str = "its key id does not match its origin and key; copy it again";

/// Text with signature lines under it, none of them checked yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    text: String,
    signatures: Vec<SignatureLine>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct SignatureLine {
    name: String,
    id: KeyId,
    pub(crate) signature: Vec<u8>,
}

/// Why a note, or the checkpoint in it, cannot be trusted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoteError {
    /// The text is not a note, or not a checkpoint.
    #[error(transparent)]
    Format(#[from] FormatError),
    /// No signature line names the key.
    #[error("it is signed by {found}, and not by {expected}")]
    OtherKey {
        /// The key's name and id.
        expected: String,
        /// The names and ids on the signature lines.
        found: String,
    },
    /// A signature line names the key, but its signature is invalid.
    #[error("the signature by {0} does not hold")]
    BadSignature(String),
}

impl Note {
    /// The signed text, which ends in a newline.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Checks that `key` signed the text. Lines by other keys are ignored.
    pub fn verify(&self, key: &Vkey) -> Result<(), NoteError> {
        let is_valid = |line: &SignatureLine| {
            let bytes = line.signature.as_slice().try_into();
            bytes.is_ok_and(|bytes| key.verifies("", self.text.as_bytes(), &Signature(bytes)))
        };
        if self.lines_by(&key.label).next().is_none() {
            let found = self.signatures.iter().map(|line| format!("{}+{}", line.name, line.id));
            let found = found.collect::<Vec<_>>().join(", ");
            return Err(NoteError::OtherKey { expected: key.label.to_string(), found });
        }
        if !self.lines_by(&key.label).all(is_valid) {
            return Err(NoteError::BadSignature(key.label.to_string()));
        }
        Ok(())
    }

    /// The name on each signature line.
    pub fn signers(&self) -> impl Iterator<Item = &str> {
        self.signatures.iter().map(|line| line.name.as_str())
    }

    /// Adds the signature lines of another note with the same text. They replace any lines by the
    /// same keys.
    pub fn merge(&mut self, other: &Self) {
        if self.text == other.text {
            let replaced = |old: &SignatureLine| {
                other.signatures.iter().any(|new| (&new.name, new.id) == (&old.name, old.id))
            };
            self.signatures.retain(|old| !replaced(old));
            self.signatures.extend(other.signatures.iter().cloned());
        }
    }

    /// The same text, with only this signature line.
    pub(crate) fn with_only(&self, line: &SignatureLine) -> Self {
        Self { text: self.text.clone(), signatures: vec![line.clone()] }
    }

    /// Drops every signature line that is by none of these keys.
    pub(crate) fn retain_lines_by(&mut self, keys: &[&KeyLabel]) {
        self.signatures.retain(|line| keys.iter().any(|key| key.wrote(line)));
    }

    pub(crate) fn lines_by(&self, key: &KeyLabel) -> impl Iterator<Item = &SignatureLine> {
        self.signatures.iter().filter(|line| key.wrote(line))
    }
}

impl FromStr for Note {
    type Err = FormatError;

    fn from_str(note: &str) -> Result<Self, FormatError> {
        let refuse = |problem| FormatError::new("signed note", problem);
        if note.chars().any(|c| c < ' ' && c != '\n') {
            return Err(refuse("it holds a control character"));
        }
        let blank = note.rfind("\n\n").ok_or_else(|| refuse("no blank line before a signature"))?;
        let lines = note[blank + 2..].strip_suffix('\n');
        let lines = lines.ok_or_else(|| refuse("it must end with a signature and a newline"))?;
        if lines.split('\n').count() > MAX_SIGNATURES {
            return Err(refuse("more than 100 signatures"));
        }
        let signatures = lines.split('\n').map(parse_signature_line).collect::<Result<_, _>>()?;
        Ok(Self { text: note[..=blank].to_owned(), signatures })
    }
}

impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.text)?;
        self.signatures.iter().try_for_each(|line| line.fmt(f))
    }
}

impl fmt::Display for SignatureLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bytes = BASE64_STANDARD.encode([&self.id.0[..], &self.signature].concat());
        writeln!(f, "{SIGNATURE_MARK}{} {bytes}", self.name)
    }
}

/// The four bytes that tell keys of one name apart, written in hex.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct KeyId([u8; 4]);

/// A key that verifies entries and checkpoints, written `<origin>+<key id>+<base64>`.
#[derive(Clone, PartialEq, Eq)]
pub struct Vkey {
    pub(crate) label: KeyLabel,
    key: VerifyingKey,
}

/// The name and key id by which a signature line names its key.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct KeyLabel {
    pub(crate) name: String,
    id: KeyId,
}

/// The parts of a vkey of any type. Nothing says yet that they belong together.
pub(crate) struct VkeyParts {
    pub(crate) label: KeyLabel,
    /// The byte that identifies the type of signature.
    pub(crate) kind: u8,
    pub(crate) key: Vec<u8>,
}

impl Vkey {
    /// Gives a public key a name. A weak key is refused.
    pub fn new(name: &str, key: PublicKey) -> Result<Self, FormatError> {
        Ok(Self { label: KeyLabel::new("origin", name, ED25519, &key.0)?, key: strong(key)? })
    }

    /// The key's name, which is the ledger's origin.
    pub fn name(&self) -> &str {
        &self.label.name
    }

    /// The origin at index 0, which every claim names. It equals the key's name unless history was
    /// lost.
    pub fn first_origin(&self) -> &str {
        crate::ledger::first_origin(self.name())
    }

    /// The key id.
    pub fn id(&self) -> KeyId {
        self.label.id
    }

    /// The raw key.
    pub fn public(&self) -> PublicKey {
        PublicKey(self.key.to_bytes())
    }

    /// Whether `signature` is valid, by the strict check, for `context` followed by `message`.
    pub fn verifies(&self, context: &str, message: &[u8], signature: &Signature) -> bool {
        signature.is_valid(&self.key, context, message)
    }
}

impl FromStr for Vkey {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let parts: VkeyParts = text.parse()?;
        let key = parts.key.as_slice().try_into().ok().filter(|_| parts.kind == ED25519);
        let problem = "its last part is not an Ed25519 key in base64; is it cut short?";
        let key = key.ok_or_else(|| FormatError::new("vkey", problem))?;
        let vkey = Self::new(&parts.label.name, PublicKey(key))?;
        parts.check_id().map(|()| vkey)
    }
}

impl fmt::Display for Vkey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.label.write_vkey(f, ED25519, self.key.as_bytes())
    }
}

impl KeyLabel {
    /// The label of `key` for signatures of the type `kind`. An error calls the name `what`.
    pub(crate) fn new(
        what: &'static str,
        name: &str,
        kind: u8,
        key: &[u8],
    ) -> Result<Self, FormatError> {
        if !is_key_name(name) || name.len() > 255 || name.chars().any(crate::text::is_hidden) {
            let expected = "1 to 255 bytes with no space, plus sign or control character";
            return Err(FormatError::expected(what, expected, name));
        }
        let [a, b, c, d, ..] = Digest::of(&[name.as_bytes(), &[b'\n', kind], key].concat()).0;
        Ok(Self { name: name.to_owned(), id: KeyId([a, b, c, d]) })
    }

    pub(crate) fn line(&self, signature: Vec<u8>) -> SignatureLine {
        SignatureLine { name: self.name.clone(), id: self.id, signature }
    }

    pub(crate) fn write_vkey(
        &self,
        f: &mut fmt::Formatter<'_>,
        kind: u8,
        key: &[u8],
    ) -> fmt::Result {
        write!(f, "{self}+{}", BASE64_STANDARD.encode([&[kind], key].concat()))
    }

    fn wrote(&self, line: &SignatureLine) -> bool {
        line.name == self.name && line.id == self.id
    }
}

impl fmt::Display for KeyLabel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}", self.name, self.id)
    }
}

impl VkeyParts {
    /// Checks that the key id is the one that the name, the type and the key give.
    pub(crate) fn check_id(&self) -> Result<(), FormatError> {
        if KeyLabel::new("name", &self.label.name, self.kind, &self.key)? != self.label {
            return Err(FormatError::new("vkey", OTHER_KEY_ID));
        }
        Ok(())
    }
}

impl FromStr for VkeyParts {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        // The base64 may hold a plus sign too. The text is not quoted: it may be a secret, pasted
        // in the wrong place.
        let refuse = |problem| FormatError::new("vkey", problem);
        let [name, id, key] = text.splitn(3, '+').collect::<Vec<_>>()[..] else {
            return Err(refuse("expected <origin>+<8 hex digits>+<base64>"));
        };
        let bytes = BASE64_STANDARD.decode(key).unwrap_or_default();
        let Some((&kind, key)) = bytes.split_first() else {
            return Err(refuse("its last part is not a key in base64; is it cut short?"));
        };
        let id = id.parse().map_err(|_| refuse(OTHER_KEY_ID))?;
        Ok(Self { label: KeyLabel { name: name.to_owned(), id }, kind, key: key.to_vec() })
    }
}

/// The private key that signs a ledger's entries and checkpoints, with its vkey.
#[derive(Clone, Debug)]
pub struct LedgerKey {
    secret: SecretKey,
    vkey: Vkey,
}

impl LedgerKey {
    /// Names a private key after the ledger's origin.
    pub fn new(origin: &str, secret: SecretKey) -> Result<Self, FormatError> {
        Ok(Self { vkey: Vkey::new(origin, secret.public())?, secret })
    }

    /// The public key.
    pub fn vkey(&self) -> &Vkey {
        &self.vkey
    }

    /// The private key.
    pub fn secret(&self) -> &SecretKey {
        &self.secret
    }

    pub(crate) fn sign_note(&self, text: String) -> Note {
        let signature = self.secret.sign("", text.as_bytes()).0.to_vec();
        Note { text, signatures: vec![self.vkey.label.line(signature)] }
    }
}

impl fmt::Display for KeyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(base16ct::lower::encode_str(&self.0, &mut [0; 8]).map_err(|_| fmt::Error)?)
    }
}

impl FromStr for KeyId {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        from_hex("key id", "", text).map(Self)
    }
}

written_as_text!(KeyId, Vkey);

/// Refuses a weak Ed25519 key.
pub(crate) fn strong(key: PublicKey) -> Result<VerifyingKey, FormatError> {
    key.point().ok_or_else(|| FormatError::new("vkey", "the key is weak"))
}

fn is_key_name(name: &str) -> bool {
    !name.is_empty() && !name.chars().any(|c| c == '+' || c.is_whitespace())
}

fn parse_signature_line(line: &str) -> Result<SignatureLine, FormatError> {
    let parse = || {
        let (name, bytes) = line.strip_prefix(SIGNATURE_MARK)?.split_once(' ')?;
        let bytes = BASE64_STANDARD.decode(bytes).ok()?;
        let (id, signature) = bytes.split_first_chunk()?;
        let line = SignatureLine { name: name.into(), id: KeyId(*id), signature: signature.into() };
        (is_key_name(name) && !signature.is_empty()).then_some(line)
    };
    let expected = "an em dash, a key name and base64";
    parse().ok_or_else(|| FormatError::expected("signature line", expected, line))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(seed: u8) -> LedgerKey {
        LedgerKey::new("example.com/a", SecretKey::from_seed(&[seed; 32])).unwrap()
    }

    #[test]
    fn every_vkey_reads_back_even_with_a_plus_in_its_base64() {
        let texts: Vec<_> = (0..32).map(|seed| key(seed).vkey().to_string()).collect();
        assert!(texts.iter().any(|text| text.matches('+').count() > 2));
        for text in texts {
            assert_eq!(text.parse::<Vkey>().unwrap().to_string(), text);
            assert!(text.replace("/a+", "/b+").parse::<Vkey>().is_err());
        }
    }

    #[test]
    fn other_keys_are_ignored_and_a_bad_line_by_ours_is_not() {
        let note = key(1).sign_note("text\n".into()).to_string();
        let line_of = |note: Note| note.to_string().lines().last().unwrap().to_owned() + "\n";
        let cosigned = note.clone() + &line_of(key(2).sign_note("text\n".into()));
        let spoilt = note + &line_of(key(1).sign_note("other\n".into()));

        let cosigned: Note = cosigned.parse().unwrap();
        assert_eq!(cosigned.verify(key(1).vkey()), Ok(()));
        assert!(matches!(cosigned.verify(key(3).vkey()), Err(NoteError::OtherKey { .. })));
        let verdict = spoilt.parse::<Note>().unwrap().verify(key(1).vkey());
        assert!(matches!(verdict, Err(NoteError::BadSignature(_))));
    }

    #[test]
    fn no_flipped_bit_leaves_a_note_valid() {
        let note = key(1).sign_note("some\ntext\n".into()).to_string();
        for bit in 0..note.len() * 8 {
            let mut bytes = note.clone().into_bytes();
            bytes[bit / 8] ^= 1 << (bit % 8);
            let read = String::from_utf8(bytes).ok().and_then(|text| text.parse::<Note>().ok());
            assert!(read.is_none_or(|note| note.verify(key(1).vkey()).is_err()), "bit {bit}");
        }
    }
}
