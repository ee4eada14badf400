//! Turning signing on, and setting how many people must sign.

use sigledger_api::fleet::Appended;
use sigledger_api::signing::{EnableSigning, NewQuorum, SigningView};
use sigledger_core::signing::{ActionKind, SigningEnabled, SigningQuorumSet};
use sigledger_core::{Draft, Receipt, State};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Proposal;

use super::keys::propose_key;

/// Whether signing is on, and the quorum of each kind of action.
pub(crate) fn show(runtime: &Runtime, _: &Viewer) -> Answer<SigningView> {
    let (view, _) = runtime.read()?;
    let (state, signing) = (view.state(), view.state().signing());
    Ok(SigningView {
        enabled: signing.enabled(),
        quorums: ActionKind::ALL.map(|kind| (kind, signing.quorum(kind))).into(),
        admins_with_keys: state.admins_with_keys(),
        admins: state.signing_admins().into_iter().cloned().collect(),
        recovery_key: state.recovery_key(),
    })
}

/// Turns signing on for good, after adding the key that the request names, if any.
pub(crate) async fn enable(caller: &Admin, request: &EnableSigning) -> Answer<Receipt> {
    caller.check_recent_for(request)?;
    let receipt = caller.append(request, |view, now| {
        let with_key = request.key.as_ref().map(|key| propose_key(caller, (view, now), key));
        let enabling = Draft::about_ledger(caller.actor(), SigningEnabled::of(view.state()));
        // The entry must also list the key that is added just before it.
        let list_keys = |draft: Draft, state: &State| match draft.event().get::<SigningEnabled>() {
            Some(_) => Draft::about_ledger(draft.actor().clone(), SigningEnabled::of(state)),
            None => draft,
        };
        Ok(with_key.transpose()?.unwrap_or_default().draft(enabling).revised(list_keys))
    });
    receipt.await
}

/// Sets one quorum for each of these kinds of action.
pub(crate) async fn set(caller: &Admin, new: &NewQuorum) -> Answer<Appended> {
    if new.kinds.is_empty() {
        return Err(Refusal::bad_request("json_invalid", "Name at least one kind of action."));
    }
    let drafts = new.kinds.iter().map(|&kind| {
        let (signers, requester_counts) = (new.signers, new.requester_counts.unwrap_or(true));
        let event =
            SigningQuorumSet { kind, signers, requester_counts, reason: new.reason.clone() };
        Draft::about_ledger(caller.actor(), event)
    });
    caller.append_many(new, |_, _| Ok(drafts.fold(Proposal::default(), Proposal::draft))).await
}
