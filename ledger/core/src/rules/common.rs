//! The rules that apply to entries of every type.

use super::Violation;
use crate::{Id, PublicKey};

rules! {
    pub ENTRY_SIZE = "entry-size":
        "An entry must be at most 65,535 bytes long."
        => "This is too large to record: it takes {found} bytes, and an entry holds at most 65,535. Make it shorter.";
    pub ENTRY_CANONICAL = "entry-canonical":
        "An entry must be strict JSON in the canonical form of RFC 8785."
        => "The entry is not in canonical JSON. This is a fault in the program that made it, so please report it.";
    pub ENTRY_FORMAT = "entry-format":
        "An entry must have the fields of its format version, and no others."
        => "This cannot be recorded, because an entry needs {expected} ({found}). Correct the JSON and send it again.";
    pub ENTRY_KEY = "entry-key":
        "An entry must name the ledger key that is in force."
        => "The ledger key was replaced in the meantime. Try again.";
    pub ENTRY_SIGNATURE = "entry-signature":
        "An entry's body must be signed by the ledger key."
        => "The entry is not signed by the ledger key. Check the ledger with sigledger-verify.";
    pub ENTRY_INDEX = "entry-index":
        "An entry's index must equal its position in the ledger."
        => "The entry is out of place in the ledger. This is a fault in the program that made it, so please report it.";
    pub ENTRY_PREV = "entry-prev":
        "An entry must hold the hash of the previous entry's body."
        => "The entry does not follow the one before it. This is a fault in the program that made it, so please report it.";
    pub ENTRY_FOLLOWS = "entry-follows":
        "An entry must name the previous entry about the same subject."
        => "The entry does not follow the last one about {subject}. This is a fault in the program that made it, so please report it.";
    pub(crate) ENTRY_TIME = "entry-time":
        "An entry must not be dated before the previous entry. The exception is clock.corrected, which must be."
        => "The time does not fit the ledger, which needs {expected}. Check the console's clock.";
    pub(crate) EVENT_DATA = "event-data":
        "An entry's data must have the fields of its type, and no others."
        => "The entry does not have {expected} ({found}). Correct it and send it again.";
    pub(crate) SUBJECT_FITS_TYPE = "subject-fits-type":
        "An entry's subject must be of the kind that its type requires."
        => "This applies only to {expected}, not to {found}.";
    pub SUBJECT_IS_NEW = "subject-is-new":
        "A subject cannot be created twice."
        => "{subject} already exists.";
    pub(crate) SUBJECT_EXISTS = "subject-exists":
        "Anything that an entry acts on or refers to must have been created by an earlier entry."
        => "This refers to something that does not exist: the ledger lacks {expected}. Check the name or id.";
    pub(crate) ID_FROM_FINGERPRINT = "id-from-fingerprint":
        "The id of a CA, token, sensor, policy key, vendor key, code-signing key, signing key or proposal must be the start of its fingerprint."
        => "The id does not belong to the key, whose id is {expected}.";
    pub(crate) KEY_IS_STRONG = "key-is-strong":
        "A key that enters the ledger must be a canonical Ed25519 point of large order."
        => "This key is weak or damaged. Generate a new Ed25519 key.";
    pub(crate) KEYS_ARE_SEPARATE = "keys-are-separate":
        "Ledger keys, recovery keys, the vendor key, policy keys, code-signing keys, operators' signing keys, tokens and identity keys must all be different."
        => "This key is already in use as {found}. Each purpose needs a key of its own, so generate a new one.";
    pub EXPIRY_IN_FUTURE = "expiry-in-future":
        "An expiry time must be later than the entry that sets it."
        => "The expiry time, {found}, has already passed. Choose a later one.";
    pub STATEMENT_SIGNATURE = "statement-signature":
        "A statement's claim must be signed by the key that the statement names."
        => "The signature does not hold for what was sent. Sign it again with the right key, and send it unchanged.";
    pub(crate) STATEMENT_ORIGIN = "statement-origin":
        "A claim must name this ledger's origin."
        => "This was signed for the ledger {found}, and this ledger is {expected}. Sign it again for this ledger.";
    pub(crate) STATEMENT_SIGNER = "statement-signer":
        "A statement must be signed by the key that is authorized to make it."
        => "This was signed with the wrong key. Sign it with the key that is authorized to make it.";
    pub STATEMENT_FITS_ENTRY = "statement-fits-entry":
        "A claim must name the same things as the entry that holds it."
        => "This was signed for {found}, but the request is for {expected}. Sign it again for this request.";
    pub BLOB_ADDRESS = "blob-address":
        "A blob's address must be the BLAKE3 hash of its bytes."
        => "The content does not match its hash. Send it again.";
}

/// Turns a failed look-up into a violation.
pub(crate) fn existing<T>(found: Option<T>, kind: &str, id: &Id) -> Result<T, Violation> {
    found.ok_or_else(|| {
        SUBJECT_EXISTS
            .broken(format!("an entry that creates {kind}:{id}"), "none")
            .saying("There is no {found}. Check the name or id.")
            .showing(format_args!("{} {id}", kind.replace('_', " ")))
    })
}

pub(crate) fn check_strong(key: &PublicKey) -> Result<(), Violation> {
    key.point().map(drop).ok_or_else(|| KEY_IS_STRONG.broken("a strong key", key))
}
