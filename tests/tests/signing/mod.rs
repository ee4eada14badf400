//! Operators' signatures.

mod api;
