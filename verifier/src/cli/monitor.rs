//! The command `monitor`, which polls a live ledger.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;
use sigledger_core::parse_duration;
use sigledger_replay::{Failure, Kind, LOSSES, Verdict};
use sigledger_verify::tsa::TsaArgs;
use sigledger_verify::{read_key, read_witness_policy};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::output::Output;
use super::replay::live_source;
use crate::watch::monitor::{Config, Monitor, Progress, Webhook};
use crate::watch::service::{lock, log};

#[derive(clap::Args)]
#[command(after_help = "A console's entries need a viewer's API key in SIGLEDGER_API_KEY.\n\n\
    Exit status: 0 when stopped, 1 on a violation, 2 if it cannot go on.\n\nExample:\n  \
    sigledger-verify monitor https://console.example.com --key ledger.vkey --dir monitor")]
pub(super) struct Arguments {
    /// A console, or any server of its tlog-tiles
    url: String,
    /// One of the ledger's vkeys, or a file that holds it. Rotations are followed from there
    #[arg(long, env = "SIGLEDGER_KEY", value_name = "VKEY_OR_FILE")]
    key: String,
    /// The folder for the mirror (DIR/mirror), the saved state, and any evidence (DIR/violation)
    #[arg(long, env = "SIGLEDGER_MONITOR_DIR")]
    dir: PathBuf,
    /// The wait between two looks
    #[arg(long, env = "SIGLEDGER_MONITOR_INTERVAL", value_name = "TIME", default_value = "30s", value_parser = parse_duration)]
    interval: Duration,
    /// Look once, and exit
    #[arg(long)]
    once: bool,
    /// A tlog-policy file, whose witnesses must have seen the same history
    #[arg(long = "witness-policy", env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// How long an entry may wait for the quorum, and the ledger be out of reach before the webhook is told
    #[arg(long, env = "SIGLEDGER_MONITOR_PATIENCE", value_name = "TIME", default_value = "1h", value_parser = parse_duration)]
    patience: Duration,
    /// Go on though the ledger has lost history, or content is missing. May be repeated
    #[arg(long, env = "SIGLEDGER_MONITOR_ALLOW", value_name = "NAME", value_delimiter = ',')]
    #[arg(value_parser = LOSSES)]
    allow: Vec<String>,
    /// Where to POST a violation, or a use of the recovery key. If the URL holds a secret, give it in the environment
    #[arg(long = "webhook-url", value_name = "URL", requires = "webhook_secret_file")]
    #[arg(env = "SIGLEDGER_MONITOR_WEBHOOK_URL", hide_env_values = true)]
    webhook: Option<String>,
    /// The file that holds the key for its signature: a line of text, or whsec_ and base64
    #[arg(
        long,
        env = "SIGLEDGER_MONITOR_WEBHOOK_SECRET_FILE",
        value_name = "FILE",
        requires = "webhook"
    )]
    webhook_secret_file: Option<PathBuf>,
    /// Trust the CAs in this PEM file for the ledger, instead of the system's
    #[arg(long, env = "SIGLEDGER_CA_FILE", value_name = "FILE")]
    ca_file: Option<PathBuf>,
    #[command(flatten)]
    tsa: TsaArgs,
}

impl Arguments {
    pub(super) fn run(&self, output: Output) -> Result<(), Failure> {
        let webhook = self.webhook.as_ref().zip(self.webhook_secret_file.as_ref());
        let config = Config {
            source: live_source(&self.url, self.ca_file.as_deref())?,
            key: read_key(&self.key)?,
            policy: self.policy.as_deref().map(read_witness_policy).transpose()?,
            webhook: webhook.map(|(url, secret)| Webhook::new(url, secret)).transpose()?,
            tsa: self.tsa.read()?,
            patience: self.patience,
            allow: self.allow.clone(),
        };
        let _lock = lock(&self.dir)?;
        let mut monitor = Monitor::new(config, self.dir.clone());
        if self.once {
            return monitor.poll().map(|progress| show(&progress, output));
        }
        // The monitor can exit at any moment: its folder changes atomically, and an alarm that was
        // cut short is sent again.
        for signal in [SIGTERM, SIGINT] {
            let always = Arc::new(AtomicBool::new(true));
            signal_hook::flag::register_conditional_shutdown(signal, 0, always)
                .map_err(|error| Failure::usage(format!("signals: {error}")))?;
        }
        Err(self.follow(&mut monitor, output))
    }

    fn follow(&self, monitor: &mut Monitor, output: Output) -> Failure {
        let (mut shown, mut last_failure) = (None, None);
        let mut unreported_since = Some(Instant::now());
        loop {
            match monitor.poll() {
                Ok(progress) => {
                    if last_failure.take().is_some() {
                        log("the ledger can be read again");
                    }
                    let current = Some((progress.size, progress.witnessed, progress.stamped));
                    if std::mem::replace(&mut shown, current) != current {
                        show(&progress, output);
                    }
                    unreported_since = Some(Instant::now());
                }
                // These failures may pass. For example, a script that was erased during one poll is
                // explained by an entry in the next.
                Err(failure) if matches!(failure.kind, Kind::Unreadable | Kind::ContentMissing) => {
                    if last_failure.as_ref() != Some(&failure) {
                        log(format_args!(
                            "{}; trying again",
                            failure.message.trim_end_matches('.')
                        ));
                    }
                    if unreported_since.take_if(|since| since.elapsed() > self.patience).is_some() {
                        monitor.report_stall(&failure);
                    }
                    last_failure = Some(failure);
                }
                Err(failure) => {
                    if failure.kind.verdict() == Verdict::Undecided {
                        monitor.report_stall(&failure);
                    }
                    return failure;
                }
            }
            thread::sleep(self.interval);
        }
    }
}

/// Prints the outcome of a poll on one line. A failed write is ignored, since nobody needs to be
/// reading.
fn show(progress: &Progress, output: Output) {
    let Progress { size, root, new, witnessed, stamped, .. } = progress;
    let line = match output {
        Output::Json => {
            let mut line = json!(progress);
            line["verdict"] = json!(Verdict::Valid);
            line.to_string()
        }
        Output::Text => {
            let quorum = witnessed.map(|count| format!(", {count} witnessed")).unwrap_or_default();
            let stamped = stamped.map(|count| format!(", {count} stamped")).unwrap_or_default();
            format!("VALID: size {size}, {new} new{quorum}{stamped}, root {root}")
        }
    };
    let _ = writeln!(io::stdout(), "{line}");
}
