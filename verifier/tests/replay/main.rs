//! Tests of the verifier, on ledgers that the tests write themselves.
#![allow(clippy::unwrap_used, clippy::panic)]

// The builder and the rule cases belong to core. Here `judge` runs the same cases through the
// verifier.
#[path = "../../../ledger/core/tests/rules/builder/mod.rs"]
mod builder;
#[path = "../../../ledger/core/tests/rules/cases/mod.rs"]
mod cases;

mod approvals;
mod chain;
mod command;
mod comparing;
mod controls;
mod docs;
mod doubts;
mod evidence;
mod exports;
mod extracts;
mod files;
mod fleet;
mod frozen;
mod habits;
mod handling;
mod histories;
mod judge;
mod live;
mod names;
mod periods;
mod queries;
mod recovered;
mod rotation;
mod sensor_commands;
mod server;
mod shortfalls;
mod signatures;
mod trust;
mod verdicts;
mod without_io;
