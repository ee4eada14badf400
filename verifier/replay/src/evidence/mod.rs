//! Reads evidence out of the files that the caller hands in.

mod encoding;
mod files;
mod lines;
mod reader;
mod scope;
mod tiles;

pub use files::{Files, Visit};
pub use reader::{Batch, Evidence, EvidenceSource};
pub use scope::{CommandCount, Scope};
