//! The one thread that appends. It commits whatever is waiting as soon as the last commit ends.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use sigledger_core::tree::{self, Edge, Hash};
use sigledger_core::withdrawal::AccessKept;
use sigledger_core::{Entry, Proof, Receipt, State, Timestamp, VerifiedCheckpoint, rules};
use tokio::sync::oneshot;

use crate::follow::commit_in_turn;
use crate::load::{Tip, load};
use crate::queue::{Queue, Taker};
use crate::roll::Roll;
use crate::shared::Shared;
use crate::signer::Signer;
use crate::snapshot::Snapshot;
use crate::view::{read_entries, tile_key};
use crate::{Batch, Era, Error, Proposal, Retry, Table, index, lock, read_secret, retry};

/// Fewer entries than this are signed faster than they are handed to another core.
const MIN_PARALLEL: usize = 4;

pub(crate) type Outcome = Result<Vec<Receipt>, Error>;
pub(crate) type Job = (Proposal, oneshot::Sender<Outcome>);

pub(crate) struct Sequencer {
    pub(crate) shared: Arc<Shared>,
    /// `None` after a failed commit, when only the store knows where the ledger ends.
    pub(crate) tip: Option<Tip>,
    /// On a shared store: who else is there, and the era in which the tip was confirmed.
    pub(crate) roll: Roll,
    pub(crate) era: Option<Era>,
    /// Retry keys are swept when the clock is outside these two, on either side.
    last_sweep: Timestamp,
    next_sweep: Timestamp,
    /// Whether the key in force is lost, and the one commit to come starts with its recovery.
    recovering: bool,
}

/// What the rules made of one proposal.
enum Verdict {
    Placed {
        /// Its entries, up to the last that it proposed.
        entries: Range<u64>,
        /// How many withdrawals follow them.
        withdrawals: usize,
        retry: Option<Retry>,
        awaits_guard: bool,
    },
    /// Its key is in the store, or earlier in this batch.
    Repeat(Retry),
    Refused(Error),
}

/// One commit in the making.
struct Round {
    state: Option<State>,
    /// Each with the key that is to sign it.
    entries: Vec<(Entry, Arc<Signer>)>,
    /// The key in force in `state`.
    signer: Arc<Signer>,
    keys: HashSet<[u8; 32]>,
    batch: Batch,
}

impl Sequencer {
    pub(crate) fn new(shared: Arc<Shared>, tip: Tip) -> Self {
        let never = Timestamp::from_millis(0);
        let (roll, era) = (shared.roll(), None);
        Self {
            shared,
            tip: Some(tip),
            roll,
            era,
            last_sweep: never,
            next_sweep: never,
            recovering: false,
        }
    }

    pub(crate) fn recovering(shared: Arc<Shared>, tip: Tip) -> Self {
        Self { recovering: true, ..Self::new(shared, tip) }
    }

    /// Serves the queue until it is closed and empty.
    pub(crate) fn run(this: &Mutex<Self>, shared: &Shared, queue: &Queue) {
        let _taker = Taker(queue);
        while let Some(jobs) = Some(queue.take()).filter(|jobs| !jobs.is_empty()) {
            let (proposals, replies): (Vec<_>, Vec<_>) = jobs.into_iter().unzip();
            let outcomes = match shared.store.sharing() {
                Some(sharing) => commit_in_turn(this, sharing, &proposals),
                None => lock(this).commit(proposals),
            };
            let outcomes = outcomes.unwrap_or_else(|error| {
                if shared.failure().is_none_or(|last| last.to_string() != error.to_string()) {
                    tracing::error!(%error, "a commit failed; nothing is signed until the store is re-read");
                }
                shared.fail(error.clone());
                vec![Err(error); replies.len()]
            });
            for (reply, outcome) in replies.into_iter().zip(outcomes) {
                // The caller may have gone. Its entry stands all the same.
                let _ = reply.send(outcome);
            }
        }
    }

    /// Saves a snapshot for a quick start, and leaves those with whom the store is shared.
    pub(crate) fn finish(&mut self) {
        let store = Arc::clone(&self.shared.store);
        // It must not leave if it knows more than the store does.
        if let Some(sharing) = store.sharing()
            && let Err(error) = self.follow(sharing).and_then(|_| self.roll.leave(sharing))
        {
            return tracing::warn!(%error, "after a failover, the others will wait for this console");
        }
        match self.save_snapshot() {
            Ok(()) | Err(Error::Moved { .. }) => {}
            Err(error) => {
                tracing::warn!(%error, "no last snapshot was saved; the next start replays more");
            }
        }
    }

