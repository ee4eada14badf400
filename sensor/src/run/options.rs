//! The flags of `run`.

use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub(crate) struct Options {
    /// The time between heartbeats
    #[arg(long, env = "SIGLEDGER_HEARTBEAT", value_name = "TIME", default_value = "15s", value_parser = sigledger_core::parse_duration)]
    pub(super) heartbeat: Duration,
    /// Where to install policy: the pack is in DIR/current, which all may read [default: policy in
    /// the state folder]
    #[arg(long, env = "SIGLEDGER_POLICY_DIR", value_name = "DIR")]
    pub(super) policy_dir: Option<PathBuf>,
    /// A shell command that loads the pack. It gets SIGLEDGER_POLICY_PATH, _NAME, _VERSION and _MODE
    #[arg(long, env = "SIGLEDGER_RELOAD_COMMAND", value_name = "COMMAND")]
    pub(super) reload_command: Option<String>,
    /// How long the reload command may take
    #[arg(long, env = "SIGLEDGER_RELOAD_TIMEOUT", value_name = "TIME", default_value = "60s", value_parser = sigledger_core::parse_duration)]
    pub(super) reload_timeout: Duration,
    /// Load YAML files in the policy folder that have no .sig. The console shows the sensor as degraded
    #[arg(long, env = "SIGLEDGER_ALLOW_UNSIGNED_POLICY")]
    pub(super) allow_unsigned_policy: bool,
    /// Hold no live channel to the console, and get all news from heartbeats
    #[arg(long, env = "SIGLEDGER_NO_LIVE")]
    pub(super) no_live: bool,
    /// A tlog-policy file. A new policy, mode, command or release waits until its quorum has cosigned it
    #[arg(long, env = "SIGLEDGER_WITNESS_POLICY", value_name = "FILE")]
    pub(super) witness_policy: Option<PathBuf>,
    /// How old a cosignature may be, by this machine's clock
    #[arg(long, env = "SIGLEDGER_WITNESS_MAX_AGE", value_name = "TIME", default_value = "10m", value_parser = sigledger_core::parse_duration)]
    #[arg(requires = "witness_policy")]
    pub(super) witness_max_age: Duration,
}
