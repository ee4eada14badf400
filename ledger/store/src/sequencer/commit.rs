//! The commit: judge, sign, write, and only then sign the checkpoint and answer.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use sigledger_core::tree::{self, Edge, Hash};
use sigledger_core::{Proof, Receipt, Timestamp, VerifiedCheckpoint};

use super::proposal::Outcome;
use super::retry;
use super::round::{Round, Verdict};
use super::shared::Shared;
use super::signer::Signer;
use crate::history::load::{Tip, load};
use crate::history::snapshot::Snapshot;
use crate::storage::{read_entries, tile_key};
use crate::sync::lock;
use crate::{Batch, Era, Error, Proposal, Table};

/// Fewer entries than this are signed faster than they are handed to another core.
const MIN_PARALLEL: usize = 4;

/// Appends to the ledger. It knows nothing of other consoles: on a shared store, the cluster brings
/// `tip` up to date before each commit.
pub(crate) struct Sequencer {
    shared: Arc<Shared>,
    /// Where the ledger ends. It is `None` after a failed commit, when only the store knows.
    pub(crate) tip: Option<Tip>,
    /// Old idempotency keys are deleted whenever the clock is outside this period. The period has
    /// a start because the clock can be set back.
    swept: Range<Timestamp>,
    /// Whether the key in force is lost, so that the only commit starts with a recovery entry.
    recovering: bool,
}

impl Sequencer {
    pub(crate) fn new(shared: Arc<Shared>, tip: Tip) -> Self {
        let never = Timestamp::from_millis(0);
        Self { shared, tip: Some(tip), swept: never..never, recovering: false }
    }

    /// Makes a sequencer for the one commit that replaces a lost ledger key.
    pub(crate) fn recovering(shared: Arc<Shared>, tip: Tip) -> Self {
        Self { recovering: true, ..Self::new(shared, tip) }
    }

    /// Commits the proposals that the rules allow, and returns one outcome for each. After an
    /// error, it is unknown whether any of them was stored.
    ///
    /// If `era` is given, the write fails unless the database is still in that era.
    pub(crate) fn commit(
        &mut self,
        proposals: Vec<Proposal>,
        era: Option<Era>,
    ) -> Result<Vec<Outcome>, Error> {
        self.shared.check_not_rolled_back()?;
        let is_probe = proposals.iter().any(|proposal| proposal.probe);
        // The tip is put back only at the end, so after any failure the store is read again.
        let Tip { state, mut edge, mut snapshot } =
            self.tip.take().map_or_else(|| self.reload(), Ok)?;
        let Shared { store, clock, .. } = &*self.shared;
        let (now, start) = (clock(), edge.size());

        // Judge each proposal against the state that those before it leave. A crash here, or
        // anywhere before the write, leaves nothing, and nobody has been told anything.
        let mut batch = Batch { era, ..Batch::extending(edge.head()) };
        if self.recovering {
            // A retry must get its first checkpoint again, and only the lost key could sign that.
            batch.clear = vec![Table::Secrets, Table::Retries];
        }
        let keys = self.shared.keys();
        let key = match &state {
            Some(state) if !self.recovering => keys.get(state.ledger_key())?,
            _ => keys.held.first().ok_or(Error::Empty)?,
        };
        let mut round = Round::new(state, Signer::new(key.clone())?, batch);
        let verdicts: Vec<_> = proposals
            .into_iter()
            .map(|proposal| {
                round.judge(proposal, &self.shared, now).unwrap_or_else(Verdict::Refused)
            })
            .collect();
        let Round { state, entries, mut batch, .. } = round;

        // Sign, and hash the exact bytes that will be stored. These signatures commit the ledger to
        // nothing yet, because they do not leave this function unless the write succeeds.
        let lines: Vec<_> = entries
            .par_iter()
            .with_min_len(MIN_PARALLEL)
            .map(|(entry, signer)| signer.sign(entry))
            .collect::<Result<_, _>>()?;
        let before = edge.clone();
        for (index, line) in (start..).zip(&lines) {
            edge.append(Hash::leaf(line.as_bytes()));
            batch.put(Table::Entries, index.to_be_bytes(), line.as_bytes());
        }
        let with_batch = edge.clone();
        batch.head = edge.head();
        for (id, tile) in edge.take_full_tiles() {
            batch.put(Table::Tiles, tile_key(id), tile.to_bytes());
        }
        for verdict in &verdicts {
            if let Verdict::Placed { entries, retry: Some(retry), .. } = verdict {
                retry.put(&mut batch, entries.clone(), now)?;
            }
        }

        let (mut receipts, mut guarded) = (Vec::new().into_iter(), Ok(()));
        if let Some(state) = state.as_ref().filter(|_| is_probe || !lines.is_empty()) {
            if !self.swept.contains(&now) {
                self.swept.start = now;
                self.swept.end = retry::sweep(&**store, &mut batch, now)?;
            }
            if Snapshot::is_due(state, snapshot) {
                Snapshot::put(&mut batch, state, &self.shared.keys())?;
                snapshot = state.size();
            }

            // The one write. A crash during it leaves all of it or none. If it leaves all, the
            // next start signs the checkpoint, and a retry finds its key and gets its receipt.
            check_hashes(before, &batch)?;
            let _committing = lock(&self.shared.committing);
            store.commit(&batch)?;
            let stored = read_entries(&**store, start..edge.size())?;
            let mut pairs = (start..).zip(stored.iter().zip(&lines));
            if let Some((index, _)) = pairs.find(|(_, (stored, line))| *stored != line.as_bytes()) {
                return Err(Error::damaged(
                    format!("entry {index}"),
                    "it changed as it was stored",
                ));
            }

            // The entries are durable, so the checkpoint may now be signed. The rollback guard gets
            // it before anyone else does, so that no restore can silently drop an entry that was
            // acted on.
            let view = self.shared.view_of(state, &edge)?;
            let checkpoint = view.checkpoint.clone();
            if verdicts
                .iter()
                .any(|verdict| matches!(verdict, Verdict::Placed { awaits_guard: true, .. }))
            {
                guarded = self.shared.guard(&checkpoint);
            }

            // Readers are told even if the guard failed, since a revocation must take effect.
            self.shared.publish(view);
            receipts = prove(&with_batch, start, lines, &checkpoint)?.into_iter();
        }
        self.tip = Some(Tip { state, edge, snapshot });

        // Even a refusal is answered only now, because its cause may be an entry of this same
        // batch.
        let outcome = |verdict| match verdict {
            Verdict::Placed { entries, withdrawals, awaits_guard, .. } => {
                let own = receipts.by_ref().take(entries.count()).collect();
                receipts.by_ref().take(withdrawals).for_each(drop);
                if awaits_guard { guarded.clone().map(|()| own) } else { Ok(own) }
            }
            Verdict::Repeat(retry) => self.shared.recall(&retry)?.ok_or(Error::Busy),
            Verdict::Refused(error) => Err(error),
        };
        Ok(verdicts.into_iter().map(outcome).collect())
    }

