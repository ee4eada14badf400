//! Keeping admins from locking themselves out of the console.

use sigledger_core::access::{Operator, Role};
use sigledger_core::{Actor, Id, State};
use sigledger_store::Proposal;

/// Makes a proposal fail if it would leave no local admin able to authenticate, since only an admin
/// could repair that. An admin needs an API key, or a password and an e-mail address that has not
/// been erased. This is a guard against mistakes, and not one of the ledger's rules.
pub(crate) fn keep_an_admin_key(proposal: impl Into<Proposal>) -> Proposal {
    proposal.into().guard(leaves_an_admin_a_way_in)
}

/// The guard that [`keep_an_admin_key`] sets.
pub(crate) fn leaves_an_admin_a_way_in(after: &State) -> bool {
    let access = after.access();
    let is_admin_key = |id: &Id| {
        access.principal(&Actor::ApiKey(id.clone()), after.at()).is_ok_and(|principal| {
            let owner = access.operator(&principal.operator);
            principal.require(Role::Admin).is_ok() && owner.is_some_and(Operator::is_local_admin)
        })
    };
    let can_sign_in = |admin: &Operator| admin.factors.password && !admin.erased;
    access.api_keys().any(|(id, _)| is_admin_key(id))
        || access
            .operators()
            .any(|(_, operator)| operator.is_local_admin() && can_sign_in(operator))
}
