//! The rules that decide whether an entry may be appended to a ledger.
//!
//! [`apply`] checks what is common to all entries, and then runs the checks of the entry's type.
//! Those are in the type's domain, such as [`crate::fleet`].

mod apply;
mod catalog;
mod common;
mod refusal;
mod rule;

pub use apply::{advance, apply};
pub use catalog::{WARNINGS, all};
pub use common::*;
pub use refusal::MAX_NAMED;
pub(crate) use rule::OrNone;
pub use rule::{Rule, Violation};
