use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::access::{ApiKeyView, CreatedApiKey, NewApiKey};
use sigledger_api::{Decision, Page, Paging, host};
use sigledger_core::access::{ACTOR_WITHIN_LEASE, ApiKeyCreated, ApiKeyRevoked, Role};
use sigledger_core::{Actor, Digest, Draft, Id, Receipt};
use sigledger_store::Proposal;

use super::{Admin, ApiKeySecret, Viewer};
use crate::console::http::{Answer, Body, Created, Params, Refusal, Segment, entry_of, page_by_id};
use crate::console::{Shared, names};

/// List API keys
#[utoipa::path(get, path = "/api/v1/api-keys", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<ApiKeyView>)))]
pub(crate) async fn list_api_keys(
    State(console): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<ApiKeyView>>> {
    let (view, now) = console.read()?;
    let access = view.state().access();
    let page = page_by_id(access.api_keys(), &paging, |id, key| {
        let status = match access.principal(&Actor::ApiKey(id.clone()), now) {
            Ok(_) => "active",
            Err(_) if key.revoked => "revoked",
            Err(_) if key.has_expired(now) => "expired",
            Err(broken) if broken.rule == ACTOR_WITHIN_LEASE => "lease_ended",
            Err(_) => "owner_disabled",
        };
        ApiKeyView {
            id: id.clone(),
            name: key.name.clone(),
            operator: key.operator.clone(),
            created_by: key.made_by.clone(),
            role: key.role,
            source: key.source.clone(),
            status: status.to_owned(),
            created_at: key.created_at,
            expires_at: key.expires_at,
        }
    });
    page.map(Json)
}

/// Create an API key
#[utoipa::path(post, path = "/api/v1/api-keys", security(("api_key" = ["admin"])), request_body = NewApiKey,
    responses((status = 201, description = "The key, shown only here", body = CreatedApiKey)))]
pub(crate) async fn create_api_key(
    State(console): Shared,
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
        // Recording events takes the operator role, and a key for a source does nothing else.
        let role = new.role.or(new.source.as_ref().map(|_| Role::Operator)).or(owner_role);
        let event = ApiKeyCreated {
            name: new.name.clone(),
            operator,
            role: role.unwrap_or(Role::Viewer),
            source: new.source.clone(),
            expires_at: new.ttl_seconds.map(|ttl| now + Duration::from_secs(ttl)),
        };
        if event.source.is_some() && event.role < Role::Operator {
            let detail = "A key for a source needs the operator role to record its events.";
            return Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "out_of_range", detail));
        }
        Ok(console.credentials.add(Draft::new(caller.actor(), &secret.id, event).into(), &secret))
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

/// Revoke an API key: one's own, or as an admin any
#[utoipa::path(post, path = "/api/v1/api-keys/{key}/revoke", security(("api_key" = ["viewer"])),
    params(("key" = String, Path)), request_body = Decision,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn revoke_api_key(
    caller: Viewer,
    Segment(key): Segment<String>,
    Body(decision): Body<Decision>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&decision, |view, now| {
        let id = names::one(view, now, "api_key", &key)?;
        let event = ApiKeyRevoked { reason: decision.reason.clone() };
        Ok(keep_an_admin_key(Draft::new(caller.actor(), &id, event)))
    });
    receipt.await.map(Created)
}

/// Refuses a draft that would leave no local admin with an API key or a password, since only an admin can
/// give either. It guards against a slip; it is not one of the ledger's rules.
pub(super) fn keep_an_admin_key(proposal: impl Into<Proposal>) -> Proposal {
    proposal.into().guard(|after| {
        let access = after.access();
        let principals = access
            .api_keys()
            .map(|(id, _)| access.principal(&Actor::ApiKey(id.clone()), after.at()));
        let is_local = |id| access.operator(id).is_some_and(|it| it.is_local_admin());
        let admins: Vec<_> =
            principals.flatten().filter(|it| it.require(Role::Admin).is_ok()).collect();
        admins.iter().any(|it| is_local(&it.operator))
            || access
                .operators()
                .any(|(_, it)| it.role == Role::Admin && !it.disabled && it.factors.password)
    })
}
