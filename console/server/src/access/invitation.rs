//! How an account gets a password that no admin knows, and the other things that admins do to its factors.

use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::access::{Invitation, NewInvitation, NewOperator, Waiver};
use sigledger_api::withdrawal::Removal;
use sigledger_core::access::{MfaReset, MfaWaived, OperatorInvited, PasswordSet, ProfileChanged};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Actor, BlobRef, Draft, Id, Reason, Receipt, Timestamp};
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Segment, entry_of};
use sigledger_runtime::names::{self, Profile};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Proposal, View, read_secret};

use super::api_keys::keep_an_admin_key;
use super::context::{AccessContext, Shared};
use super::dependents::spare;
use super::password::Hashed;

const PREFIX: &str = "sli1_";
const LIFE: Duration = Duration::from_secs(3 * 24 * 60 * 60);

/// Let an operator choose a password, in place of any that they have
#[utoipa::path(post, path = "/api/v1/operators/{operator}/invite", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = NewInvitation,
    responses((status = 201, description = "The invitation, shown only here", body = Invitation)))]
pub(crate) async fn invite_operator(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(new): Body<NewInvitation>,
) -> Answer<Created<Invitation>> {
    let invitation = invite(&context, &caller, &new, |view, now| {
        let id = names::unique(view, now, "operator", &operator)?;
        let proposal = reset_sign_in(&caller, (view, now), &id, &new.keep, None)?;
        Ok((set_email(proposal, &caller.actor(), view, &id, new.email.as_deref())?, id))
    });
    invitation.await.map(Created)
}

/// Creates an operator and invites them, or does neither.
pub(crate) async fn create_invited(
    context: &AccessContext,
    caller: &Admin,
    new: &NewOperator,
    email: &str,
) -> Answer<Invitation> {
    let account = |view: &View, _| {
        let made = super::operators::propose_operator(Proposal::default(), caller.actor(), new);
        let (id, proposal) = made.map_err(Refusal::internal)?;
        let email = free_email(view, &id, email)?;
        Ok((change_profile(proposal, &caller.actor(), &id, new.name.clone(), email)?, id))
    };
    invite(context, caller, &(new, email), account).await
}

/// Invites the operator whom `account` names, after the entries that it proposes.
async fn invite(
    context: &AccessContext,
    caller: &Admin,
    request: &impl serde::Serialize,
    account: impl FnOnce(&View, Timestamp) -> Answer<(Proposal, Id)>,
) -> Answer<Invitation> {
    caller.check_recent()?;
    let code_of =
        |id: &Id, end: Timestamp| format!("{PREFIX}{id}_{}", hex::encode(*caller.seed(end)));
    let _alone = context.lock_accounts().await?;
    let receipt = caller.append(request, |view, now| {
        let ((proposal, id), expires_at) = (account(view, now)?, now + LIFE);
        let proposal =
            proposal.draft(Draft::new(caller.actor(), &id, OperatorInvited { expires_at }));
        let hash = hash(context, &code_of(&id, expires_at), expires_at);
        let proposal = proposal.secret(format!("invitation:{id}"), hash.as_bytes().into());
        let voids_password =
            view.state().access().operator(&id).is_some_and(|it| it.factors.password);
        Ok(if voids_password { keep_an_admin_key(proposal) } else { proposal })
    });
    let receipt = receipt.await?;
    let entry = entry_of(&receipt)?;
    let Some(&OperatorInvited { expires_at }) = entry.event().get() else {
        return Err(Refusal::internal("the receipt is not an invitation's"));
    };
    Ok(Invitation { code: code_of(&entry.body().subject.id(), expires_at), expires_at, receipt })
}

/// Remove an operator's authenticator, recovery codes and passkeys
#[utoipa::path(post, path = "/api/v1/operators/{operator}/mfa/reset", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Removal,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn reset_mfa(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(removal): Body<Removal>,
) -> Answer<Created<Receipt>> {
    caller.check_recent()?;
    let _alone = context.lock_accounts().await?;
    let Removal { reason, keep } = &removal;
    let receipt = caller.append(&removal, |view, now| {
        let id = names::unique(view, now, "operator", &operator)?;
        let proposal = reset_sign_in(&caller, (view, now), &id, keep, reason.as_ref())?;
        Ok(proposal.draft(Draft::new(caller.actor(), &id, MfaReset { reason: reason.clone() })))
    });
    receipt.await.map(Created)
}

