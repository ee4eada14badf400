//! Makes extracts: the entries of one subject or one period, each with its inclusion proof.

mod cut;
mod write;

pub use cut::{Cut, ExtractPlan, Wanted};
pub use write::{Contents, ExtractSource, Selection, Sink, write_extract};
