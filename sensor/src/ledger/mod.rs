//! What the host knows about the ledger: its keys, its CAs and its newest checkpoint, and the
//! checks that rest on them. Nothing here does I/O, and nothing here belongs to one identity.

mod cas;
pub(crate) mod certificate;
pub(crate) mod history;
mod known;
mod receipts;
mod witnesses;

pub(crate) use self::history::Conflict;
pub(crate) use self::known::{KnownLedger, is_signed_by_other_key};
pub(crate) use self::receipts::{ReceiptChecker, event};
pub(crate) use self::witnesses::{Unwitnessed, Witnesses};