    /// Commits the proposals that the rules allow. An error means that the fate of all is unknown.
    pub(crate) fn commit(&mut self, proposals: Vec<Proposal>) -> Result<Vec<Outcome>, Error> {
        self.shared.check_not_rolled_back()?;
        let is_probe = proposals.iter().any(|proposal| proposal.probe);
        // The tip comes back only at the end, so after any failure the store is read again.
        let Tip { state, mut edge, mut snapshot } =
            self.tip.take().map_or_else(|| self.reload(), Ok)?;
        let Shared { store, clock, .. } = &*self.shared;
        let (now, start) = (clock(), edge.size());

        // Judge each proposal against the state that those before it leave. A crash here, or
        // anywhere before the write, leaves nothing, and nobody has been told anything.
        let mut batch = Batch { era: self.era, ..Batch::extending(edge.head()) };
        if self.recovering {
            // A retry gets its first checkpoint again, which takes the lost key.
            batch.clear = vec![Table::Secrets, Table::Retries];
        }
        let keys = self.shared.keys();
        let key = match &state {
            Some(state) if !self.recovering => keys.get(state.ledger_key())?,
            _ => keys.held.first().ok_or(Error::Empty)?,
        };
        let signer = Arc::new(Signer::new(key.clone())?);
        let mut round = Round { state, signer, entries: Vec::new(), keys: HashSet::new(), batch };
        let verdicts: Vec<_> = proposals
            .into_iter()
            .map(|proposal| {
                round.judge(proposal, &self.shared, now).unwrap_or_else(Verdict::Refused)
            })
            .collect();
        let Round { state, entries, mut batch, .. } = round;

        // Sign, and hash the very bytes that will be stored. These signatures commit to nothing:
        // they do not leave this function unless the write succeeds.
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
            if !(self.last_sweep..self.next_sweep).contains(&now) {
                self.last_sweep = now;
                self.next_sweep = retry::sweep(&**store, &mut batch, now)?;
            }
            if Snapshot::is_due(state, snapshot) {
                Snapshot::put(&mut batch, state, &self.shared.keys())?;
                snapshot = state.size();
            }

            // The one write. A crash during it leaves all of it or none. If it leaves all, the
            // next start signs the checkpoint, and a retry finds its key and gets its receipt.
            check_hashes(before, &batch)?;
            let _alone = lock(&self.shared.committing);
            store.commit(&batch)?;
            let stored = read_entries(&**store, start..edge.size())?;
            let mut pairs = (start..).zip(stored.iter().zip(&lines));
            if let Some((index, _)) = pairs.find(|(_, (stored, line))| *stored != line.as_bytes()) {
                return Err(Error::damaged(
                    format!("entry {index}"),
                    "it changed as it was stored",
                ));
            }

            // The entries are durable, so the ledger may now commit to them. The guard gets the
            // checkpoint before anyone else, so no restore can drop, unnoticed, what was acted on.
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

        // Even a refusal waits until here: it may rest on an entry of this same batch.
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

    /// Finds out where the ledger ends, by the same code as a start.
    fn reload(&self) -> Result<Tip, Error> {
        // A store that has been deleted can still be read, and nothing in it is durable.
        let (store, view) = (&*self.shared.store, self.shared.view()?);
        store.ping()?;
        // Reading replays thousands of entries. While the store has nothing new and takes no write,
        // as on a full disk, that work would be repeated for nothing at every attempt.
        if store.head()? == view.checkpoint().head() {
            store.note(&[])?;
        }
        let keys = self.shared.keys().retired_before(view.state().ledger_key());
        let tip = load(store, &keys)?;
        self.shared.republish(tip.state.as_ref().ok_or(Error::Empty)?, &tip.edge)?;
        Ok(tip)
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

impl Round {
    /// Adds all of a proposal to the round, or nothing.
    fn judge(
        &mut self,
        proposal: Proposal,
        shared: &Shared,
        now: Timestamp,
    ) -> Result<Verdict, Error> {
        let awaits_guard = !proposal.only_records_events();
        let Proposal {
            drafts, blobs, secrets, unchanged, next_key, retry, mut doubt, guard, ..
        } = proposal;
        if let Some(retry) = retry
            && (self.keys.contains(&retry.key.0) || retry.find(&*shared.store)?.is_some())
        {
            return Ok(Verdict::Repeat(retry));
        }

        for (name, sealed) in unchanged {
            let mut written =
                self.batch.writes.iter().filter(|(table, ..)| *table == Table::Secrets);
            if written.any(|(_, key, _)| key == name.as_bytes())
                || read_secret(&*shared.store, &name)? != Some(sealed)
            {
                return Err(Error::Busy);
            }
        }

        let (mut state, mut signer) = (self.state.clone(), Arc::clone(&self.signer));
        let mut rows = Batch::extending(self.batch.extends);
        let mut placed = Vec::with_capacity(drafts.len());
        let kept = drafts.iter().filter_map(|draft| draft.event().get::<AccessKept>());
        let keep: BTreeSet<_> = kept.map(|kept| kept.item.clone()).collect();
        // What a proposed entry puts in doubt is worked out here, and placed right behind it, so
        // that nothing can be made in between and escape.
        let (mut drafts, mut withdrawals, mut proposed) =
            (drafts.into_iter(), Vec::new().into_iter(), 0);
        loop {
            let is_proposed = withdrawals.len() == 0;
            let Some(draft) = withdrawals.next().or_else(|| drafts.next()) else { break };
            let entry = Entry::place(draft, state.as_ref(), now, signer.key.vkey().id())?;
            for (address, bytes) in &blobs {
                if entry.event().blobs().contains(address) {
                    entry.event().check_blob(*address, bytes)?;
                }
            }
            let before = state.as_ref().map(State::at);
            let after = rules::apply(state, &entry)?;
            index::put(&mut rows, &entry, before, &after);
            if let Some(erased) = entry.event().erases() {
                rows.delete(Table::Blobs, erased.0);
            }
            placed.push((entry, Arc::clone(&signer)));
            if after.ledger_key() != signer.key.vkey() {
                let next = next_key.clone().filter(|next| next.vkey() == after.ledger_key());
                let next = next.ok_or_else(|| Error::store("a rotation came without its key"))?;
                signer = Arc::new(Signer::new(next)?);
            }
            if is_proposed {
                let doubt = doubt.take_if(|_| drafts.len() == 0);
                (withdrawals, proposed) =
                    (after.withdrawal(doubt, &keep).into_iter(), placed.len());
            }
            state = Some(after);
        }

        if guard.zip(state.as_ref()).is_some_and(|(guard, after)| !guard(after)) {
            return Err(Error::Guarded);
        }

        let start = self.batch.extends.size + self.entries.len() as u64;
        let (entries, withdrawals) = (start..start + proposed as u64, placed.len() - proposed);
        self.entries.extend(placed);
        self.batch.writes.extend(rows.writes);
        for (address, bytes) in blobs {
            self.batch.put(Table::Blobs, address.0, bytes);
        }
        for (name, sealed) in secrets {
            self.batch.put(Table::Secrets, name, sealed);
        }
        self.keys.extend(retry.map(|retry| retry.key.0));
        if signer.key.vkey() != self.signer.key.vkey() {
            shared.add_key(signer.key.clone());
        }
        (self.state, self.signer) = (state, signer);
        Ok(Verdict::Placed { entries, withdrawals, retry, awaits_guard })
    }
}

/// Hashes a batch's entries a second time, since a bit that flipped in a hash would be signed for ever.
fn check_hashes(mut edge: Edge, batch: &Batch) -> Result<(), Error> {
    for (_, _, line) in batch.writes.iter().filter(|(table, ..)| *table == Table::Entries) {
        edge.append(Hash::leaf(line.as_deref().unwrap_or_default()));
    }
    if edge.head() != batch.head {
        return Err(Error::store("the same entries gave two roots; test this machine's memory"));
    }
    Ok(())
}

/// The receipts of the lines from `start` on, from an edge that still holds their tiles.
fn prove(edge: &Edge, start: u64, lines: Vec<String>, checkpoint: &VerifiedCheckpoint) -> Outcome {
    let checkpoint = checkpoint.to_string();
    let receipt = |(offset, entry)| {
        let index = start + offset as u64;
        let path = tree::prove_inclusion(edge, edge.size(), index)?;
        Ok(Receipt { index, entry, proof: Proof::text(index, &path, &checkpoint) })
    };
    lines.into_par_iter().enumerate().with_min_len(MIN_PARALLEL).map(receipt).collect()
}
