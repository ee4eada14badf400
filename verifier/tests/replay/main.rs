//! The verifier, on ledgers that the tests write themselves.
#![allow(clippy::unwrap_used, clippy::panic)]

mod approvals;
mod builder;
mod cases;
mod chain;
mod command;
mod controls;
mod docs;
mod doubts;
mod exports;
mod extracts;
mod files;
mod fleet;
mod frozen;
mod handling;
mod histories;
mod live;
mod periods;
mod queries;
mod recovered;
mod rotation;
mod sensor_commands;
mod server;
mod shortfalls;
mod trust;
mod verdicts;
