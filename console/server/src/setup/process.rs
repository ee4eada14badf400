//! What the setup commands need from their process: its log, and the name that it was started by.

use std::io;

use clap::ValueEnum;
use sigledger_runtime::values::quoted;

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum LogFormat {
    Text,
    /// One object a line
    Json,
}

pub(super) fn start_logging() {
    log_as(LogFormat::Text);
}

pub(super) fn log_as(format: LogFormat) {
    let log = tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => log.init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}

/// The command that starts this program, as it was typed in the shell.
pub(super) fn program() -> String {
    std::env::args_os().next().map_or("sigledger".into(), |path| quoted(&path.to_string_lossy()))
}
