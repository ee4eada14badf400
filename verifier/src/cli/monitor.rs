//! `sigledger-verify monitor`: looks at a live ledger again and again.

use std::io::{self, Write};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;
use sigledger_host::parse_duration;
use sigledger_verify::{
    Failure, Kind, LOSSES, Monitor, Standing, Verdict, Watch, Webhook, read_key,
    read_witness_policy,
};
use signal_hook::consts::{SIGINT, SIGTERM};

use crate::Output;
use crate::replay::live_source;
use crate::service::{lock, log};

#[derive(clap::Args)]
#[command(after_help = "A console's entries need a viewer's API key in SIGLEDGER_API_KEY.\n\n\
    Exit status: 0 when stopped, 1 on a violation, 2 if it cannot go on.\n\nExample:\n  \
    sigledger-verify monitor https://console.example.com --key ledger.vkey --dir monitor")]
pub(crate) struct Arguments {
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
}

impl Arguments {
    pub(crate) fn run(&self, output: Output) -> Result<(), Failure> {
        let source = live_source(&self.url, self.ca_file.as_deref())?;
        let mut watch = Watch::new(source, read_key(&self.key)?);
        watch.policy = self.policy.as_deref().map(read_witness_policy).transpose()?;
        let webhook = self.webhook.as_ref().zip(self.webhook_secret_file.as_ref());
        watch.webhook = webhook.map(|(url, secret)| Webhook::new(url, secret)).transpose()?;
        watch.patience = self.patience;
        watch.allow.clone_from(&self.allow);
        watch.log = |line| log(line);
        let _lock = lock(&self.dir)?;
        let mut monitor = Monitor::new(watch, self.dir.clone());
        if self.once {
            return monitor.look().map(|standing| show(&standing, output));
        }
        // The folder is safe to leave at any moment, and an alarm that is cut short sounds again.
        for signal in [SIGTERM, SIGINT] {
            let always = Arc::new(AtomicBool::new(true));
            signal_hook::flag::register_conditional_shutdown(signal, 0, always)
                .map_err(|error| Failure::new(Kind::Usage, format!("signals: {error}")))?;
        }
        Err(self.follow(&mut monitor, output))
    }

    fn follow(&self, monitor: &mut Monitor, output: Output) -> Failure {
        let (mut shown, mut trouble) = (None, None);
        let mut unreported_since = Some(Instant::now());
        loop {
            match monitor.look() {
                Ok(standing) => {
                    if trouble.take().is_some() {
                        log("the ledger can be read again");
                    }
                    let news = Some((standing.size, standing.witnessed));
                    if std::mem::replace(&mut shown, news) != news {
                        show(&standing, output);
                    }
                    unreported_since = Some(Instant::now());
                }
                // A script that was erased during a look is explained at the next one.
                Err(failure) if matches!(failure.kind, Kind::Unreadable | Kind::ContentMissing) => {
                    if trouble.as_ref() != Some(&failure) {
                        log(format_args!(
                            "{}; trying again",
                            failure.message.trim_end_matches('.')
                        ));
                    }
                    if unreported_since.take_if(|since| since.elapsed() > self.patience).is_some() {
                        monitor.report_stall(&failure);
                    }
                    trouble = Some(failure);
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

/// One line. Nobody need be reading it.
fn show(standing: &Standing, output: Output) {
    let Standing { size, root, new, witnessed, .. } = standing;
    let line = match output {
        Output::Json => {
            let mut line = json!(standing);
            line["verdict"] = json!(Verdict::Valid);
            line.to_string()
        }
        Output::Text => {
            let quorum = witnessed.map(|it| format!(", {it} witnessed")).unwrap_or_default();
            format!("VALID: size {size}, {new} new{quorum}, root {root}")
        }
    };
    let _ = writeln!(io::stdout(), "{line}");
}
