//! Invitations, with which operators choose a password that no admin knows.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_api::access::{Invitation, NewInvitation, NewOperator};
use sigledger_core::access::{OperatorCreated, OperatorInvited, PasswordSet, ProfileChanged};
use sigledger_core::{Actor, BlobRef, Draft, Id, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal, entry_of};
use sigledger_runtime::names::{self, Profile};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Proposal, View, read_secret};

use super::dependents::reset_sign_in;
use super::last_admin::keep_an_admin_key;
use super::operators::{propose_operator_with, show_operator};
use super::password::PasswordHash;

const PREFIX: &str = "sli1_";
const LIFE: Duration = Duration::from_secs(sigledger_api::defaults::INVITATION_SECONDS);

/// Invites an existing operator to choose a password. Any password that they had stops working.
pub(crate) async fn invite(
    runtime: &Runtime,
    caller: &Admin,
    operator: &str,
    new: NewInvitation,
) -> Answer<Invitation> {
    let caller = &caller.because::<OperatorInvited>(new.reason.clone());
    let invitation = append_invitation(runtime, caller, &new, |view, now| {
        let id = names::unique(view, now, "operator", operator)?;
        let proposal = reset_sign_in(caller, (view, now), &id, &new.keep, new.reason.as_ref())?;
        Ok((set_email(proposal, &caller.actor(), view, &id, new.email.as_deref())?, id))
    });
    invitation.await
}

/// Creates an operator and invites them, or does neither.
pub(crate) async fn create_invited(
    runtime: &Runtime,
    caller: &Admin,
    new: &NewOperator,
    email: &str,
) -> Answer<Invitation> {
    let caller = &caller.because::<OperatorCreated>(new.reason.clone());
    let account = |view: &View, _| {
        let email = Some(free_email(view, None, email)?);
        let made = propose_operator_with(Proposal::default(), caller.actor(), new, email);
        made.map(|(id, proposal)| (proposal, id)).map_err(Refusal::internal)
    };
    append_invitation(runtime, caller, &(new, email), account).await
}

/// Appends the entries that `account` proposes, followed by an invitation for the operator whose id
/// it returns.
async fn append_invitation(
    runtime: &Runtime,
    caller: &Admin,
    request: &impl serde::Serialize,
    account: impl FnOnce(&View, Timestamp) -> Answer<(Proposal, Id)>,
) -> Answer<Invitation> {
    let code_of =
        |id: &Id, end: Timestamp| format!("{PREFIX}{id}_{}", hex::encode(*caller.seed(end)));
    let _accounts_lock = runtime.lock_accounts().await?;
    let receipt = caller.append(request, |view, now| {
        caller.check_recent()?;
        let ((proposal, id), expires_at) = (account(view, now)?, now + LIFE);
        let proposal =
            proposal.draft(Draft::new(caller.actor(), &id, OperatorInvited { expires_at }));
        let hash = hash(runtime, &code_of(&id, expires_at), expires_at);
        let proposal = proposal.secret(format!("invitation:{id}"), hash.as_bytes().into());
        let voids_password =
            view.state().access().operator(&id).is_some_and(|account| account.factors.password);
        Ok(if voids_password { keep_an_admin_key(proposal) } else { proposal })
    });
    let receipt = receipt.await.map_err(|refusal| {
        refusal.with_secret(|claim| {
            let step = claim.steps.iter().find(|step| step.kind.as_str() == "operator.invited")?;
            Some(code_of(&step.subject.id(), step.field("expires_at")?))
        })
    })?;
    let entry = entry_of(&receipt)?;
    let Some(&OperatorInvited { expires_at }) = entry.event().get() else {
        return Err(Refusal::internal("the receipt is not an invitation's"));
    };
    Ok(Invitation { code: code_of(&entry.body().subject.id(), expires_at), expires_at, receipt })
}

