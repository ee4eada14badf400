//! Applies erasures to the stores that a restore or a migration has left in the data folder.
//!
//! Such a store may hold the only copy of some entries, so it is never deleted. Instead it is
//! opened, and the erased blobs are removed from it as they are from the store in use.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::{fs, io};

use axum::http::StatusCode;
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal, blocking};
use sigledger_runtime::sync::lock;
use sigledger_store::{Batch, RocksStore, Store, Table};

use super::context::LogContext;
use super::erased::{Erasure, erasures};

/// The file in an old store that names the last erasure applied to it.
const LAST_ERASURE: &str = "last-erasure";

/// Applies to each old store every erasure that it lacks. That includes erasures from before the
/// store was set aside, which a stale store may not have.
pub(crate) async fn purge_old_stores(context: Arc<LogContext>) -> Answer<()> {
    blocking(move || {
        // One purge runs at a time. Otherwise a request and the background job could each find a
        // store locked by the other.
        static PURGE_LOCK: Mutex<()> = Mutex::new(());
        let _turn = lock(&PURGE_LOCK);
        let stores = find(&context).map_err(Refusal::internal)?;
        let all = if stores.is_empty() { Vec::new() } else { erasures(&context, None)? };
        let mut outcome = Ok(());
        for store in stores {
            if let Err(error) = purge(&store, &all) {
                let detail = format!(
                    "The erasure is on the record and done in the store in use, but the old store \
                     {} may still hold the bytes, and cannot be rewritten ({error:#}). Delete that \
                     folder to finish the erasure.",
                    store.display()
                );
                tracing::error!("{detail}");
                outcome = Err(Refusal::new(StatusCode::CONFLICT, "erasure_incomplete", detail));
            }
        }
        outcome
    })
    .await
}

fn find(context: &LogContext) -> io::Result<Vec<PathBuf>> {
    let Some(dir) = &context.data_dir else { return Ok(Vec::new()) };
    let mut stores = Vec::new();
    for child in fs::read_dir(dir)? {
        let child = child?;
        let is_old = match child.file_name().to_str() {
            // If the ledger is in a database, this folder is what a migration left behind.
            Some("store") => context.store.shareable().is_some(),
            // An interrupted restore can leave either of its two stores under this name.
            Some("store.restoring") => true,
            name => name.is_some_and(|name| name.starts_with("store.replaced-")),
        };
        stores.extend(Some(child.path()).filter(|path| is_old && path.is_dir()));
    }
    Ok(stores)
}

fn purge(path: &Path, erasures: &[Erasure]) -> anyhow::Result<()> {
    let Some(last) = erasures.last() else { return Ok(()) };
    // The blob is named as well, because after lost history one index can stand for two erasures.
    let reached = format!("{} {}\n", last.index, last.blob);
    if fs::read_to_string(path.join(LAST_ERASURE)).is_ok_and(|found| found == reached) {
        return Ok(());
    }
    let store = RocksStore::open(path)?;
    let mut batch = Batch::extending(store.head()?);
    for erasure in erasures {
        batch.delete(Table::Blobs, erasure.blob.0);
        if let Some(sensor) = &erasure.sensor {
            // This is the sensor's last heartbeat, which has its address.
            batch.delete(Table::Notes, format!("seen/{sensor}"));
        }
    }
    store.commit(&batch)?;
    for table in [Table::Blobs, Table::Notes] {
        store.purge(table, &[], &[0xff; 32])?;
    }
    Ok(host::write_durably(&path.join(LAST_ERASURE), reached.as_bytes(), 0o600)?)
}
