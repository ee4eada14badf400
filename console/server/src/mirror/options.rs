//! The flags that say where the mirror is, and what goes into it.

use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};

use crate::mirror::destination::Destination;

#[derive(Args)]
#[command(next_help_heading = "Mirror")]
pub(crate) struct MirrorArgs {
    /// Publish the ledger to a folder or to s3://BUCKET/PREFIX, which AWS_* variables give access to
    #[arg(long, env = "SIGLEDGER_MIRROR", value_name = "PLACE")]
    mirror: Option<String>,
    /// How often to publish what is new
    #[arg(long, env = "SIGLEDGER_MIRROR_INTERVAL", value_name = "TIME", default_value = "10s", value_parser = sigledger_core::parse_duration)]
    mirror_interval: Duration,
    /// Blobs to publish that are otherwise left out
    #[arg(
        long,
        env = "SIGLEDGER_MIRROR_INCLUDE",
        value_name = "KIND",
        value_delimiter = ',',
        requires = "mirror"
    )]
    mirror_include: Vec<Private>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Private {
    /// People's names and addresses, and where sensors enrolled from
    Personal,
    /// What commands have printed
    Output,
}

pub(crate) struct Mirror {
    pub(super) destination: Destination,
    pub(super) every: Duration,
    pub(super) include: Vec<Private>,
}

impl MirrorArgs {
    pub(crate) fn open(&self) -> Result<Option<Mirror>> {
        let destination = self.mirror.as_deref().map(Destination::open).transpose()?;
        let (every, include) = (self.mirror_interval, self.mirror_include.clone());
        Ok(destination.map(|destination| Mirror { destination, every, include }))
    }
}
