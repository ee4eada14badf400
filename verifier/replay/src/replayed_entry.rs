//! What a replay shows its caller of each entry.

use sigledger_core::tree::Hash;
use sigledger_core::{Entry, State};

/// An entry that has passed its own checks. Only a valid report proves that it is in the ledger.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct ReplayedEntry<'a> {
    /// The entry's line, exactly as it was signed.
    pub line: &'a [u8],
    /// The entry's leaf hash in the tree.
    pub leaf: Hash,
    /// The parsed entry.
    pub entry: &'a Entry,
    /// The state after the entry. This is `None` in an extract or a receipt.
    pub state: Option<&'a State>,
}
