//! The snapshot: the state and head at some size. It saves a start from replaying the entries
//! before it. The ledger key signs it, so that the start need not trust the disk.

use serde::{Deserialize, Serialize};
use sigledger_core::tree::Head;
use sigledger_core::{Signature, State, Vkey};

use crate::{Batch, Error, Keys, Store, Table};

const ROW: &[u8] = b"state";

/// The fewest entries between two snapshots.
const MIN_INTERVAL: u64 = 8192;

#[derive(Serialize, Deserialize)]
pub(crate) struct Snapshot {
    pub(crate) head: Head,
    pub(crate) state: State,
}

impl Snapshot {
    /// Whether to take a new snapshot, given that the last was at size `last`. A larger state waits
    /// longer, so that the cost per entry stays constant.
    pub(crate) fn is_due(state: &State, last: u64) -> bool {
        let rotated = state.key_at(last) != state.ledger_key();
        last == 0 || rotated || state.size() - last >= MIN_INTERVAL.max(state.subjects() as u64)
    }

    /// Adds the snapshot of `state`, which is the state at the batch's head.
    pub(crate) fn put(batch: &mut Batch, state: &State, keys: &Keys) -> Result<(), Error> {
        let key = keys.get(state.ledger_key())?;
        let snapshot = Self { head: batch.head, state: state.clone() };
        let mut row = serde_json::to_vec(&snapshot).map_err(Error::store)?;
        row.extend(key.secret().sign(&context(), blake3::hash(&row).as_bytes()).0);
        batch.put(Table::Snapshot, ROW, row);
        Ok(())
    }

    /// Reads the snapshot, if it has this release's layout and a key that is not retired signed it.
    /// A retired key may have been stolen.
    pub(crate) fn read(store: &dyn Store, keys: &Keys) -> Result<Option<Self>, Error> {
        Self::signed_by(store, keys.unretired().map(|key| key.vkey()))
    }

    /// Fails if the store has no snapshot at all, which is so while a rebuild is unfinished.
    pub(crate) fn check_present(store: &dyn Store) -> Result<(), Error> {
        let missing = || Error::damaged("the snapshot", "it is missing, and the index may be too");
        store.get(Table::Snapshot, ROW)?.map(drop).ok_or_else(missing)
    }

    /// Reads the snapshot, if it has this release's layout and one of these keys signed it.
    pub(crate) fn signed_by<'a>(
        store: &dyn Store,
        mut keys: impl Iterator<Item = &'a Vkey>,
    ) -> Result<Option<Self>, Error> {
        let row = store.get(Table::Snapshot, ROW)?.unwrap_or_default();
        let signed = row.split_last_chunk().filter(|(json, signature)| {
            let hash = blake3::hash(json);
            keys.any(|key| key.verifies(&context(), hash.as_bytes(), &Signature(**signature)))
        });
        Ok(signed.and_then(|(json, _)| serde_json::from_slice(json).ok()))
    }
}

/// Returns the prefix of a snapshot's signed message. It contains a space, which an origin cannot,
/// so the signature can never pass for a checkpoint's.
fn context() -> String {
    format!("sigledger-snapshot layout {}\n", State::LAYOUT)
}
