//! Operators' signatures.

mod api;
mod forger;
