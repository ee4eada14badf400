//! Parses the command line, runs the command, prints its report and chooses the exit status.

#[cfg(test)]
#[path = "../../../tests/shared/variables.rs"]
mod variables;

use std::io::{self, ErrorKind, Write};
use std::process::ExitCode;
use std::{env, panic};

use clap::{Parser, Subcommand};
use sigledger_verify::{Failure, Kind, Report, Verdict};

use super::output::{Output, OutputArguments};
use super::{export, monitor, query, replay, signatures, witness};

/// Replays a sigledger ledger: checks that it is unaltered, and that each step in it was allowed.
#[derive(Parser)]
#[command(name = "sigledger-verify", version, arg_required_else_help = true)]
#[command(args_conflicts_with_subcommands = true, subcommand_negates_reqs = true)]
#[command(after_help = "A console's entries need a viewer's API key in SIGLEDGER_API_KEY.\n\n\
    Exit status: 0 if the evidence holds, 1 if it does not, 2 if it could not be judged or\n\
    is less than a whole ledger.\n\n\
    Examples:\n  sigledger-verify evidence.zip --key ledger.vkey\n  \
    sigledger-verify s3://evidence/ledgers --key ledger.vkey --since last-audit.zip\n  \
    source <(sigledger-verify --generate bash)")]
struct Cli {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    replay: replay::IfSourceGiven,
    #[command(flatten)]
    output: OutputArguments,
}

#[derive(Subcommand)]
enum Action {
    #[command(flatten)]
    Query(Box<query::Query>),
    /// List the actions that operators signed, or write one out for ssh-keygen to check
    Signatures(Box<signatures::Signatures>),
    /// Write the entries as JSON Lines, CSV, OCSF, CEF or syslog
    Export(Box<export::Export>),
    /// Write an audit report, with the evidence for each control
    Report(Box<export::Assess>),
    /// Follow a live ledger, keep a verified mirror of it, and stop on a violation
    Monitor(monitor::Arguments),
    /// Run a witness, which cosigns a log's checkpoints as long as it only grows
    Witness(witness::Arguments),
}

impl Cli {
    /// Runs the command, and returns the report that is still to be printed. It returns `None` if
    /// the command has printed its own answer.
    fn run(self) -> Result<Option<Report>, Failure> {
        let output = self.output.chosen();
        match (self.action, self.replay.0) {
            (Some(action), _) => match action {
                Action::Query(query) => query.run(output),
                Action::Signatures(signatures) => signatures.run(output),
                Action::Export(export) => export.run(output),
                Action::Report(report) => report.run(output),
                Action::Monitor(monitor) => monitor.run(output).map(|()| None),
                Action::Witness(witness) => witness.run(output).map(|()| None),
            },
            (None, Some(replay)) => replay.run().map(Some),
            (None, None) => Err(Failure::usage("give the evidence, and --key")),
        }
    }
}

/// Runs the program.
pub(crate) fn run() -> ExitCode {
    let parsed = sigledger_host::parse::<Cli>();
    let to_stderr = matches!(&parsed, Ok(Cli { action: Some(Action::Export(export)), .. }) if export.takes_stdout());
    let (report, output) = match parsed {
        Ok(cli) => {
            // Even a panic in a library, or a thread that cannot start, must end in a verdict.
            let (output, fault) =
                (cli.output.chosen(), |_| Err(Failure::new(Kind::Unreadable, "internal error")));
            match panic::catch_unwind(|| cli.run()).unwrap_or_else(fault) {
                Ok(None) => return ExitCode::SUCCESS,
                Ok(Some(report)) => (report, output),
                Err(failure) => (failure.into(), output),
            }
        }
        Err(error) if error.use_stderr() && asks_for_json() => {
            let text = error.to_string();
            let words: Vec<_> =
                text.split("\n\n").take(1).flat_map(str::split_whitespace).collect();
            let message = words.join(" ");
            (Failure::usage(message.trim_start_matches("error: ")).into(), Output::Json)
        }
        Err(error) => error.exit(),
    };
    match (print(&report, output, to_stderr), report.verdict) {
        (_, Verdict::Invalid) => ExitCode::from(1),
        (Err(error), _) if error.kind() != ErrorKind::BrokenPipe => {
            let _ = writeln!(io::stderr(), "cannot write the report: {error}");
            ExitCode::from(2)
        }
        (_, Verdict::Valid | Verdict::ValidExtract | Verdict::ValidReceipt) => ExitCode::SUCCESS,
        (_, Verdict::Undecided) => ExitCode::from(2),
    }
}

/// Prints the report. With `to_stderr` it goes to standard error, because an export has standard
/// output.
fn print(report: &Report, output: Output, to_stderr: bool) -> io::Result<()> {
    let stdout: &mut dyn Write =
        if to_stderr { &mut io::stderr() } else { &mut io::stdout().lock() };
    match output {
        Output::Json => writeln!(stdout, "{}", serde_json::to_string_pretty(report)?),
        // With no checkpoint there is no report, only an error.
        Output::Text if report.verdict == Verdict::Undecided && report.size.is_none() => {
            write!(io::stderr(), "{report}")
        }
        Output::Text => write!(stdout, "{report}"),
    }?;
    stdout.flush()
}

/// Returns whether the arguments ask for JSON. This is for a command line that clap could not
/// parse.
fn asks_for_json() -> bool {
    let words: Vec<_> = env::args_os().collect();
    words.iter().any(|word| word == "--json" || word == "--output=json")
        || words.windows(2).any(|pair| pair[0] == "--output" && pair[1] == "json")
}
