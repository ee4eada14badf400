//! The outside of an entry: `{"body":{...},"sig":"..."}`. It is the same in every format version.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use crate::error::quote;
use crate::rules::{
    ENTRY_CANONICAL, ENTRY_FORMAT, ENTRY_KEY, ENTRY_SIGNATURE, ENTRY_SIZE, Violation,
};
use crate::{FormatError, KeyId, LedgerKey, Signature, Vkey, json};

/// The maximum length of an entry's line in bytes, without its newline.
pub const MAX_ENTRY_BYTES: usize = 65_535;

pub(crate) const CONTEXT: &str = "sigledger-entry-v1\n";
const BEFORE_BODY: usize = r#"{"body":"#.len();
pub(crate) const AFTER_BODY: usize = r#","sig":""}"#.len() + 88;

/// A canonical line, split into a body and a signature. Neither has been checked yet.
#[derive(Clone, Debug)]
pub struct Envelope {
    pub(crate) body: Value,
    pub(crate) signed: String,
    key: KeyId,
    signature: Signature,
}

impl Envelope {
    /// Reads a line, given without its newline.
    pub fn parse(line: &[u8]) -> Result<Self, Violation> {
        check_size(line.len())?;
        let mut value = json::parse(line).map_err(|e| ENTRY_CANONICAL.broken("strict JSON", e))?;
        let canonical = json::canonical(&value);
        if canonical.as_bytes() != line {
            return Err(first_difference(canonical.as_bytes(), line));
        }
        let malformed = |error| ENTRY_FORMAT.broken("a body with its key id, and a sig", error);
        if value.as_object().is_none_or(|fields| !fields.keys().eq(["body", "sig"])) {
            return Err(malformed(FormatError::new("entry", "other fields")));
        }
        let signature = value["sig"].as_str().unwrap_or_default().parse().map_err(malformed)?;
        let key = value["body"]["key"].as_str().unwrap_or_default().parse().map_err(malformed)?;
        let signed = canonical[BEFORE_BODY..canonical.len() - AFTER_BODY].to_owned();
        Ok(Self { body: value["body"].take(), signed, key, signature })
    }

    /// Signs a canonical body, and returns the entry's line.
    pub fn seal(body: &str, key: &LedgerKey) -> String {
        join(body, key.secret().sign(CONTEXT, body.as_bytes()))
    }

    /// The body, which may be of any format version.
    pub fn body(&self) -> &Value {
        &self.body
    }

    /// The key that the body says signed it.
    pub fn key_id(&self) -> KeyId {
        self.key
    }

    /// Checks that the body names `key`, and that `key` signed it.
    pub fn verify(&self, key: &Vkey) -> Result<(), Violation> {
        ENTRY_KEY.same(key.id(), self.key)?;
        if !key.verifies(CONTEXT, self.signed.as_bytes(), &self.signature) {
            let expected = format!("a signature of this body by key {}", key.id());
            return Err(ENTRY_SIGNATURE.broken(expected, "one that does not hold"));
        }
        Ok(())
    }
}

/// Joins a body and its signature into an entry's line.
pub(crate) fn join(body: &str, signature: Signature) -> String {
    [r#"{"body":"#, body, r#","sig":""#, &BASE64_STANDARD.encode(signature.0), r#""}"#].concat()
}

/// Splits an entry's line into its body and its signature, without parsing the body.
pub(crate) fn split(line: &[u8]) -> Option<(&str, Signature)> {
    check_size(line.len()).ok()?;
    let inside = str::from_utf8(line).ok()?.strip_prefix(r#"{"body":"#)?;
    let (body, rest) = inside.split_at_checked(inside.len().checked_sub(AFTER_BODY)?)?;
    Some((body, rest.strip_prefix(r#","sig":""#)?.strip_suffix(r#""}"#)?.parse().ok()?))
}

/// Checks that a body of this length fits in an entry.
pub(crate) fn check_body_size(bytes: usize) -> Result<(), Violation> {
    check_size(BEFORE_BODY + bytes + AFTER_BODY)
}

fn check_size(bytes: usize) -> Result<(), Violation> {
    if bytes > MAX_ENTRY_BYTES {
        return Err(ENTRY_SIZE.broken(format!("at most {MAX_ENTRY_BYTES} bytes"), bytes));
    }
    Ok(())
}

fn first_difference(canonical: &[u8], line: &[u8]) -> Violation {
    let at = canonical.iter().zip(line).take_while(|(a, b)| a == b).count();
    let from = |bytes: &[u8]| match &bytes[at..bytes.len().min(at + 24)] {
        [] => "the end of the line".to_owned(),
        rest => quote(&String::from_utf8_lossy(rest)),
    };
    ENTRY_CANONICAL.broken(format!("{} at byte {at}", from(canonical)), from(line))
}
