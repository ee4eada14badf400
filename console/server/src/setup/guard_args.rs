//! Checking that a store is the newest copy before it signs on this host. Without the rollback
//! guard outside the data folder, an old copy looks like the newest.

use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use clap::Args;
use sigledger_core::ledger::first_origin;
use sigledger_runtime::guard::{Guard, remembered_origin};
use sigledger_store::{Store, announced_keys};
use sigledger_verify::read_checkpoint;

use super::folder::Folder;
use crate::console::news;

/// The flags with which an operator vouches for a store that has no rollback guard. Neither can be
/// set in the environment, because a flag that stayed on would vouch for every later copy too.
#[derive(Args)]
pub(crate) struct GuardArgs {
    /// The newest checkpoint that a witness, a sensor or an auditor has. The ledger must reach it
    #[arg(long, value_name = "FILE")]
    pub(crate) checkpoint: Option<PathBuf>,
    /// Go on though no rollback guard or --checkpoint says that nothing later was signed
    #[arg(long)]
    no_guard: bool,
}

impl GuardArgs {
    /// Opens the guard for a command that adds entries to this store. It fails if the store has had
    /// a guard outside its data folder that this host lacks, unless the operator or a running
    /// console vouches for the store.
    pub(crate) fn guard_for(&self, folder: &Folder, store: &dyn Store) -> Result<Guard> {
        let mut guard = folder.guard()?;
        if !self.apply(&mut guard, store)?
            && let Some(origin) = remembered_origin(store)?
        {
            let is_newest = guard.covers(&origin, store)? || news::is_served_by_another(store)?;
            ensure!(is_newest, "nothing was signed: {}", no_guard(&origin, store.head()?.size));
        }
        Ok(guard)
    }

    /// Checks that a store which has just been restored is the newest. That always needs a guard or
    /// one of the flags.
    pub(crate) fn check_restored(
        &self,
        guard: &mut Guard,
        store: &dyn Store,
        origin: &str,
    ) -> Result<()> {
        let is_newest = self.apply(guard, store)? || guard.covers(origin, store)?;
        ensure!(is_newest, no_guard(origin, store.head()?.size));
        Ok(())
    }

    /// Adds `--checkpoint` to the guard. Returns whether either flag was given.
    fn apply(&self, guard: &mut Guard, store: &dyn Store) -> Result<bool> {
        if let Some(file) = &self.checkpoint {
            let (shown, keys) = (read_checkpoint(file)?, announced_keys(store)?);
            let (origin, first) =
                (shown.claimed_origin(), keys.first().context("there is no ledger key")?);
            ensure!(
                first_origin(origin) == first.name(),
                "--checkpoint is of another ledger, {origin}"
            );
            // A checkpoint in the guard can never be bypassed, so it must be this ledger's own.
            ensure!(
                keys.iter().any(|key| shown.verify(key).is_ok()),
                "none of the restored or stored ledger keys has signed --checkpoint. It is altered, or \
                 another ledger's, or from after a change of key that this copy lacks"
            );
            guard.keep_shown(shown)?;
        }
        let is_given = self.no_guard || self.checkpoint.is_some();
        if is_given {
            guard.vouch();
        }
        Ok(is_given)
    }
}

fn no_guard(origin: &str, size: u64) -> String {
    format!(
        "this host has no rollback guard for {origin} outside the data folder, so nothing says that \
         {size} entries are all there were, and to go on could sign a fork. Name the guard's folder \
         with --guard-dir, or give --checkpoint with the newest checkpoint that a witness, a sensor \
         or an auditor has, or --no-guard if you know that nothing later was signed"
    )
}
