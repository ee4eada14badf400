//! The arguments of a replay. Replaying is the default command, and most other commands begin with
//! it.

use std::env;
use std::path::{Path, PathBuf};

use clap::{ArgMatches, Args, Command, FromArgMatches};
use indicatif::{ProgressBar, ProgressStyle};
use sigledger_core::{Actor, Checkpoint, FormatError, Id, text};
use sigledger_replay::{Failure, Options, Report, replay};
use sigledger_verify::{
    Names, Source, checkpoint_of, read_checkpoint, read_key, read_text, read_tsa_roots,
    read_witness_policy,
};

use super::period::is_time;

#[derive(Args)]
pub(super) struct Arguments {
    /// An evidence bundle or an extract (folder or zip), a receipt, a tlog-tiles folder, s3://BUCKET/PREFIX, or a console's URL
    source: PathBuf,
    /// The ledger's vkey, or a file that holds it. Get it from outside the evidence
    #[arg(long, env = "SIGLEDGER_KEY", value_name = "VKEY_OR_FILE")]
    key: String,
    /// What the ledger must extend: earlier evidence of any kind, its checkpoint, or a verdict saved with --json
    #[arg(long, value_name = "EARLIER")]
    since: Option<PathBuf>,
    /// A tlog-policy file, whose quorum of witnesses must have cosigned the ledger
    #[arg(long = "witness-policy", env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// The root certificates of the timestamp authorities to trust, in PEM. One of them must have stamped the ledger
    #[arg(long, env = "SIGLEDGER_TSA_ROOTS", value_name = "FILE")]
    tsa_roots: Option<PathBuf>,
    /// Also print this command's chain of signatures
    #[arg(long, value_name = "ID", value_parser = pasted_id("command:"))]
    command: Option<Id>,
    /// Fail unless signing is on, and operators signed every grant from this entry on
    #[arg(long, value_name = "INDEX")]
    signed_from: Option<u64>,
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

/// The arguments of the default command, if it is the one that was asked for. For a plain `Option`,
/// clap would take a variable such as `SIGLEDGER_KEY` as a sign of that, even beside a subcommand.
pub(super) struct IfSourceGiven(pub(super) Option<Arguments>);

impl FromArgMatches for IfSourceGiven {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = matches.contains_id("source").then(|| Arguments::from_arg_matches(matches));
        given.transpose().map(Self)
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

impl Args for IfSourceGiven {
    fn augment_args(command: Command) -> Command {
        Arguments::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Arguments::augment_args_for_update(command)
    }
}

impl Arguments {
    /// Replays the source, with a progress bar.
    pub(super) fn run(&self) -> Result<Report, Failure> {
        let (source, options) = self.open()?;
        let mut report = with_bar(|progress| replay(&source, &options, progress, |_| {}));
        add_names(&mut report, &source);
        Ok(report)
    }

    /// The place of the evidence.
    pub(super) fn place(&self) -> &Path {
        &self.source
    }

    /// Makes `source` the evidence, and returns what had been taken for it.
    pub(super) fn replace_source(&mut self, source: PathBuf) -> PathBuf {
        std::mem::replace(&mut self.source, source)
    }

    pub(super) fn open(&self) -> Result<(Source, Options), Failure> {
        let mut options = Options::new(read_key(&self.key)?);
        options.since = self.since.as_deref().map(|since| self.earlier(since)).transpose()?;
        options.witness_policy = self.policy.as_deref().map(read_witness_policy).transpose()?;
        options.tsa_roots = self.tsa_roots.as_deref().map(read_tsa_roots).transpose()?;
        (options.strict, options.quick) = (self.strict, self.quick);
        (options.partial, options.signed_from) = (self.partial, self.signed_from);
        options.allow.clone_from(&self.allow);
        options.command.clone_from(&self.command);
        Ok((self.source()?, options))
    }

    fn source(&self) -> Result<Source, Failure> {
        let Some(url) = as_url(&self.source) else { return Ok(Source::path(&self.source)) };
        live_source(url, self.ca_file.as_deref())
    }

    fn earlier(&self, since: &Path) -> Result<Checkpoint, Failure> {
        if let Some(time) = since.to_str().filter(|text| !since.exists() && is_time(text)) {
            return Err(Failure::usage(format_args!(
                "there is no file {time:?}: --since takes earlier evidence, not a time. For a \
                 period, `export`, `extract` and `report` take --from"
            )));
        }
        let Some(url) = as_url(since) else { return read_checkpoint(since) };
        // A checkpoint is public, so this other server is not shown the API key.
        let ca_pem = self.ca_file.as_deref().map(read_text).transpose()?;
        checkpoint_of(&Source::url(url, None, ca_pem.as_deref()), since)
    }
}

/// Whether there may be evidence at this place.
pub(super) fn may_be_source(place: &Path) -> bool {
    as_url(place).is_some() || !matches!(place.try_exists(), Ok(false))
}

fn as_url(place: &Path) -> Option<&str> {
    place.to_str().filter(|text| text.contains("://"))
}

/// Gives their names to the owners of the first signing keys, and to the sensor and the people in a
/// command's chain.
fn add_names(report: &mut Report, source: &Source) {
    if report.signing.as_ref().is_some_and(|signing| !signing.first_keys.is_empty()) {
        Names::of(source).name_first_keys(report);
    }
    let (Some(chain), Some(state)) = (&mut report.command, &report.state) else { return };
    let names = Names::of(source);
    let sensor =
        chain.manifest.as_ref().and_then(|manifest| state.fleet().sensor(&manifest.sensor));
    chain.sensor_name = sensor.map(|sensor| sensor.name.clone());
    for step in &mut chain.signatures {
        let approver = step.actor.as_ref().filter(|actor| matches!(actor, Actor::Approver(_)));
        let name = |actor: &Actor| names.name(Some(state), &actor.to_string().parse().ok()?);
        step.actor_name = approver.and_then(name).map(|name| name.to_string());
    }
    for step in &mut chain.unsigned {
        step.actor_name = step.actor.as_ref().map(|actor| names.actor(Some(state), actor));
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

/// Parses an id as it was pasted, with or without `prefix` before it.
pub(super) fn pasted_id(
    prefix: &'static str,
) -> impl Fn(&str) -> Result<Id, FormatError> + Clone + Send + Sync {
    move |pasted| {
        let word = text::word(pasted);
        word.strip_prefix(prefix).unwrap_or(&word).parse()
    }
}
