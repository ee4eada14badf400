//! Operators' signatures.

mod api;
mod approvers;
mod cli;
mod forger;
mod views;
