use axum::Json;
use axum::extract::State;
use sigledger_api::access::{CreatedOperator, NewOperator, NewRole, OperatorView};
use sigledger_api::sso::MembershipView;
use sigledger_api::withdrawal::Revocation;
use sigledger_api::{Page, Paging, host};
use sigledger_core::access::{
    Operator, OperatorCreated, OperatorDisabled, OperatorRoleChanged, Principal, Role,
};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Actor, BlobRef, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Segment, entry_of, page_by_id,
};
use sigledger_runtime::names::{self, Profile};
use sigledger_store::{Proposal, View};

use super::api_keys::keep_an_admin_key;
use super::context::Shared;
use super::dependents::{compromise, spare};

/// Adds a new operator to a proposal, with their name in a personal blob.
pub(crate) fn propose_operator(
    proposal: Proposal,
    actor: Actor,
    new: &NewOperator,
) -> anyhow::Result<(Id, Proposal)> {
    let id = Id::from(Digest(host::random()?));
    let profile = Profile::write(new.name.clone(), None)?;
    let event = OperatorCreated { role: new.role, profile: BlobRef::of(&profile) };
    let proposal = proposal.draft(Draft::new(actor, &id, event)).blob(profile);
    Ok((id, proposal))
}

/// List operators
#[utoipa::path(get, path = "/api/v1/operators", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<OperatorView>)))]
pub(crate) async fn list_operators(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<OperatorView>>> {
    let view = context.ledger.view()?;
    let shown =
        |id: &Id, operator: &Operator| for_reader(show(&view, id, operator), &caller.principal);
    page_by_id(view.state().access().operators(), &paging, shown).map(Json)
}

/// An account as `reader` may see it.
pub(crate) fn show_operator_to(reader: &Principal, view: &View, id: &Id) -> Answer<OperatorView> {
    show_operator(view, id).map(|operator| for_reader(operator, reader))
}

/// An e-mail address is for admins and for its holder, and not for a key that was given less than
/// its owner's role.
fn for_reader(operator: OperatorView, reader: &Principal) -> OperatorView {
    let least = if reader.operator == operator.id { operator.role } else { Role::Admin };
    OperatorView { email: operator.email.filter(|_| reader.require(least).is_ok()), ..operator }
}

pub(crate) fn show_operator(view: &View, id: &Id) -> Answer<OperatorView> {
    let operator = view.state().access().operator(id);
    Ok(show(view, id, operator.ok_or_else(|| Refusal::not_found("No such operator."))?))
}

fn show(view: &View, id: &Id, operator: &Operator) -> OperatorView {
    let (name, email) = Profile::of(view, operator).map(|it| (it.name, it.email)).unzip();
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
        provider: operator.provider.as_ref().map(|it| MembershipView {
            id: it.id.clone(),
            kind: it.kind,
            groups: it.groups.iter().cloned().collect(),
            labels: it.labels.iter().cloned().collect(),
            lease_until: it.lease.map(|(_, until)| until),
            deprovisioned: it.deprovisioned,
        }),
    }
}

/// Create an operator
#[utoipa::path(post, path = "/api/v1/operators", security(("api_key" = ["admin"])), request_body = NewOperator,
    responses((status = 201, description = "The operator", body = CreatedOperator)))]
pub(crate) async fn create_operator(
    caller: Admin,
    Body(new): Body<NewOperator>,
) -> Answer<Created<CreatedOperator>> {
    caller.check_recent()?;
    let (_, proposal) =
        propose_operator(Proposal::default(), caller.actor(), &new).map_err(Refusal::internal)?;
    let receipt = caller.append(&new, |_, _| Ok(proposal)).await?;
    Ok(Created(CreatedOperator { id: entry_of(&receipt)?.body().subject.id(), receipt }))
}

/// Change an operator's role
#[utoipa::path(post, path = "/api/v1/operators/{operator}/role", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = NewRole,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn set_operator_role(
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(new): Body<NewRole>,
) -> Answer<Created<Receipt>> {
    caller.check_recent()?;
    let receipt = caller.append(&new, |view, now| {
        let id = names::unique(view, now, "operator", &operator)?;
        let doubt = Doubt::Departure { operator: id.clone(), role: Some(new.role) };
        let mut spared = spare(&caller, (view, now), vec![doubt.clone()], &new.keep, None)?;
        if Some(new.role) < view.state().access().standing(&id) {
            spared = spared.doubting(doubt);
        }
        let event = OperatorRoleChanged { role: new.role };
        Ok(keep_an_admin_key(spared.draft(Draft::new(caller.actor(), &id, event))))
    });
    receipt.await.map(Created)
}

/// Disable an operator, and end all the access that rests on them
#[utoipa::path(post, path = "/api/v1/operators/{operator}/disable", security(("api_key" = ["admin"])),
    params(("operator" = String, Path)), request_body = Revocation,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn disable_operator(
    caller: Admin,
    Segment(operator): Segment<String>,
    Body(revocation): Body<Revocation>,
) -> Answer<Created<Receipt>> {
    let Revocation { reason, compromised, keep } = &revocation;
    let receipt = caller.append(&revocation, |view, now| {
        let id = names::unique(view, now, "operator", &operator)?;
        let disable = Draft::new(caller.actor(), &id, OperatorDisabled { reason: reason.clone() });
        if !compromised {
            let doubt = Doubt::Departure { operator: id, role: None };
            let spared = spare(&caller, (view, now), vec![doubt], keep, reason.as_ref())?;
            return Ok(keep_an_admin_key(spared.draft(disable)));
        }
        let is_open = view.state().access().operator(&id).is_some_and(|known| !known.disabled);
        let proposal =
            compromise(&caller, (view, now), Doubt::OperatorCompromised(id), &revocation)?;
        Ok(keep_an_admin_key(if is_open { proposal.draft(disable) } else { proposal }))
    });
    receipt.await.map(Created)
}
