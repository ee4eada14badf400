//! The flags that name a console's witnesses.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use sigledger_core::witness::Policy;

#[derive(Args)]
#[command(next_help_heading = "Witnesses")]
pub(crate) struct WitnessArgs {
    /// A tlog-policy file. Each witness in it that has a URL is asked to cosign
    #[arg(long, env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// How long a witness may fail to cosign before that is an alert
    #[arg(long, env = "SIGLEDGER_WITNESS_LAG", value_name = "TIME", default_value = "5m", value_parser = sigledger_core::parse_duration)]
    witness_lag: Duration,
}

/// The witnesses that a console is started with.
#[derive(Clone, Default)]
pub(crate) struct Witnessing {
    pub(crate) policy: Policy,
    pub(crate) lag: Duration,
}

impl WitnessArgs {
    pub(crate) fn read(&self) -> Result<Witnessing> {
        let Some(path) = &self.witness_policy else { return Ok(Witnessing::default()) };
        let policy = sigledger_verify::read_witness_policy(path)?;
        let urls: Vec<_> = policy
            .witnesses()
            .iter()
            .filter_map(|witness| Some((&witness.name, witness.url.as_ref()?)))
            .collect();
        ensure!(
            !urls.is_empty(),
            "no witness in {} has a URL, so none can be asked",
            path.display()
        );
        for (name, url) in urls {
            let url = reqwest::Url::parse(url)
                .ok()
                .filter(|url| matches!(url.scheme(), "http" | "https"));
            url.with_context(|| {
                format!("in {}, the URL of {name} is not http:// or https://", path.display())
            })?;
        }
        Ok(Witnessing { policy, lag: self.witness_lag })
    }
}
