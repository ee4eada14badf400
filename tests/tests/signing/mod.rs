//! Operators' signatures.

mod api;
mod views;
