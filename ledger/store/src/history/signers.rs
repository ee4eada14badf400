//! Finding the public keys under which stored entries must verify.

use sigledger_core::ledger::{KeyRotated, LedgerCreated, LedgerRecovered};
use sigledger_core::tree::Head;
use sigledger_core::{Entry, Envelope, Vkey};

use crate::storage::{ENTRIES_PER_READ, read_entries, stored_head};
use crate::{Error, Keys, Store};

/// Returns the keys that may have signed the stored entries from index `from` on.
///
/// These are the keys that the console holds. If a recovery introduced the first of them, the lost
/// keys before it are included, because that recovery names the root of everything that they
/// signed.
pub(crate) fn signers(store: &dyn Store, keys: &Keys, from: u64) -> Result<Vec<Vkey>, Error> {
    let mut signers: Vec<_> = keys.held.iter().map(|key| key.vkey().clone()).collect();
    if from == 0 && first_key(store)?.as_ref() != signers.first() {
        let (head, first) = (stored_head(store)?, signers.first().cloned());
        let mut named = first_key(store)?.into_iter().collect::<Vec<_>>();
        for (key, recovered) in key_changes(store, head)? {
            if recovered && Some(&key) == first.as_ref() {
                signers.extend(named);
                break;
            }
            named.push(key);
        }
    }
    Ok(signers)
}

/// Returns every key that the stored entries name as the ledger key, oldest first. It reads every
/// entry and verifies none, so only a replay shows whether the keys are genuine.
pub fn announced_keys(store: &dyn Store) -> Result<Vec<Vkey>, Error> {
    let later = key_changes(store, stored_head(store)?)?.into_iter().map(|(key, _)| key);
    Ok(first_key(store)?.into_iter().chain(later).collect())
}

fn first_key(store: &dyn Store) -> Result<Option<Vkey>, Error> {
    let envelope = Envelope::parse(&read_entries(store, 0..1)?.concat()).ok();
    let entry = envelope.and_then(|envelope| Entry::decode(envelope).ok());
    Ok(entry.and_then(|entry| Some(entry.event().get::<LedgerCreated>()?.ledger_key.clone())))
}

/// Returns each key after the first, and whether a recovery introduced it.
fn key_changes(store: &dyn Store, head: Head) -> Result<Vec<(Vkey, bool)>, Error> {
    let mut keys = Vec::new();
    for start in (0..head.size).step_by(ENTRIES_PER_READ as usize) {
        for line in read_entries(store, start..head.size.min(start + ENTRIES_PER_READ))? {
            keys.extend(KeyRotated::announced_by(&line).map(|key| (key, false)));
            keys.extend(LedgerRecovered::announced_by(&line).map(|key| (key, true)));
        }
    }
    Ok(keys)
}