/// Adds the entries that give an admin an e-mail address and a password. It is for the first admin,
/// whom nobody could have invited.
pub(crate) fn propose_password(
    proposal: Proposal,
    seal: &Seal,
    admin: &Id,
    (name, email): (sigledger_core::Name, String),
    password: &PasswordHash,
    now: Timestamp,
) -> anyhow::Result<Proposal> {
    let (actor, profile) = (Actor::Operator(admin.clone()), Profile::write(name, Some(email))?);
    let proposal = proposal
        .draft(Draft::new(actor.clone(), admin, ProfileChanged { profile: BlobRef::of(&profile) }))
        .blob(profile)
        .draft(Draft::new(actor.clone(), admin, OperatorInvited { expires_at: now + LIFE }))
        .draft(Draft::new(actor, admin, PasswordSet {}));
    password.add_under(seal, proposal, admin)
}

/// Proposes an invitation by `actor` together with its acceptance.
pub(crate) fn invite_and_accept(
    actor: &Actor,
    view: &View,
    id: &Id,
    email: &str,
    now: Timestamp,
) -> Answer<Proposal> {
    Ok(set_email(Proposal::default(), actor, view, id, Some(email))?
        .draft(Draft::new(actor.clone(), id, OperatorInvited { expires_at: now + LIFE }))
        .draft(Draft::new(Actor::Operator(id.clone()), id, PasswordSet {})))
}

/// The operator whom this invitation code is for. It fails unless the invitation is still open.
pub(crate) fn invited_operator(runtime: &Runtime, code: &str) -> Answer<Id> {
    let (view, now) = runtime.read()?;
    let id = code.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_')?.0.parse::<Id>().ok());
    let account = id
        .as_ref()
        .and_then(|id| view.state().access().operator(id))
        .filter(|account| !account.disabled && Profile::of(&view, account).is_some());
    if let (Some(id), Some((_, end))) =
        (id, account.and_then(|account| account.factors.invitation.clone()))
        && let Some(stored) = read_secret(&*runtime.store, &format!("invitation:{id}"))?
        && hash(runtime, code, end) == stored[..]
        && now < end
    {
        return Ok(id);
    }
    let detail =
        "This invitation is mistyped, used, replaced or expired. Ask an admin for another.";
    Err(Refusal::unauthorized("invitation_invalid", detail))
}

fn hash(runtime: &Runtime, code: &str, end: Timestamp) -> blake3::Hash {
    runtime.credentials.hash(&["invitation", code, &end.to_string()])
}

/// Adds the entry that gives the account this address, unless it has it already.
fn set_email(
    proposal: Proposal,
    actor: &Actor,
    view: &View,
    id: &Id,
    email: Option<&str>,
) -> Answer<Proposal> {
    let account = show_operator(view, id)?;
    let email = email.or(account.email.as_deref());
    let email = email.ok_or_else(|| {
        Refusal::bad_request("email_invalid", "The account has no e-mail address; give one.")
    })?;
    let email = free_email(view, Some(id), email)?;
    if account.email.as_ref() == Some(&email) {
        return Ok(proposal);
    }
    // If the account's name has been erased, its e-mail address becomes its name.
    let name = account.name.map_or_else(|| email.parse().map_err(Refusal::internal), Ok)?;
    let profile = Profile::write(name, Some(email)).map_err(Refusal::internal)?;
    let event = ProfileChanged { profile: BlobRef::of(&profile) };
    Ok(proposal.draft(Draft::new(actor.clone(), id, event)).blob(profile))
}

/// Normalizes an e-mail address, and refuses it if an account other than `id` has it.
fn free_email(view: &View, id: Option<&Id>, email: &str) -> Answer<String> {
    let email = read_email(email)?;
    if let Some(other) = names::with_email(view, &email).iter().find(|other| Some(*other) != id) {
        let name = show_operator(view, other)?.name;
        let name = name.as_ref().map_or("Another operator", |name| name.as_str());
        let detail = format!("{name} already has this e-mail address. Give another one.");
        return Err(Refusal::new(StatusCode::CONFLICT, "email_taken", detail));
    }
    Ok(email)
}

/// Checks an e-mail address, and returns it in lower case, as it is stored and compared.
pub(crate) fn read_email(text: &str) -> Answer<String> {
    let email = text.trim().to_lowercase();
    match (email.parse::<lettre::Address>(), email.parse::<sigledger_core::Name>()) {
        (Ok(_), Ok(_)) => Ok(email),
        _ => Err(Refusal::bad_request("email_invalid", "That is not an e-mail address.")),
    }
}