    /// Reads the store again to find where the ledger ends, with the same code as a start.
    fn reload(&self) -> Result<Tip, Error> {
        // A store whose folder has been deleted can still be read, but nothing in it is durable.
        let (store, view) = (&*self.shared.store, self.shared.view()?);
        store.ping()?;
        // Loading replays thousands of entries. If the store has nothing new and still refuses
        // writes, as on a full disk, an empty write fails first and saves that work.
        if store.head()? == view.checkpoint().head() {
            store.note(&[])?;
        }
        let keys = self.shared.keys().retired_before(view.state().ledger_key());
        let tip = load(store, &keys)?;
        self.shared.republish(tip.state.as_ref().ok_or(Error::Empty)?, &tip.edge)?;
        Ok(tip)
    }

    /// Saves a snapshot of the tip, so that the next start has nothing to replay.
    pub(crate) fn save_last_snapshot(&self) {
        match self.save_snapshot() {
            Ok(()) | Err(Error::Moved { .. }) => {}
            Err(error) => {
                tracing::warn!(%error, "no last snapshot was saved; the next start replays more");
            }
        }
    }

    fn save_snapshot(&self) -> Result<(), Error> {
        match &self.tip {
            Some(Tip { state: Some(state), edge, snapshot }) if *snapshot < state.size() => {
                let mut batch = Batch::extending(edge.head());
                Snapshot::put(&mut batch, state, &self.shared.keys())?;
                self.shared.store.commit(&batch)
            }
            _ => Ok(()),
        }
    }
}

/// Hashes a batch's entries a second time. If a bit had flipped in memory, the ledger would
/// otherwise sign a wrong root that it could never take back.
fn check_hashes(mut edge: Edge, batch: &Batch) -> Result<(), Error> {
    for (_, _, line) in batch.writes.iter().filter(|(table, ..)| *table == Table::Entries) {
        edge.append(Hash::leaf(line.as_deref().unwrap_or_default()));
    }
    if edge.head() != batch.head {
        return Err(Error::store("the same entries gave two roots; test this machine's memory"));
    }
    Ok(())
}

/// Makes the receipts of the lines from index `start` on. `edge` must still hold their tiles.
fn prove(edge: &Edge, start: u64, lines: Vec<String>, checkpoint: &VerifiedCheckpoint) -> Outcome {
    let checkpoint = checkpoint.to_string();
    let receipt = |(offset, entry)| {
        let index = start + offset as u64;
        let path = tree::prove_inclusion(edge, edge.size(), index)?;
        Ok(Receipt { index, entry, proof: Proof::text(index, &path, &checkpoint) })
    };
    lines.into_par_iter().enumerate().with_min_len(MIN_PARALLEL).map(receipt).collect()
}
