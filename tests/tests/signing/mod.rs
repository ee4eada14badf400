//! Operators' signatures.

mod api;
mod forger;
mod views;
mod cli;
