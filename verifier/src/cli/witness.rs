//! The command `witness`, which cosigns the checkpoints of logs that only ever grow.

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;

use serde_json::json;
use sigledger_core::witness::WitnessKey;
use sigledger_replay::Failure;
use sigledger_verify::read_key;

use super::output::Output;
use crate::watch::service::lock;
use crate::watch::witness::{self, Logs};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    sigledger-verify witness --dir witness --name audit.example.com/w1 --log ledger.vkey")]
pub(super) struct Arguments {
    /// The folder for its key, and for what it has cosigned. Both are made the first time
    #[arg(long, env = "SIGLEDGER_WITNESS_DIR")]
    dir: PathBuf,
    /// Its name in cosignatures, such as audit.example.com/w1. Needed the first time
    #[arg(long, env = "SIGLEDGER_WITNESS_NAME")]
    name: Option<String>,
    /// A key of a log to cosign for. May be repeated, for other logs and for a rotated key
    #[arg(long, env = "SIGLEDGER_WITNESS_LOG", value_name = "VKEY_OR_FILE", num_args = 1.., required_unless_present = "print")]
    log: Vec<String>,
    /// Where to serve plain HTTP
    #[arg(
        long,
        env = "SIGLEDGER_WITNESS_LISTEN",
        value_name = "ADDR",
        default_value = "127.0.0.1:8445"
    )]
    listen: SocketAddr,
    /// Print the vkey, the URL and the policy line, and do not serve
    #[arg(long)]
    print: bool,
}

impl Arguments {
    pub(super) fn run(&self, output: Output) -> Result<(), Failure> {
        let log_keys = self.log.iter().map(|key| read_key(key)).collect::<Result<Vec<_>, _>>()?;
        // `--print` needs no lock on the folder, unless it has to make the key.
        let only_reads = self.print && witness::has_key(&self.dir);
        let _lock = (!only_reads).then(|| lock(&self.dir)).transpose()?;
        let cosigner = witness::load_or_create_key(&self.dir, self.name.as_deref())?;
        let key = cosigner.key().clone();
        if self.print {
            return announce(&key, self.listen, output)
                .map_err(|error| Failure::usage(format!("cannot print: {error}")));
        }
        let logs = Logs::open(&self.dir, cosigner, log_keys)?;
        let serve = || {
            let listener = TcpListener::bind(self.listen)?;
            let address = listener.local_addr()?;
            let ready = || announce(&key, address, output);
            tokio::runtime::Runtime::new()?.block_on(witness::serve(listener, logs, ready))
        };
        serve().map_err(|error| {
            let advice = "--listen sets another address";
            Failure::usage(format!("cannot serve on {} ({advice}): {error}", self.listen))
        })
    }
}

fn announce(key: &WitnessKey, address: SocketAddr, output: Output) -> io::Result<()> {
    let url = format!("http://{address}");
    let line = format!("witness {} {key} {url}", key.name());
    let text = match output {
        Output::Json => json!({ "vkey": key, "url": url, "policy_line": line }).to_string(),
        Output::Text => format!(
            "Key  {key}\nURL  {url}\n\nFor a policy, with the URL at which others reach it:\n{line}"
        ),
    };
    writeln!(io::stdout(), "{text}")
}
