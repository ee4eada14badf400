//! The console: one module for each domain, each with its services, routes and pages.
//!
//! This crate is internal to sigledger, and its items can change in any release.

mod access;
mod alerts;
pub mod commands;
mod console;
mod fleet;
mod license;
mod log;
mod mirror;
mod overview;
pub mod policy;
pub mod settings;
pub mod setup;
mod signing;
mod sso;
mod witness;
