//! Judging the proposals of one commit, each against the state that the earlier ones leave.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;
use std::sync::Arc;

use sigledger_core::rules;
use sigledger_core::withdrawal::AccessKept;
use sigledger_core::{Draft, Entry, State, Timestamp};

use super::refused::Refused;
use super::shared::Shared;
use super::signer::Signer;
use crate::history::index;
use crate::{Batch, Error, Proposal, Retry, Table, View, read_secret};

/// The result of judging one proposal.
pub(super) enum Verdict {
    Placed {
        /// The indexes of its entries, up to the last one that it proposed itself.
        entries: Range<u64>,
        /// How many entries follow those, to end access that depended on them.
        withdrawals: usize,
        retry: Option<Retry>,
        /// Whether its receipts must wait until the rollback guard has been written.
        awaits_guard: bool,
    },
    /// The proposal's idempotency key is already in the store, or earlier in this batch.
    Repeat(Retry),
    Refused(Error),
}

/// The entries and rows that one commit has gathered so far.
pub(super) struct Round {
    pub(super) state: Option<State>,
    /// The accepted entries, each with the key that must sign it.
    pub(super) entries: Vec<(Entry, Arc<Signer>)>,
    /// The key in force in `state`.
    signer: Arc<Signer>,
    retry_keys: HashSet<[u8; 32]>,
    pub(super) batch: Batch,
}

impl Round {
    pub(super) fn new(state: Option<State>, signer: Signer, batch: Batch) -> Self {
        let signer = Arc::new(signer);
        Self { state, signer, entries: Vec::new(), retry_keys: HashSet::new(), batch }
    }

    /// Adds all of a proposal to the round, or nothing.
    pub(super) fn judge(
        &mut self,
        proposal: Proposal,
        shared: &Shared,
        now: Timestamp,
    ) -> Result<Verdict, Error> {
        let awaits_guard = !proposal.only_records_events();
        let Proposal {
            drafts,
            blobs,
            secrets,
            deleted_secrets,
            unchanged,
            next_key,
            retry,
            mut doubt,
            guard,
            revision,
            ..
        } = proposal;
        if let Some(retry) = retry
            && (self.retry_keys.contains(&retry.key.0) || retry.find(&*shared.store)?.is_some())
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
        // If a proposed entry calls other access into doubt, the entries that withdraw that access
        // are placed directly after it. No other entry can come in between and escape the
        // withdrawal.
        let (mut drafts, mut withdrawals, mut proposed) =
            (drafts.into_iter(), Vec::new().into_iter(), 0);
        loop {
            let is_proposed = withdrawals.len() == 0;
            let Some(draft) = withdrawals.next().or_else(|| drafts.next()) else { break };
            let draft = match (&revision, &state) {
                (Some(revise), Some(state)) if is_proposed => revise(draft, state),
                _ => draft,
            };
            let entry = Entry::place(draft, state.as_ref(), now, signer.key.vkey().id())?;
            for (address, bytes) in &blobs {
                if entry.event().blobs().contains(address) {
                    entry.event().check_blob(*address, bytes)?;
                }
            }
            let before = state.as_ref().map(State::at);
            // Only a recovery asks for the head. It must be the first entry of its commit, and the
            // rules refuse it anywhere else.
            let after = match rules::apply(state, &entry, || Some(self.batch.extends)) {
                Ok(after) => after,
                Err(violation) => {
                    let refused = Refused {
                        start: self.state.as_ref(),
                        accepted: placed.iter().map(|(entry, _)| entry).collect(),
                        entry: &entry,
                        head: self.batch.extends,
                        store: &*shared.store,
                    };
                    return Err(refused.explain(violation, drafts, revision.as_ref()).into());
                }
            };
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
        // Two signers have raced, and the later one did not know to bring the steps.
        if state.as_ref().is_some_and(|after| after.signing().is_running()) {
            return Err(Error::Busy);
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
        for name in deleted_secrets {
            self.batch.delete(Table::Secrets, name);
        }
        self.retry_keys.extend(retry.map(|retry| retry.key.0));
        if signer.key.vkey() != self.signer.key.vkey() {
            shared.add_key(signer.key.clone());
        }
        (self.state, self.signer) = (state, signer);
        Ok(Verdict::Placed { entries, withdrawals, retry, awaits_guard })
    }
}

/// Judges a proposal against a view as if it were signed, and returns the entries that it would make.
pub(crate) fn rehearse(
    shared: &Shared,
    view: &View,
    proposal: Proposal,
) -> Result<Vec<Draft>, Error> {
    let state = view.state();
    let signer = Signer::new(shared.keys().get(state.ledger_key())?.clone())?;
    let batch = Batch::extending(view.checkpoint().head());
    let mut round = Round::new(Some(state.rehearsing()), signer, batch);
    round.judge(proposal.retry(None), shared, (shared.clock)())?;
    Ok(round.entries.iter().map(|(entry, _)| entry.to_draft()).collect())
}
