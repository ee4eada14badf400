//! Operators' signatures.

mod api;
mod approvers;
mod cli;
mod forger;
mod grants;
mod pages;
mod rescue;
mod views;
mod waiting;
