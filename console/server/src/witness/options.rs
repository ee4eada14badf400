//! The flags that name a console's witnesses and its timestamp authority.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use clap::Args;
use reqwest::Url;
use sigledger_core::parse_duration;
use sigledger_core::witness::{Policy, Witness};
use sigledger_verify::tsa::{Tsa, TsaArgs};

#[derive(Args)]
#[command(next_help_heading = "Witnesses")]
pub(crate) struct WitnessArgs {
    /// A tlog-policy file. Each witness in it that has a URL is asked to cosign
    #[arg(long, env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    witness_policy: Option<PathBuf>,
    /// How long a witness may fail to cosign, or the timestamp authority to stamp, before that is an alert
    #[arg(long, env = "SIGLEDGER_WITNESS_LAG", value_name = "TIME", default_value = "5m", value_parser = parse_duration)]
    witness_lag: Duration,
    /// The least time between two requests to each witness, or to the witness NAME. May be repeated
    /// [default: 10s, which is 8,640 a day; 1s for a `sigledger-verify witness`]
    #[arg(long, env = "SIGLEDGER_WITNESS_INTERVAL", value_name = "[NAME=]TIME")]
    #[arg(value_delimiter = ',', value_parser = interval)]
    witness_interval: Vec<(Option<String>, Duration)>,
    #[command(flatten)]
    tsa: TsaArgs,
}

/// The witnesses that a console is started with.
#[derive(Clone, Default)]
pub(crate) struct Witnessing {
    pub(crate) policy: Policy,
    pub(crate) lag: Duration,
    pub(crate) tsa: Option<Tsa>,
    pub(super) endpoints: Vec<Endpoint>,
}

/// The URL of a witness. A witness that has several keys has a line in the policy for each, and one
/// request gets the cosignatures of them all.
#[derive(Clone)]
pub(super) struct Endpoint {
    /// The URL, whose path ends in a slash.
    pub(super) url: Url,
    pub(super) witnesses: Vec<Witness>,
    /// The least time between two requests, if the operator has chosen one.
    pub(super) interval: Option<Duration>,
}

impl WitnessArgs {
    pub(crate) fn read(&self) -> Result<Witnessing> {
        let (lag, tsa) = (self.witness_lag, self.tsa.read()?);
        let Some(path) = &self.witness_policy else {
            return Ok(Witnessing { lag, tsa, ..Witnessing::default() });
        };
        let policy = sigledger_verify::read_witness_policy(path)?;
        let mut endpoints = Vec::<Endpoint>::new();
        for witness in policy.witnesses().iter().filter(|witness| witness.key.is_supported()) {
            let Some(url) = &witness.url else { continue };
            let url = Url::parse(&format!("{}/", url.trim_end_matches('/'))).ok();
            let url =
                url.filter(|url| matches!(url.scheme(), "http" | "https")).with_context(|| {
                    format!(
                        "in {}, the URL of {} is not http:// or https://",
                        path.display(),
                        witness.name
                    )
                })?;
            match endpoints.iter_mut().find(|endpoint| endpoint.url == url) {
                Some(endpoint) => endpoint.witnesses.push(witness.clone()),
                None => endpoints.push(Endpoint {
                    url,
                    witnesses: vec![witness.clone()],
                    interval: None,
                }),
            }
        }
        ensure!(
            !endpoints.is_empty(),
            "no witness in {} has a URL, so none can be asked",
            path.display()
        );
        for name in self.witness_interval.iter().filter_map(|(name, _)| name.as_ref()) {
            ensure!(
                policy.witnesses().iter().any(|witness| witness.name == *name),
                "--witness-interval names {name:?}, which is no witness in {}",
                path.display()
            );
        }
        for endpoint in &mut endpoints {
            let own = endpoint
                .witnesses
                .iter()
                .filter_map(|witness| self.interval_of(Some(&witness.name)));
            endpoint.interval = own.max().or(self.interval_of(None));
        }
        Ok(Witnessing { policy, lag, tsa, endpoints })
    }

    /// The interval that was last given for this name, or with no name.
    fn interval_of(&self, name: Option<&str>) -> Option<Duration> {
        let given = self.witness_interval.iter().rfind(|(given, _)| given.as_deref() == name);
        given.map(|(_, interval)| *interval)
    }
}

impl Endpoint {
    /// The URL of one of the witness's routes.
    pub(super) fn route(&self, path: &str) -> String {
        format!("{}{path}", self.url)
    }
}

/// Reads `TIME` or `NAME=TIME`.
fn interval(text: &str) -> Result<(Option<String>, Duration), String> {
    match text.rsplit_once('=') {
        Some((name, time)) => Ok((Some(name.trim().to_owned()), parse_duration(time)?)),
        None => Ok((None, parse_duration(text)?)),
    }
}
