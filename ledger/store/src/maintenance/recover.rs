//! Continuing a ledger whose private keys are lost.

use std::sync::Arc;

use sigledger_core::ledger::LedgerRecovered;
use sigledger_core::tree::Head;
use sigledger_core::{Actor, Checkpoint, Draft, LedgerKey, State};

use crate::history::load::{Tip, read_signed, replay_with};
use crate::sequencer::{Sequencer, Shared};
use crate::storage::stored_head;
use crate::{Clock, Error, Proposal, Store, announced_keys, rollback};

/// A stored history that is valid under the public keys that it names itself. Only the holder of
/// the recovery key can say whether it is the genuine history.
pub struct Recoverable {
    store: Arc<dyn Store>,
    state: State,
    tip: Tip,
}

impl Recoverable {
    /// Replays every entry, and writes nothing.
    pub fn check(store: Arc<dyn Store>) -> Result<Self, Error> {
        let head = stored_head(&*store)?;
        let keys = announced_keys(&*store)?;
        let read = |line: &[u8]| read_signed(line, &keys);
        let tip = replay_with(&*store, read, Tip::default(), head, |_, _| Ok(()))?;
        Ok(Self { state: tip.state.clone().ok_or(Error::Empty)?, tip, store })
    }

    /// The state after the last entry.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The size and root that a recovery must name.
    pub fn head(&self) -> Head {
        self.tip.edge.head()
    }

    /// Fails with [`Error::RolledBack`] unless the history extends each of these checkpoints that
    /// has its origin.
    pub fn check_extends(&self, signed: &[Checkpoint]) -> Result<(), Error> {
        rollback::check(&*self.store, &self.tip, signed)
    }

    /// In one commit, deletes every secret and appends the recovery followed by `rest`, signed by
    /// `key`. The old secrets stay in the store's files until [`Store::purge`].
    pub fn recover(
        self,
        recovery: LedgerRecovered,
        key: LedgerKey,
        mut rest: Proposal,
        clock: Clock,
    ) -> Result<(), Error> {
        rest.drafts.insert(0, Draft::about_ledger(Actor::Console, recovery));
        let shared = Arc::new(Shared::new(self.store, key.into(), clock));
        let outcomes = Sequencer::recovering(shared, self.tip).commit(vec![rest], None)?;
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }
}
