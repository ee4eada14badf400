//! The fields of an entry, in format 1.

use serde::{Deserialize, Serialize};

use crate::json::{self, Json};
use crate::{Actor, KeyId, Link, Subject, Timestamp};

/// The format version that this release writes, and the newest that it reads.
pub const FORMAT: u64 = 1;

/// The fields of an entry, in their canonical order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Body {
    /// Who caused the event.
    pub actor: Actor,
    /// When the console appended the entry.
    pub at: Timestamp,
    /// An object whose fields depend on the type. [`crate::Entry::event`] returns it as a Rust
    /// type.
    pub data: Json,
    /// The index of the last entry about the same subject.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub follows: Option<u64>,
    /// The entry's position in the ledger, from 0.
    pub index: u64,
    /// The key that signs the entry.
    pub key: KeyId,
    /// The hash of the previous entry's body. It is absent at index 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prev: Option<Link>,
    /// The thing whose trust changes.
    pub subject: Subject,
    /// The event type, such as `sensor.enrolled`.
    #[serde(rename = "type")]
    pub kind: String,
    /// The format version, which also selects the rules.
    pub v: u64,
}

impl Body {
    /// The body's canonical form, if `serde_json` alone can write it, which is the fast path.
    pub(crate) fn plain(&self) -> Option<String> {
        let is_small = self.index.max(self.follows.unwrap_or(0)) <= json::MAX_NUMBER;
        (is_small && self.v == FORMAT && json::is_plain(&self.data.0, 2)).then_some(())?;
        let mut written = Vec::with_capacity(768);
        serde_json::to_writer(&mut written, self).ok()?;
        String::from_utf8(written).ok()
    }
}
