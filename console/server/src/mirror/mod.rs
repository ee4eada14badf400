//! Publishing the ledger as static files, so that auditors read it without touching the console.

pub(crate) mod publish;
pub(crate) mod shelf;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use clap::{Args, ValueEnum};
use sigledger_api::host;

use self::shelf::Shelf;
use crate::alerts::context::AlertsContext;
use crate::alerts::courier::{Courier, Route};

const ROUTE: Route = Route {
    name: "mirror",
    trouble: "The mirror is falling behind",
    patience: Duration::from_secs(10),
    last_retry: Duration::from_secs(60),
};

#[derive(Args)]
#[command(next_help_heading = "Mirror")]
pub(crate) struct MirrorArgs {
    /// Publish the ledger to a folder or to s3://BUCKET/PREFIX, which AWS_* variables give access to
    #[arg(long, env = "SIGLEDGER_MIRROR", value_name = "PLACE")]
    mirror: Option<String>,
    /// How often to publish what is new
    #[arg(long, env = "SIGLEDGER_MIRROR_INTERVAL", value_name = "TIME", default_value = "10s", value_parser = host::parse_duration)]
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
enum Private {
    /// People's names and addresses, and where sensors enrolled from
    Personal,
    /// What commands have printed
    Output,
}

pub(crate) struct Mirror {
    shelf: Shelf,
    every: Duration,
    include: Vec<Private>,
}

impl MirrorArgs {
    pub(crate) fn open(&self) -> Result<Option<Mirror>> {
        let shelf = self.mirror.as_deref().map(Shelf::open).transpose()?;
        let (every, include) = (self.mirror_interval, self.mirror_include.clone());
        Ok(shelf.map(|shelf| Mirror { shelf, every, include }))
    }
}

/// The mirror's own checkpoint says where to go on, so the courier's cursor is only for show.
pub(crate) async fn keep_up(context: Arc<AlertsContext>, mirror: Arc<Mirror>) {
    let mut courier = Courier::resume(Arc::clone(&context), ROUTE, "mirrored".into(), 0).await;
    let mut published = None;
    loop {
        // Cosignatures come after the checkpoint that they are on.
        let size = context.ledger.view().map_or(0, |view| view.size());
        let due = (size, context.witness.witnesses.sizes());
        if context.is_signing() && published.as_ref() != Some(&due) {
            let (context, own) = (Arc::clone(&context), Arc::clone(&mirror));
            let step = tokio::task::spawn_blocking(move || publish::step(&context, &own)).await;
            let reached = step.map_err(anyhow::Error::from).flatten();
            published = reached.as_ref().is_ok_and(|reached| *reached >= size).then_some(due);
            courier.settle(reached).await;
            if published.is_none() {
                continue;
            }
        }
        tokio::time::sleep(mirror.every).await;
    }
}
