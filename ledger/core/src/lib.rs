//! The formats, Merkle tree, events and rules of a sigledger ledger.
//!
//! Nothing here does I/O, reads a clock or draws random bytes. The console, the sensor and the
//! verifier all check an entry with this code: [`Envelope::parse`], [`Envelope::verify`],
//! [`Entry::decode`], and then [`rules::apply`].
//!
//! Events are grouped in domains, such as [`access`] and [`fleet`]. In a domain's folder, `mod.rs`
//! lists the event types, `rules.rs` names the rules, `records.rs` and `state.rs` hold what the
//! [`State`] remembers, and the other files hold the events with their checks and sentences. The
//! records never import the events.

#[macro_use]
mod macros;

pub mod access;
pub mod approval;
pub mod content;
pub mod fleet;
pub mod json;
pub mod ledger;
pub mod license;
pub mod meaning;
pub mod policy;
pub mod rules;
pub mod signing;
pub mod source;
pub mod spelling;
pub mod status;
pub mod text;
pub mod tile;
pub mod tree;
pub mod withdrawal;
pub mod witness;

mod body;
mod checkpoint;
mod digest;
mod duration;
mod entry;
mod envelope;
mod error;
mod event;
mod keys;
mod name;
mod naming;
mod note;
mod plain;
mod receipt;
mod state;
mod statement;
mod time;
mod transition;
mod warning;

pub use body::{Body, FORMAT};
pub use checkpoint::{Checkpoint, VerifiedCheckpoint};
pub use digest::{BlobRef, Digest, Link};
pub use duration::{parse_duration, parse_duration_or_zero};
pub use entry::{DecodeError, Draft, Entry};
pub use envelope::{Envelope, MAX_ENTRY_BYTES};
pub use error::FormatError;
pub use event::{Event, EventType, TypeInfo};
pub use keys::{PublicKey, SecretKey, Signature};
pub use name::{Actor, Id, Name, Reason, Subject};
pub use note::{KeyId, LedgerKey, Note, NoteError, Vkey};
pub use receipt::{Proof, Receipt, ReceiptError, VerifiedReceipt};
pub use state::State;
pub use statement::{Claim, Statement, signer_of};
pub use time::Timestamp;
pub use warning::Warned;
