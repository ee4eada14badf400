//! How far each witness has cosigned.

use std::collections::BTreeMap;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use sigledger_core::witness::Witness;
use sigledger_core::{Checkpoint, Id, Note, Timestamp};
use sigledger_runtime::http::Answer;
use sigledger_runtime::notes::Notes;
use sigledger_store::{Row, Scan, Store, Table, View};
use tokio::sync::watch;

use super::options::Witnessing;

/// The progress of each witness, by the id of its key.
pub(crate) struct Witnesses(pub(super) watch::Sender<ProgressByWitness>);

pub(crate) type ProgressByWitness = BTreeMap<Id, Progress>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Progress {
    pub(super) cosigned: Option<Cosigned>,
    /// The time since which the witness has been asked without cosigning.
    pub(super) waiting_since: Option<Timestamp>,
    pub(super) error: Option<String>,
    /// Whether the last error means that the witness has seen another history.
    pub(super) conflict: bool,
}

/// A witness's latest cosignature.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Cosigned {
    pub(super) size: u64,
    pub(super) at: Timestamp,
    pub(super) checkpoint: String,
}

impl Witnesses {
    pub(crate) fn open(witnessing: &Witnessing, notes: &Notes) -> Answer<Self> {
        let progress = |witness| {
            let cosigned = notes.get(&format!("witness/{}", id_of(witness)))?;
            Ok((id_of(witness), Progress { cosigned, ..Progress::default() }))
        };
        Ok(Self(watch::Sender::new(
            witnessing.policy.witnesses().iter().map(progress).collect::<Answer<_>>()?,
        )))
    }

    pub(crate) fn progress(&self) -> ProgressByWitness {
        self.0.borrow().clone()
    }

    /// Returns the size that each witness has cosigned.
    pub(crate) fn sizes(&self) -> Vec<u64> {
        self.0
            .borrow()
            .values()
            .map(|progress| progress.cosigned.as_ref().map_or(0, |cosigned| cosigned.size))
            .collect()
    }

    /// Replaces the progress with what the leader, which asks the witnesses, has reported.
    pub(crate) fn set(&self, progress: ProgressByWitness) {
        self.0.send_replace(progress);
    }

    /// The cosigned checkpoints, one for each size, with every cosignature on it.
    pub(crate) fn checkpoints(&self) -> BTreeMap<u64, Note> {
        let mut merged = BTreeMap::<u64, Note>::new();
        for cosigned in self.0.borrow().values().filter_map(|progress| progress.cosigned.as_ref()) {
            let Ok(checkpoint) = Checkpoint::parse(&cosigned.checkpoint) else { continue };
            merged
                .entry(cosigned.size)
                .or_insert_with(|| checkpoint.note().clone())
                .merge(checkpoint.note());
        }
        merged
    }

    /// The newest checkpoint, with the cosignatures that it has.
    pub(crate) fn cosigned_checkpoint(&self, view: &View) -> String {
        let mut note = view.checkpoint().note().clone();
        if let Some(mut cosigned) = self
            .checkpoints()
            .remove(&view.size())
            .filter(|cosigned| cosigned.text() == note.text())
        {
            cosigned.merge(&note);
            note.merge(&cosigned);
        }
        note.to_string()
    }
}

/// Deletes the stored cosignatures, which are of no use once the ledger has another origin.
pub(crate) fn forget(store: &dyn Store) -> Result<(), sigledger_store::Error> {
    let kept = store.scan(Table::Notes, Scan::up(b"witness/", b"witness0", usize::MAX))?;
    let delete = |(name, _): Row| (String::from_utf8_lossy(&name).into_owned(), None);
    store.note(&kept.into_iter().map(delete).collect::<Vec<_>>())
}

pub(crate) fn id_of(witness: &Witness) -> Id {
    witness.key.public().id()
}
