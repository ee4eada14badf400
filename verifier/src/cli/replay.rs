//! The arguments of a replay. Replaying is the default command, and most other commands begin with
//! it.

use std::env;
use std::path::{Path, PathBuf};

use indicatif::{ProgressBar, ProgressStyle};
use sigledger_core::{FormatError, Id, text};
use sigledger_replay::{Failure, Options, Report, replay};
use sigledger_verify::{Source, read_checkpoint, read_key, read_text, read_witness_policy};

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// An evidence bundle or an extract (folder or zip), a receipt, a tlog-tiles folder, s3://BUCKET/PREFIX, or a console's URL
    source: PathBuf,
    /// The ledger's vkey, or a file that holds it. Get it from outside the evidence
    #[arg(long, env = "SIGLEDGER_KEY", value_name = "VKEY_OR_FILE")]
    key: String,
    /// A file with an earlier checkpoint, which the ledger must extend
    #[arg(long, value_name = "CHECKPOINT")]
    since: Option<PathBuf>,
    /// A tlog-policy file, whose quorum of witnesses must have cosigned the ledger
    #[arg(long = "witness-policy", env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Also print this command's chain of signatures
    #[arg(long, value_name = "ID", value_parser = command_id)]
    command: Option<Id>,
    /// Make every warning a failure
    #[arg(long)]
    strict: bool,
    /// Accept an extract or a receipt, for which no rule can be checked
    #[arg(long)]
    partial: bool,
    /// Accept this warning: content-missing, history-abandoned, or any under --strict. May be repeated
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    allow: Vec<String>,
    /// Skip the ledger key's signature on ordinary entries; the checkpoint still covers them
    #[arg(long)]
    quick: bool,
    /// Trust the CAs in this PEM file for https, instead of the system's
    #[arg(long, env = "SIGLEDGER_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

impl Arguments {
    /// Replays the source, with a progress bar.
    pub(super) fn run(&self) -> Result<Report, Failure> {
        let (source, options) = self.open()?;
        Ok(with_bar(|progress| replay(&source, &options, progress, |_| {})))
    }

    pub(super) fn open(&self) -> Result<(Source, Options), Failure> {
        let mut options = Options::new(read_key(&self.key)?);
        options.since = self.since.as_deref().map(read_checkpoint).transpose()?;
        options.witness_policy = self.policy.as_deref().map(read_witness_policy).transpose()?;
        (options.strict, options.quick) = (self.strict, self.quick);
        options.partial = self.partial;
        options.allow.clone_from(&self.allow);
        options.command.clone_from(&self.command);
        Ok((self.source()?, options))
    }

    fn source(&self) -> Result<Source, Failure> {
        let Some(url) = self.source.to_str().filter(|text| text.contains("://")) else {
            return Ok(Source::path(&self.source));
        };
        live_source(url, self.ca_file.as_deref())
    }
}

/// Names a server as a source, with the API key from the environment.
pub(super) fn live_source(url: &str, ca_file: Option<&Path>) -> Result<Source, Failure> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
    let ca_pem = ca_file.map(read_text).transpose()?;
    let api_key = variable("SIGLEDGER_API_KEY").map(|key| key.to_string_lossy().into_owned());
    Ok(Source::url(url, api_key.as_deref(), ca_pem.as_deref()))
}

/// Runs `work` with a function that updates a progress bar. The bar is drawn only if standard error
/// is a terminal.
pub(super) fn with_bar<T>(work: impl FnOnce(&mut dyn FnMut(u64, u64)) -> T) -> T {
    let bar = ProgressBar::no_length();
    let template = "{wide_bar} {human_pos}/{human_len} entries, {eta} left";
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style);
    }
    let outcome = work(&mut |done, total| {
        bar.set_length(total);
        bar.set_position(done);
    });
    bar.finish_and_clear();
    outcome
}

/// Parses a command's id as it was pasted, with or without `command:` before it.
fn command_id(pasted: &str) -> Result<Id, FormatError> {
    let word = text::word(pasted);
    word.strip_prefix("command:").unwrap_or(&word).parse()
}
