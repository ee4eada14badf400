//! Creating, showing, changing and disabling operators' accounts.

use sigledger_api::access::{CreatedOperator, Identity, NewOperator, NewRole, OperatorView};
use sigledger_api::bulk::{Decisions, NewRoles};
use sigledger_api::fleet::Appended;
use sigledger_api::sso::MembershipView;
use sigledger_api::withdrawal::Revocation;
use sigledger_api::{Page, Paging};
use sigledger_core::access::{
    Operator, OperatorCreated, OperatorDisabled, OperatorRoleChanged, Principal, Role,
};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Receipt, Timestamp};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Admin, AnyKey, Viewer, resolve_each};
use sigledger_runtime::http::{Answer, Refusal, entry_of, page_by_id};
use sigledger_runtime::names::{self, Profile};
use sigledger_store::{Proposal, View};

use super::dependents::{propose_compromise, propose_kept};
use super::last_admin::keep_an_admin_key;

/// Adds a new operator to a proposal. Their name goes into a blob, so that it can be erased.
pub(crate) fn propose_operator(
    proposal: Proposal,
    actor: Actor,
    new: &NewOperator,
) -> anyhow::Result<(Id, Proposal)> {
    propose_operator_with(proposal, actor, new, None)
}

/// Like [`propose_operator`], for an operator who has an e-mail address from the start.
pub(super) fn propose_operator_with(
    proposal: Proposal,
    actor: Actor,
    new: &NewOperator,
    email: Option<String>,
) -> anyhow::Result<(Id, Proposal)> {
    let id = Id::from(Digest(host::random()?));
    let profile = Profile::write(new.name.clone(), email)?;
    let event = OperatorCreated { role: new.role, profile: BlobRef::of(&profile) };
    let proposal = proposal.draft(Draft::new(actor, &id, event)).blob(profile);
    Ok((id, proposal))
}

/// One page of operators, as the caller may see them.
pub(crate) fn list(
    runtime: &Runtime,
    caller: &Viewer,
    paging: &Paging,
) -> Answer<Page<OperatorView>> {
    let view = runtime.ledger.view()?;
    let shown =
        |id: &Id, operator: &Operator| for_reader(show(&view, id, operator), &caller.principal);
    page_by_id(view.state().access().operators(), paging, shown)
}

/// An account as `reader` may see it.
pub(crate) fn show_operator_to(reader: &Principal, view: &View, id: &Id) -> Answer<OperatorView> {
    show_operator(view, id).map(|operator| for_reader(operator, reader))
}

/// Hides the e-mail address unless the reader is an admin or the account's owner. An owner's API
/// key sees it only if the key has the owner's full role.
fn for_reader(operator: OperatorView, reader: &Principal) -> OperatorView {
    let least = if reader.operator == operator.id { operator.role } else { Role::Admin };
    OperatorView { email: operator.email.filter(|_| reader.require(least).is_ok()), ..operator }
}

/// An account with its e-mail address. Use [`show_operator_to`] for what another person sees.
pub(crate) fn show_operator(view: &View, id: &Id) -> Answer<OperatorView> {
    let operator = view.state().access().operator(id);
    Ok(show(view, id, operator.ok_or_else(|| Refusal::not_found("No such operator."))?))
}

fn show(view: &View, id: &Id, operator: &Operator) -> OperatorView {
    let (name, email) =
        Profile::of(view, operator).map(|profile| (profile.name, profile.email)).unzip();
    OperatorView {
        id: id.clone(),
        name,
        email: email.flatten(),
        role: operator.role,
        password: operator.factors.password,
        totp: operator.factors.totp,
        mfa_waived: operator.factors.mfa_waived,
        passkeys: operator.factors.passkeys.len(),
        created_at: operator.created_at,
        disabled: operator.disabled,
        provider: operator.provider.as_ref().map(|membership| MembershipView {
            id: membership.id.clone(),
            kind: membership.kind,
            groups: membership.groups.iter().cloned().collect(),
            labels: membership.labels.iter().cloned().collect(),
            lease_until: membership.lease.map(|(_, until)| until),
            deprovisioned: membership.deprovisioned,
        }),
    }
}

/// Creates an operator, who has no way to sign in until they are invited.
pub(crate) async fn create(caller: &Admin, new: NewOperator) -> Answer<CreatedOperator> {
    caller.check_recent_for(&new)?;
    let (_, proposal) =
        propose_operator(Proposal::default(), caller.actor(), &new).map_err(Refusal::internal)?;
    let caller = caller.because::<OperatorCreated>(new.reason.clone());
    let receipt = caller.append(&new, |_, _| Ok(proposal)).await?;
    Ok(CreatedOperator { id: entry_of(&receipt)?.body().subject.id(), receipt })
}

