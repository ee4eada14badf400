//! The rules that apply to entries of every type.

use super::Violation;
use crate::{Id, PublicKey};

rules! {
    pub ENTRY_SIZE = "entry-size":
        "An entry must be at most 65,535 bytes long.";
    pub ENTRY_CANONICAL = "entry-canonical":
        "An entry must be strict JSON in the canonical form of RFC 8785.";
    pub ENTRY_FORMAT = "entry-format":
        "An entry must have the fields of its format version, and no others.";
    pub ENTRY_KEY = "entry-key":
        "An entry must name the ledger key that is in force.";
    pub ENTRY_SIGNATURE = "entry-signature":
        "An entry's body must be signed by the ledger key.";
    pub ENTRY_INDEX = "entry-index":
        "An entry's index must equal its position in the ledger.";
    pub ENTRY_PREV = "entry-prev":
        "An entry must hold the hash of the previous entry's body.";
    pub ENTRY_FOLLOWS = "entry-follows":
        "An entry must name the previous entry about the same subject.";
    pub(crate) ENTRY_TIME = "entry-time":
        "An entry must not be dated before the previous entry. The exception is clock.corrected, which must be.";
    pub(crate) EVENT_DATA = "event-data":
        "An entry's data must have the fields of its type, and no others.";
    pub(crate) SUBJECT_FITS_TYPE = "subject-fits-type":
        "An entry's subject must be of the kind that its type requires.";
    pub SUBJECT_IS_NEW = "subject-is-new":
        "A subject cannot be created twice.";
    pub(crate) SUBJECT_EXISTS = "subject-exists":
        "Anything that an entry acts on or refers to must have been created by an earlier entry.";
    pub(crate) ID_FROM_FINGERPRINT = "id-from-fingerprint":
        "The id of a CA, token, sensor, policy key, vendor key or code-signing key must be the start of its fingerprint.";
    pub(crate) KEY_IS_STRONG = "key-is-strong":
        "A key that enters the ledger must be a canonical Ed25519 point of large order.";
    pub(crate) KEYS_ARE_SEPARATE = "keys-are-separate":
        "Ledger keys, recovery keys, the vendor key, policy keys, code-signing keys, tokens and identity keys must all be different.";
    pub EXPIRY_IN_FUTURE = "expiry-in-future":
        "An expiry time must be later than the entry that sets it.";
    pub STATEMENT_SIGNATURE = "statement-signature":
        "A statement's claim must be signed by the key that the statement names.";
    pub(crate) STATEMENT_ORIGIN = "statement-origin":
        "A claim must name this ledger's origin.";
    pub(crate) STATEMENT_SIGNER = "statement-signer":
        "A statement must be signed by the key that is authorized to make it.";
    pub STATEMENT_FITS_ENTRY = "statement-fits-entry":
        "A claim must name the same things as the entry that holds it.";
    pub BLOB_ADDRESS = "blob-address":
        "A blob's address must be the BLAKE3 hash of its bytes.";
}

/// Turns a failed look-up into a violation.
pub(crate) fn existing<T>(found: Option<T>, kind: &str, id: &Id) -> Result<T, Violation> {
    found.ok_or_else(|| SUBJECT_EXISTS.broken(format!("an entry that creates {kind}:{id}"), "none"))
}

pub(crate) fn check_strong(key: &PublicKey) -> Result<(), Violation> {
    key.point().map(drop).ok_or_else(|| KEY_IS_STRONG.broken("a strong key", key))
}
