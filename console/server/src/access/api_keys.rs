use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::access::{ApiKeyView, CreatedApiKey, NewApiKey};
use sigledger_api::withdrawal::Revocation;
use sigledger_api::{Page, Paging, host};
use sigledger_core::access::{ApiKeyCreated, ApiKeyRevoked, METRICS_SOURCE, Maker, Operator, Role};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Actor, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Admin, ApiKeySecret, Viewer};
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Segment, entry_of, page_by_id,
};
use sigledger_runtime::names;
use sigledger_store::Proposal;

use super::context::Shared;
use super::dependents::compromise;

/// How long a key that acts as a person works, unless its maker says otherwise.
pub(crate) const PERSONAL_KEY_LIFE: Duration = Duration::from_secs(90 * 24 * 60 * 60);

/// List API keys
#[utoipa::path(get, path = "/api/v1/api-keys", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ApiKeyView>)))]
pub(crate) async fn list_api_keys(
    State(context): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ApiKeyView>>> {
    let (view, now) = context.read()?;
    let access = view.state().access();
    let page = page_by_id(access.api_keys(), &paging, |id, key| ApiKeyView {
        id: id.clone(),
        name: key.name.clone(),
        operator: key.operator.clone(),
        created_by: key.maker.as_ref().map(|maker| maker.operator.clone()),
        created_with: key.maker.as_ref().and_then(Maker::api_key).cloned(),
        metrics: key.is_for_metrics(),
        role: key.role,
        source: key.source.clone(),
        status: access.api_key_status(id, key, now),
        created_at: key.created_at,
        expires_at: key.expires_at,
    });
    page.map(Json)
}

/// Create an API key
#[utoipa::path(post, path = "/api/v1/api-keys", security(("api_key" = ["admin"])), request_body = NewApiKey,
    responses((status = 201, description = "The key, shown only here", body = CreatedApiKey)))]
pub(crate) async fn create_api_key(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewApiKey>,
) -> Answer<Created<CreatedApiKey>> {
    caller.check_recent()?;
    let secret_of = |id: Id| ApiKeySecret::new(id.clone(), &caller.seed(id));
    let secret = secret_of(Digest(host::random().map_err(Refusal::internal)?).into());
    let receipt = caller.append(&new, |view, now| {
        let operator = match &new.operator {
            Some(owner) => names::one(view, now, "operator", owner)?,
            None => caller.principal.operator.clone(),
        };
        let owner_role = view.state().access().operator(&operator).map(|owner| owner.role);
        let (role, source) = reach_of(&new, owner_role)?;
        let life = match (new.ttl_seconds, new.never_expires) {
            (Some(_), true) => return Err(out_of_range("Give a lifetime or none, and not both.")),
            (Some(seconds), false) => Some(Duration::from_secs(seconds)),
            (None, never) => (!never && source.is_none()).then_some(PERSONAL_KEY_LIFE),
        };
        let expires_at = life.map(|life| now + life);
        let event = ApiKeyCreated { name: new.name.clone(), operator, role, source, expires_at };
        Ok(context.credentials.add(Draft::new(caller.actor(), &secret.id, event).into(), &secret))
    });
    let receipt = receipt.await?;
    let entry = entry_of(&receipt)?;
    let secret = secret_of(entry.body().subject.id());
    let expires_at = entry.event().get::<ApiKeyCreated>().and_then(|key| key.expires_at);
    Ok(Created(CreatedApiKey {
        api_key: secret.text.to_string(),
        id: secret.id,
        expires_at,
        receipt,
    }))
}

/// The role of a new key, and the source that it is limited to.
fn reach_of(new: &NewApiKey, owner_role: Option<Role>) -> Answer<(Role, Option<Id>)> {
    match (new.metrics, &new.source, new.role) {
        (true, None, None | Some(Role::Viewer)) => {
            Ok((Role::Viewer, Some(METRICS_SOURCE.parse().map_err(Refusal::internal)?)))
        }
        (true, ..) => Err(out_of_range("A key for the metrics has no source, and no other role.")),
        (false, Some(_), Some(role)) if role < Role::Operator => {
            Err(out_of_range("A key for a source needs the operator role to record its events."))
        }
        (false, Some(source), role) => Ok((role.unwrap_or(Role::Operator), Some(source.clone()))),
        (false, None, role) => Ok((role.or(owner_role).unwrap_or(Role::Viewer), None)),
    }
}

fn out_of_range(detail: &str) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "out_of_range", detail)
}

/// Revoke an API key: one's own, or as an admin any
#[utoipa::path(post, path = "/api/v1/api-keys/{key}/revoke", security(("api_key" = ["viewer"])),
    params(("key" = String, Path)), request_body = Revocation,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn revoke_api_key(
    caller: Viewer,
    Segment(key): Segment<String>,
    Body(revocation): Body<Revocation>,
) -> Answer<Created<Receipt>> {
    if !revocation.compromised && !revocation.keep.is_empty() {
        let detail = "What a key has made stays, unless it is revoked as compromised.";
        return Err(Refusal::bad_request("keep_invalid", detail));
    }
    let receipt = caller.append(&revocation, |view, now| {
        let id = names::unique(view, now, "api_key", &key)?;
        let event = ApiKeyRevoked { reason: revocation.reason.clone() };
        let revoke = Draft::new(caller.actor(), &id, event);
        if !revocation.compromised {
            return Ok(keep_an_admin_key(revoke));
        }
        let is_revoked = view.state().access().api_key(&id).is_some_and(|known| known.revoked);
        let proposal = compromise(&caller, (view, now), Doubt::ApiKeyCompromised(id), &revocation)?;
        Ok(keep_an_admin_key(if is_revoked { proposal } else { proposal.draft(revoke) }))
    });
    receipt.await.map(Created)
}

/// Refuses a proposal that would leave no local admin with a way in, since only an admin can give
/// one. A way in is an API key, or a password together with an address that has not been erased.
/// This guards against a slip; it is not one of the ledger's rules.
pub(crate) fn keep_an_admin_key(proposal: impl Into<Proposal>) -> Proposal {
    proposal.into().guard(|after| {
        let access = after.access();
        let is_admin_key = |id: &Id| {
            access.principal(&Actor::ApiKey(id.clone()), after.at()).is_ok_and(|principal| {
                let owner = access.operator(&principal.operator);
                principal.require(Role::Admin).is_ok()
                    && owner.is_some_and(Operator::is_local_admin)
            })
        };
        let can_sign_in = |admin: &Operator| admin.factors.password && !admin.erased;
        access.api_keys().any(|(id, _)| is_admin_key(id))
            || access.operators().any(|(_, one)| one.is_local_admin() && can_sign_in(one))
    })
}
