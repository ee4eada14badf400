//! Operators' signatures.

mod api;
mod cli;
