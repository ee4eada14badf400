//! Holding the store against checkpoints that were kept outside it.

use sigledger_core::Checkpoint;
use sigledger_core::ledger::first_origin;
use sigledger_core::tree;

use crate::load::Tip;
use crate::view::prove_extension;
use crate::{Error, Store};

/// Fails with [`Error::RolledBack`] unless the stored history extends each checkpoint of its
/// origin, and of any that came after it. Those of an origin that it has abandoned are passed over.
/// Their signatures are not asked for: one may be by a key that came after all that is stored.
pub(crate) fn check(store: &dyn Store, tip: &Tip, signed: &[Checkpoint]) -> Result<(), Error> {
    let (state, stored) = (tip.state.as_ref().ok_or(Error::Empty)?, tip.edge.head());
    let binds = |origin: &str| {
        let is_known = state.keys().iter().any(|key| key.vkey.name() == origin);
        origin == state.ledger_key().name() || first_origin(origin) == state.origin() && !is_known
    };
    for signed in
        signed.iter().filter(|it| binds(it.claimed_origin())).map(Checkpoint::claimed_head)
    {
        let extends = signed.size <= stored.size && {
            let proof = prove_extension(store, &tip.edge, signed.size)?;
            tree::check_consistency(signed, stored, &proof).is_ok()
        };
        if !extends {
            return Err(Error::RolledBack { signed, stored: stored.size });
        }
    }
    // One that is shared has its roll called as it is followed.
    if store.sharing().is_none() { crate::check_roll(store, store) } else { Ok(()) }
}
