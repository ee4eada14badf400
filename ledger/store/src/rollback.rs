//! Detecting a rollback, by comparing the store with checkpoints that were kept outside it.

use sigledger_core::Checkpoint;
use sigledger_core::ledger::first_origin;
use sigledger_core::tree;

use crate::history::load::Tip;
use crate::storage::prove_extension;
use crate::{Error, Store};

/// Fails with [`Error::RolledBack`] unless the stored history extends each checkpoint in `signed`
/// that applies to it.
///
/// A checkpoint applies if it has the ledger's current origin, or a later origin that the stored
/// history has not reached. Checkpoints of an abandoned origin are ignored. Signatures are not
/// checked, because a checkpoint may be signed by a key that is newer than every stored entry.
pub(crate) fn check(store: &dyn Store, tip: &Tip, signed: &[Checkpoint]) -> Result<(), Error> {
    let (state, stored) = (tip.state.as_ref().ok_or(Error::Empty)?, tip.edge.head());
    let applies = |origin: &str| {
        let is_known = state.keys().iter().any(|key| key.vkey.name() == origin);
        origin == state.ledger_key().name() || first_origin(origin) == state.origin() && !is_known
    };
    for signed in signed
        .iter()
        .filter(|checkpoint| applies(checkpoint.claimed_origin()))
        .map(Checkpoint::claimed_head)
    {
        let extends = signed.size <= stored.size && {
            let proof = prove_extension(store, &tip.edge, signed.size)?;
            tree::check_consistency(signed, stored, &proof).is_ok()
        };
        if !extends {
            return Err(Error::RolledBack { signed, stored: stored.size });
        }
    }
    // A cluster holds its own roll calls. A process that has the store to itself must read what the
    // consoles of an earlier cluster have reported.
    if store.sharing().is_none() { crate::check_roll(store, store) } else { Ok(()) }
}
