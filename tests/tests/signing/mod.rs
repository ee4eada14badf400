//! Operators' signatures.

mod api;
mod approvers;
