//! `sigledger-verify witness`: cosigns the checkpoints of logs that only ever grow.

mod book;
mod server;

use std::io::{self, Write};
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;

use serde_json::json;
use sigledger_core::witness::{Cosigner, WitnessKey};
use sigledger_core::{SecretKey, text};
use sigledger_host as host;
use sigledger_verify::{Failure, Kind, read_key, read_text};
use zeroize::Zeroizing;

use crate::Output;
use crate::service::{lock, unusable};
use book::Book;

const KEY: &str = "witness.key";
const VKEY: &str = "witness.vkey";

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    sigledger-verify witness --dir witness --name audit.example.com/w1 --log ledger.vkey")]
pub(crate) struct Arguments {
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
    pub(crate) fn run(&self, output: Output) -> Result<(), Failure> {
        let logs = self.log.iter().map(|key| read_key(key)).collect::<Result<Vec<_>, _>>()?;
        // Printing needs no turn, unless it makes the key.
        let only_reads = self.print && self.dir.join(VKEY).exists();
        let _lock = (!only_reads).then(|| lock(&self.dir)).transpose()?;
        let cosigner = self.cosigner()?;
        let key = cosigner.key().clone();
        if self.print {
            return announce(&key, self.listen, output)
                .map_err(|error| Failure::new(Kind::Usage, format!("cannot print: {error}")));
        }
        let book = Book::open(&self.dir, cosigner, logs)?;
        let serve = || {
            let listener = TcpListener::bind(self.listen)?;
            let address = listener.local_addr()?;
            let ready = || announce(&key, address, output);
            tokio::runtime::Runtime::new()?.block_on(server::serve(listener, book, ready))
        };
        serve().map_err(|error| {
            let advice = "--listen sets another address";
            Failure::new(
                Kind::Usage,
                format!("cannot serve on {} ({advice}): {error}", self.listen),
            )
        })
    }

    /// The vkey is written last. Once it is there, no other key or name is taken.
    fn cosigner(&self) -> Result<Cosigner, Failure> {
        let (key_file, vkey_file) = (self.dir.join(KEY), self.dir.join(VKEY));
        let read = || read_text(&vkey_file).map(|text| text::word(&text).parse::<WitnessKey>());
        let known = vkey_file.exists().then(read).transpose()?.transpose();
        let known = known.map_err(|error| unusable(&vkey_file, error))?;
        let name = self.name.as_deref().or(known.as_ref().map(WitnessKey::name));
        let name = name.ok_or_else(|| Failure::new(Kind::Usage, "a new witness needs --name"))?;

        let is_new = known.is_none() && !key_file.exists();
        let secret = || match is_new {
            true => Ok(SecretKey::from_seed(&Zeroizing::new(host::random()?))),
            false => SecretKey::from_pem(&host::read_text(&key_file)?).map_err(io::Error::other),
        };
        let secret = secret().map_err(|error| unusable(&key_file, error))?;
        let cosigner = Cosigner::new(name, secret.clone())
            .map_err(|error| Failure::new(Kind::Usage, error))?;
        let save = || {
            if is_new {
                let pem = secret.to_pem().map_err(io::Error::other)?;
                host::write_durably(&key_file, pem.as_bytes(), 0o600)?;
            }
            host::write_durably(&vkey_file, format!("{}\n", cosigner.key()).as_bytes(), 0o644)
        };
        match known {
            None => save().map_err(|error| unusable(&self.dir, error))?,
            Some(known) if known == *cosigner.key() => {}
            Some(known) => {
                let problem = format!("it is the folder of {known}, and --name or {KEY} differs");
                return Err(unusable(&self.dir, problem));
            }
        }
        Ok(cosigner)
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
