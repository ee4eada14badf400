//! Going on with a ledger whose private keys are lost.

use std::sync::Arc;

use sigledger_core::ledger::{KeyRotated, LedgerCreated, LedgerRecovered};
use sigledger_core::tree::Head;
use sigledger_core::{Actor, Checkpoint, Draft, Entry, Envelope, LedgerKey, State, Vkey};

use crate::load::{ENTRIES_PER_READ, Tip, read_signed, replay_with, stored_head};
use crate::sequencer::Sequencer;
use crate::shared::Shared;
use crate::view::read_entries;
use crate::{Clock, Error, Keys, Proposal, Store, rollback};

/// A stored history whose signatures and rules hold under the public keys that it names itself.
/// Whether it is the right history is for the holder of the recovery key to say.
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

    /// Fails with [`Error::RolledBack`] unless it extends each of these that is of its origin.
    pub fn check_extends(&self, signed: &[Checkpoint]) -> Result<(), Error> {
        rollback::check(&*self.store, &self.tip, signed)
    }

    /// In one commit: deletes every secret, and writes the recovery and then `rest`, under `key`.
    /// The files hold the old secrets until [`Store::purge`].
    pub fn recover(
        self,
        recovery: LedgerRecovered,
        key: LedgerKey,
        mut rest: Proposal,
        clock: Clock,
    ) -> Result<(), Error> {
        recovery.check_continues(self.head())?;
        rest.drafts.insert(0, Draft::about_ledger(Actor::Console, recovery));
        let shared = Arc::new(Shared::new(self.store, key.into(), clock));
        let outcomes = Sequencer::recovering(shared, self.tip).commit(vec![rest])?;
        outcomes.into_iter().try_for_each(|outcome| outcome.map(drop))
    }
}

/// The keys that stored entries may be signed by: those that are held and, if a recovery brought in
/// the first of them, those before it. That recovery names the root of all that they signed.
pub(crate) fn signers(store: &dyn Store, keys: &Keys, from: u64) -> Result<Vec<Vkey>, Error> {
    let mut signers: Vec<_> = keys.held.iter().map(|key| key.vkey().clone()).collect();
    if from == 0 && first_key(store)?.as_ref() != signers.first() {
        let (head, first) = (stored_head(store)?, signers.first().cloned());
        let mut named = first_key(store)?.into_iter().collect::<Vec<_>>();
        for (key, recovered) in changes(store, head)? {
            if recovered && Some(&key) == first.as_ref() {
                signers.extend(named);
                break;
            }
            named.push(key);
        }
    }
    Ok(signers)
}

/// Every key that the stored entries name as the ledger's, oldest first. It reads every entry and
/// checks none: a replay says whether they are right to.
pub fn announced_keys(store: &dyn Store) -> Result<Vec<Vkey>, Error> {
    let later = changes(store, stored_head(store)?)?.into_iter().map(|(key, _)| key);
    Ok(first_key(store)?.into_iter().chain(later).collect())
}

fn first_key(store: &dyn Store) -> Result<Option<Vkey>, Error> {
    let envelope = Envelope::parse(&read_entries(store, 0..1)?.concat()).ok();
    let entry = envelope.and_then(|envelope| Entry::decode(envelope).ok());
    Ok(entry.and_then(|it| Some(it.event().get::<LedgerCreated>()?.ledger_key.clone())))
}

/// Each later key, and whether it is a recovery that names it.
fn changes(store: &dyn Store, head: Head) -> Result<Vec<(Vkey, bool)>, Error> {
    let mut keys = Vec::new();
    for start in (0..head.size).step_by(ENTRIES_PER_READ as usize) {
        for line in read_entries(store, start..head.size.min(start + ENTRIES_PER_READ))? {
            keys.extend(KeyRotated::announced_by(&line).map(|key| (key, false)));
            keys.extend(LedgerRecovered::announced_by(&line).map(|key| (key, true)));
        }
    }
    Ok(keys)
}
