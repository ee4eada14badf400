//! The rules that apply to entries of every type.

use super::Violation;
use crate::{Id, PublicKey};

rules! {
    ENTRY_SIZE = "entry-size": "An entry is at most 65,535 bytes.";
    ENTRY_CANONICAL = "entry-canonical": "An entry is strict JSON in RFC 8785 canonical form.";
    ENTRY_FORMAT = "entry-format": "An entry has the fields of its format version, and no others.";
    ENTRY_KEY = "entry-key": "An entry names the ledger key that is in force.";
    ENTRY_SIGNATURE = "entry-signature": "The ledger key signed the entry's body.";
    ENTRY_INDEX = "entry-index": "An entry's index is its position.";
    ENTRY_PREV = "entry-prev": "An entry links to the body of the entry before it.";
    ENTRY_FOLLOWS = "entry-follows": "An entry names the last entry about its subject.";
    ENTRY_TIME = "entry-time": "An entry is never dated before the entry before it, except clock.corrected, which always is.";
    EVENT_DATA = "event-data": "An entry's data has the fields of its type, and no others.";
    SUBJECT_FITS_TYPE = "subject-fits-type": "An entry's subject is of the kind that its type is about.";
    SUBJECT_IS_NEW = "subject-is-new": "Nothing is created twice.";
    SUBJECT_EXISTS = "subject-exists": "Whatever an entry acts on or refers to was created before it.";
    ID_FROM_FINGERPRINT = "id-from-fingerprint": "The id of a CA, token, sensor, policy key, vendor key or code-signing key is the start of its fingerprint.";
    KEY_IS_STRONG = "key-is-strong": "A key that enters the ledger is a canonical Ed25519 point of large order.";
    KEYS_ARE_SEPARATE = "keys-are-separate": "Ledger keys, the recovery key, the vendor key, policy keys, code-signing keys, tokens and identity keys are all different.";
    EXPIRY_IN_FUTURE = "expiry-in-future": "Nothing is created already expired.";
    STATEMENT_SIGNATURE = "statement-signature": "A statement's key signed its claim.";
    STATEMENT_ORIGIN = "statement-origin": "A claim names this ledger.";
    STATEMENT_SIGNER = "statement-signer": "A statement is by the key that has the say.";
    STATEMENT_FITS_ENTRY = "statement-fits-entry": "A claim names the things that its entry is about.";
    BLOB_ADDRESS = "blob-address": "A blob's BLAKE3 is its address.";
}

/// Turns a failed look-up into a violation.
pub(crate) fn existing<T>(found: Option<T>, kind: &str, id: &Id) -> Result<T, Violation> {
    found.ok_or_else(|| SUBJECT_EXISTS.broken(format!("an entry that creates {kind}:{id}"), "none"))
}

pub(crate) fn strong(key: &PublicKey) -> Result<(), Violation> {
    key.point().map(drop).ok_or_else(|| KEY_IS_STRONG.broken("a strong key", key))
}