/// The start of a proposal that resets a sign-in. Whoever had that sign-in may not have been the
/// operator, so what was made with it ends.
fn reset_sign_in(
    caller: &Admin,
    (view, now): (&View, Timestamp),
    operator: &Id,
    keep: &[String],
    reason: Option<&Reason>,
) -> Answer<Proposal> {
    let doubt = Doubt::SignInReset(operator.clone());
    let found = view.state().dependents(vec![doubt.clone()], now);
    // An admin who has lost their own password gets back in with a key, which they still hold.
    let own_key = caller.actor().to_string();
    let mut listed = found.iter().flat_map(|(_, dependents)| dependents);
    let spares_own_key = caller.principal.operator == *operator
        && listed.any(|dependent| dependent.subject.to_string() == own_key);
    let keep: Vec<_> = keep.iter().cloned().chain(spares_own_key.then_some(own_key)).collect();
    let proposal = spare(caller, (view, now), vec![doubt.clone()], &keep, reason)?.doubting(doubt);
    let ends_nothing = found.iter().all(|(_, dependents)| dependents.is_empty());
    Ok(if ends_nothing { proposal } else { keep_an_admin_key(proposal) })
}

/// Let an operator sign in with no authenticator, or take that back
#[utoipa::path(post, path = "/api/v1/operators/{operator}/mfa/waive", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Waiver,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn waive_mfa(
    State(context): Shared,
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(Waiver { waived, reason }): Body<Waiver>,
) -> Answer<Created<Receipt>> {
    caller.check_recent()?;
    let _alone = context.lock_accounts().await?;
    caller.decide("operator", &operator, MfaWaived { waived, reason }).await
}

/// Gives an admin whom nobody could have invited, such as the first, an address and a password.
pub(crate) fn propose_password(
    proposal: Proposal,
    seal: &Seal,
    admin: &Id,
    (name, email): (sigledger_core::Name, String),
    password: &Hashed,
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

/// The entries of an invitation by `actor` that is taken up at once.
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

/// The operator whose open invitation this is.
pub(crate) fn holder(context: &AccessContext, code: &str) -> Answer<Id> {
    let (view, now) = context.read()?;
    let id = code.strip_prefix(PREFIX).and_then(|rest| rest.split_once('_')?.0.parse::<Id>().ok());
    let account = id
        .as_ref()
        .and_then(|id| view.state().access().operator(id))
        .filter(|it| !it.disabled && Profile::of(&view, it).is_some());
    if let (Some(id), Some((_, end))) = (id, account.and_then(|it| it.factors.invitation.clone()))
        && let Some(stored) = read_secret(&*context.store, &format!("invitation:{id}"))?
        && hash(context, code, end) == stored[..]
        && now < end
    {
        return Ok(id);
    }
    let detail =
        "This invitation is mistyped, used, replaced or expired. Ask an admin for another.";
    Err(Refusal::unauthorized("invitation_invalid", detail))
}

fn hash(context: &AccessContext, code: &str, end: Timestamp) -> blake3::Hash {
    context.credentials.hash(&["invitation", code, &end.to_string()])
}

/// Adds the entry that gives the account this address, unless it has it already.
fn set_email(
    proposal: Proposal,
    actor: &Actor,
    view: &View,
    id: &Id,
    email: Option<&str>,
) -> Answer<Proposal> {
    let account = super::operators::show_operator(view, id)?;
    let email = email.or(account.email.as_deref());
    let email = email.ok_or_else(|| {
        Refusal::bad_request("email_invalid", "The account has no e-mail address; give one.")
    })?;
    let email = free_email(view, id, email)?;
    if account.email.as_ref() == Some(&email) {
        return Ok(proposal);
    }
    // An account whose name has been erased goes by its address.
    let name = account.name.map_or_else(|| email.parse().map_err(Refusal::internal), Ok)?;
    change_profile(proposal, actor, id, name, email)
}

fn change_profile(
    proposal: Proposal,
    actor: &Actor,
    id: &Id,
    name: sigledger_core::Name,
    email: String,
) -> Answer<Proposal> {
    let profile = Profile::write(name, Some(email)).map_err(Refusal::internal)?;
    let event = ProfileChanged { profile: BlobRef::of(&profile) };
    Ok(proposal.draft(Draft::new(actor.clone(), id, event)).blob(profile))
}

/// The address, unless another account has it.
fn free_email(view: &View, id: &Id, email: &str) -> Answer<String> {
    let email = read_email(email)?;
    if let Some(other) = names::with_email(view, &email).iter().find(|other| *other != id) {
        let detail = format!("Operator {other} has this e-mail address.");
        return Err(Refusal::new(StatusCode::CONFLICT, "email_taken", detail));
    }
    Ok(email)
}

/// An address as it is stored and compared: in lower case.
pub(crate) fn read_email(text: &str) -> Answer<String> {
    let email = text.trim().to_lowercase();
    match (email.parse::<lettre::Address>(), email.parse::<sigledger_core::Name>()) {
        (Ok(_), Ok(_)) => Ok(email),
        _ => Err(Refusal::bad_request("email_invalid", "That is not an e-mail address.")),
    }
}
