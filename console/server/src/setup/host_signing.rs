//! What `reset` and `admin-key` do once signing is on: the recovery key signs their entries.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use sigledger_core::access::{Operator, OperatorInvited, ProfileChanged};
use sigledger_core::signing::{ActionClaim, ProposalRejected, ProposalStatus, SshSignature};
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, SecretKey, State, Timestamp, json};
use sigledger_host as host;
use sigledger_runtime::names::Profile;
use sigledger_store::{Attachments, Proposal, Store, Table};

use crate::access::invitation::read_email;
use crate::access::last_admin::leaves_an_admin_a_way_in;

const CLAIM_LIFE: Duration = Duration::from_secs(10 * 60);
const INVITATION_LIFE: Duration = Duration::from_secs(3 * 24 * 60 * 60);
/// The most entries that are signed. The grants come first, and the rest need no signature.
const MAX_STEPS: usize = 1000;

/// Turns entries in an admin's name into a proposal that the recovery key has signed, followed by its
/// steps. `state` is the one just before them. While signing is off, they are returned as they are.
pub(super) fn signed(
    (state, now): (&State, Timestamp),
    admin: &Id,
    proposal: Proposal,
    recovery_key: &SecretKey,
) -> Result<Proposal> {
    if state.signing().enabled().is_none() {
        return Ok(proposal);
    }
    let (now, steps) = (now.max(state.at()), proposal.drafts().to_vec());
    let nonce = Digest(host::random()?).into();
    let claim =
        ActionClaim::new(state, &steps[..steps.len().min(MAX_STEPS)], nonce, now + CLAIM_LIFE)?;
    let signature = claim.signed(state, SshSignature::sign(&claim.signed_data(), recovery_key))?;

    // Overtaken proposals count toward the most that one person may have open, and must not stop a
    // reset.
    let overtaken = state.signing().proposals().filter(|(id, record)| {
        record.requester == *admin
            && record.expires_at > now + CLAIM_LIFE
            && state.proposal_status(id, record, now) == ProposalStatus::Overtaken
    });
    let withdrawn = overtaken
        .map(|(id, _)| Draft::new(Actor::Operator(admin.clone()), id, ProposalRejected::default()));
    let entries = withdrawn.chain(claim.propose()).chain([signature]).chain(steps);
    let commit = Attachments::from(proposal).into_proposal(leaves_an_admin_a_way_in)?;
    Ok(entries.fold(commit, Proposal::draft))
}

/// Adds the invitation that the recovery page accepts, after giving the admin the address `email` if
/// there is one. An admin who has no address is not invited, since they could not sign in.
pub(super) fn invite(
    mut proposal: Proposal,
    store: &dyn Store,
    (state, now): (&State, Timestamp),
    admin: &Id,
    email: Option<&str>,
) -> Result<Proposal> {
    let (access, actor) = (state.access(), Actor::Operator(admin.clone()));
    let profile = profile_of(store, access.operator(admin).context("there is no such admin")?);
    let present = profile.as_ref().and_then(|profile| profile.email.clone());
    let Some(email) = email.map(read_email).transpose()?.or(present.clone()) else {
        return Ok(proposal);
    };
    if present.as_ref() != Some(&email) {
        let is_taken = access.operators().any(|(_, other)| {
            let its = || profile_of(store, other).and_then(|profile| profile.email);
            other.provider.is_none() && !other.disabled && its().as_ref() == Some(&email)
        });
        ensure!(!is_taken, "another account has the address {email}; nothing was changed");
        // If the account's name has been erased, its e-mail address becomes its name.
        let name = profile.map_or_else(|| email.parse(), |profile| Ok(profile.name))?;
        let blob = Profile::write(name, Some(email))?;
        let changed = ProfileChanged { profile: BlobRef::of(&blob) };
        proposal = proposal.draft(Draft::new(actor.clone(), admin, changed)).blob(blob);
    }
    let expires_at = now.max(state.at()) + INVITATION_LIFE;
    Ok(proposal.draft(Draft::new(actor, admin, OperatorInvited { expires_at })))
}

/// Reads an operator's profile from a store whose ledger is not open.
pub(super) fn profile_of(store: &dyn Store, operator: &Operator) -> Option<Profile> {
    json::read(&store.get(Table::Blobs, &operator.profile.0).ok()??).ok()
}
