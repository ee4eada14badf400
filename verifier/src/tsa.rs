//! Asks a timestamp authority for RFC 3161 timestamps. The console and the monitor both use this.

use std::path::PathBuf;
use std::time::Duration;

use reqwest::Url;
use reqwest::header::CONTENT_TYPE;
use sigledger_core::{Checkpoint, Timestamp, parse_duration, text};
use sigledger_replay::Failure;
use sigledger_replay::input::read_bounded;
use sigledger_replay::timestamp::{Attested, MAX_ANSWER_BYTES, Request, Stamp, TsaRoots};

use crate::http::{client, root_cause};
use crate::read_tsa_roots;

const TIMEOUT: Duration = Duration::from_secs(10);
/// The wait after a failed request, unless the interval is shorter.
const RETRY: Duration = Duration::from_secs(60);

// The flags that name a timestamp authority. A doc comment here would replace the command's help.
#[allow(missing_docs)]
#[derive(clap::Args)]
pub struct TsaArgs {
    /// An RFC 3161 timestamp authority, which is asked to stamp checkpoints. If the URL holds a password, give it in the environment
    #[arg(long, env = "SIGLEDGER_TSA_URL", hide_env_values = true, value_name = "URL")]
    #[arg(requires = "tsa_roots")]
    tsa_url: Option<String>,
    /// That authority's root certificates, in PEM. An answer is kept only if it chains to one
    #[arg(long, env = "SIGLEDGER_TSA_ROOTS", value_name = "FILE")]
    tsa_roots: Option<PathBuf>,
    /// The least time between two timestamps of a ledger that is growing
    #[arg(long, env = "SIGLEDGER_TSA_INTERVAL", value_name = "TIME", default_value = "1h", value_parser = parse_duration)]
    tsa_interval: Duration,
}

/// A timestamp authority.
#[derive(Clone)]
pub struct Tsa {
    url: Url,
    /// The roots under which its answers must be.
    pub roots: TsaRoots,
    /// The least time between two timestamps.
    pub interval: Duration,
}

impl TsaArgs {
    /// Returns the authority, if the flags name one.
    pub fn read(&self) -> Result<Option<Tsa>, Failure> {
        let Some((url, roots)) = self.tsa_url.as_ref().zip(self.tsa_roots.as_ref()) else {
            return Ok(None);
        };
        let url =
            Url::parse(url.trim()).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let url =
            url.ok_or_else(|| Failure::usage("--tsa-url must start with http:// or https://"))?;
        Ok(Some(Tsa { url, roots: read_tsa_roots(roots)?, interval: self.tsa_interval }))
    }
}

impl Tsa {
    /// Returns the URL's host, since the rest may hold a secret.
    pub fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default()
    }

    /// Returns whether a request may follow the one at `asked`. If the clock has been set back
    /// since then, it may.
    pub fn may_ask(&self, asked: Option<Timestamp>, has_failed: bool, now: Timestamp) -> bool {
        let gap = if has_failed { self.interval.min(RETRY) } else { self.interval };
        asked.is_none_or(|asked| !(asked..asked + gap).contains(&now))
    }

    /// Gets a timestamp on the checkpoint and checks it, or says why there is none. This function
    /// blocks.
    pub fn stamp(&self, checkpoint: Checkpoint) -> Result<(Stamp, Attested), String> {
        let nonce = sigledger_host::random().map_err(|error| error.to_string())?;
        let request = Request { checkpoint, nonce };
        let answer = self.post(&request).map_err(|error| root_cause(&*error));
        let answer = answer.map_err(|cause| text::visible(&cause).into_owned())?;
        request
            .accept(&answer, &self.roots)
            .map_err(|cause| format!("its answer is refused: {cause}"))
    }

    fn post(&self, request: &Request) -> Result<Vec<u8>, Box<dyn std::error::Error>> {
        let post = client(&self.url, None)?.post(self.url.clone()).timeout(TIMEOUT);
        let post = post.header(CONTENT_TYPE, "application/timestamp-query").body(request.to_der()?);
        let mut answer = post.send().map_err(reqwest::Error::without_url)?;
        if !answer.status().is_success() {
            return Err(format!("it answered HTTP {}", answer.status().as_u16()).into());
        }
        Ok(read_bounded(&mut answer, MAX_ANSWER_BYTES)?)
    }
}
