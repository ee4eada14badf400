//! Actions that need operators' signatures, between the request and the last signature.
//!
//! Every append of a [`Caller`](crate::callers::Caller) comes through `drafts::hold` if it needs a
//! signature, so no service asks for one itself. The claim is kept as a draft, and the request is
//! refused with it. The `signing` domain takes the signatures, and appends the steps with the last
//! one. Repeating the request then gets its answer, as any retry does.

pub mod drafts;
pub mod views;
pub mod waiting;
