//! What blobs hold, and which of them may be absent from evidence or from a store.
//!
//! The verifier, the monitor, the scrub and a restore all decide that here. Personal data and the
//! output of commands may always be absent. Any other blob may be absent only if a later entry
//! erased it, or if it holds a provider's settings and a live console refuses it to the reader.

mod absence;
mod kind;

pub use absence::{Absence, Absences, Cause};
pub use kind::Content;