/// Changes an operator's role. A lower role ends what depended on the higher one, except `new.keep`.
pub(crate) async fn set_role(caller: &Admin, operator: &str, new: NewRole) -> Answer<Receipt> {
    caller.check_recent_for(&new)?;
    let caller = &caller.because::<OperatorRoleChanged>(new.reason.clone());
    let receipt = caller.append(&new, |view, now| {
        let id = names::unique(view, now, "operator", operator)?;
        let doubt = Doubt::Departure { operator: id.clone(), role: Some(new.role) };
        let mut spared =
            propose_kept(caller, (view, now), vec![doubt.clone()], &new.keep, new.reason.as_ref())?;
        if Some(new.role) < view.state().access().active_role(&id) {
            spared = spared.doubting(doubt);
        }
        let event = OperatorRoleChanged { role: new.role };
        Ok(keep_an_admin_key(spared.draft(Draft::new(caller.actor(), &id, event))))
    });
    receipt.await
}

/// Gives each of these operators a role in one commit, or none of them.
pub(crate) async fn set_roles(caller: &Admin, new: NewRoles) -> Answer<Appended> {
    caller.check_recent_for(&new)?;
    let caller = &caller.because::<OperatorRoleChanged>(new.reason.clone());
    let appended = caller.append_many(&new, |view, now| {
        let (ids, role) = (resolve_own_last(caller, view, now, &new.subjects)?, Some(new.role));
        let mut proposal = caller.propose_each(&ids, OperatorRoleChanged { role: new.role });
        // A doubt marks the whole proposal as one that only withdraws trust.
        if let Some(last) = ids.last()
            && ids.iter().all(|id| role < view.state().access().active_role(id))
        {
            proposal = proposal.doubting(Doubt::Departure { operator: last.clone(), role });
        }
        Ok(keep_an_admin_key(proposal))
    });
    appended.await
}

/// Disables each of these operators in one commit, or none of them.
pub(crate) async fn disable_all(caller: &Admin, bulk: Decisions) -> Answer<Appended> {
    let appended = caller.append_many(&bulk, |view, now| {
        let ids = resolve_own_last(caller, view, now, &bulk.subjects)?;
        let event = OperatorDisabled { reason: bulk.reason.clone() };
        Ok(keep_an_admin_key(caller.propose_each(&ids, event)))
    });
    appended.await
}

/// Resolves operators. The caller's own account comes last, because they can change no other once
/// they have lost their role.
fn resolve_own_last(
    caller: &Admin,
    view: &View,
    now: Timestamp,
    operators: &[String],
) -> Answer<Vec<Id>> {
    let mut ids = resolve_each(operators, |text| names::unique(view, now, "operator", text))?;
    ids.sort_by_key(|id| *id == caller.principal.operator);
    Ok(ids)
}

/// Disables an operator for good, and ends the access that depends on them. An operator who is
/// already disabled can still be declared compromised.
pub(crate) async fn disable(
    caller: &Admin,
    operator: &str,
    revocation: Revocation,
) -> Answer<Receipt> {
    let Revocation { reason, compromised, keep } = &revocation;
    let receipt = caller.append(&revocation, |view, now| {
        let id = names::unique(view, now, "operator", operator)?;
        let disable = Draft::new(caller.actor(), &id, OperatorDisabled { reason: reason.clone() });
        if !compromised {
            let doubt = Doubt::Departure { operator: id, role: None };
            let spared = propose_kept(caller, (view, now), vec![doubt], keep, reason.as_ref())?;
            return Ok(keep_an_admin_key(spared.draft(disable)));
        }
        let is_open = view.state().access().operator(&id).is_some_and(|known| !known.disabled);
        let proposal =
            propose_compromise(caller, (view, now), Doubt::OperatorCompromised(id), &revocation)?;
        Ok(keep_an_admin_key(if is_open { proposal.draft(disable) } else { proposal }))
    });
    receipt.await
}

/// Who the caller is, and what they may do.
pub(crate) fn identify(runtime: &Runtime, caller: &AnyKey) -> Answer<Identity> {
    let operator =
        show_operator_to(&caller.principal, &*runtime.ledger.view()?, &caller.principal.operator)?;
    let (role, source) = (caller.principal.role, caller.principal.source.clone());
    Ok(Identity { actor: caller.actor().to_string(), role, source, operator })
}
