//! Operators' signatures.

mod api;
mod approvers;
mod cli;
mod forger;
mod grants;
mod rescue;
mod views;
mod waiting;
