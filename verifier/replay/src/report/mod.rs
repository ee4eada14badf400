//! The report on a piece of evidence: its types, its JSON form and its text form.

mod chain;
mod chain_text;
mod counts;
mod left_out;
mod outcome;
mod partial;
mod signing_text;
mod summary;
mod text;
mod timestamps;

pub use chain::{Chain, Signed, Step};
pub use counts::{Blobs, Rechecked};
pub use outcome::{Report, Signer};
pub use partial::{Commands, Partial};
pub use timestamps::{Authority, Timestamps, Wait};
