//! Creating, listing and revoking API keys.

use std::time::Duration;

use axum::http::StatusCode;
use sigledger_api::access::{ApiKeyView, CreatedApiKey, NewApiKey};
use sigledger_api::bulk::Decisions;
use sigledger_api::fleet::Appended;
use sigledger_api::withdrawal::Revocation;
use sigledger_api::{Page, Paging};
use sigledger_core::access::{
    Access, ApiKey, ApiKeyCreated, ApiKeyRevoked, METRICS_SOURCE, Maker, Role,
};
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Actor, Digest, Draft, Id, Receipt, Timestamp};
use sigledger_host as host;
use sigledger_runtime::callers::{Admin, ApiKeySecret, Caller, Viewer, resolve_each};
use sigledger_runtime::http::{Answer, Refusal, entry_of, page_by_id};
use sigledger_runtime::{Runtime, names};

use super::dependents::propose_compromise;
use super::last_admin::keep_an_admin_key;

/// The default lifetime of an API key that is not limited to a source.
pub(crate) const PERSONAL_KEY_LIFE: Duration =
    Duration::from_secs(sigledger_api::defaults::API_KEY_SECONDS);

/// One page of API keys, in the order of their ids.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, paging: &Paging) -> Answer<Page<ApiKeyView>> {
    let (view, now) = runtime.read()?;
    let access = view.state().access();
    page_by_id(access.api_keys(), paging, |id, key| view_of(access, id, key, now))
}

/// Every API key, in the order of their ids.
pub(crate) fn all(runtime: &Runtime, _: &Viewer) -> Answer<Vec<ApiKeyView>> {
    let (view, now) = runtime.read()?;
    let access = view.state().access();
    Ok(access.api_keys().map(|(id, key)| view_of(access, id, key, now)).collect())
}

fn view_of(access: &Access, id: &Id, key: &ApiKey, now: Timestamp) -> ApiKeyView {
    ApiKeyView {
        id: id.clone(),
        name: key.name.clone(),
        operator: key.operator.clone(),
        created_by: key.maker.as_ref().map(|maker| maker.operator.clone()),
        created_with: key.maker.as_ref().and_then(Maker::api_key).cloned(),
        metrics: key.is_for_metrics(),
        role: key.role,
        source: key.source.clone(),
        status: access.api_key_status(id, key, now),
        expired_because: key.expired_because(now).map(str::to_owned),
        created_at: key.created_at,
        expires_at: key.expires_at,
    }
}

/// Creates an API key for any operator. A retry gets the same key, though the console stores only
/// its hash.
pub(crate) async fn create(
    runtime: &Runtime,
    caller: &Admin,
    new: NewApiKey,
) -> Answer<CreatedApiKey> {
    let caller = &caller.because::<ApiKeyCreated>(new.reason.clone());
    let secret = new_secret(caller)?;
    let receipt = caller.append(&new, |view, now| {
        caller.check_recent()?;
        let operator = match &new.operator {
            Some(owner) => names::one(view, now, "operator", owner)?,
            None => caller.principal.operator.clone(),
        };
        let owner_role = view.state().access().operator(&operator).map(|owner| owner.role);
        let (role, source) = role_and_source(&new, owner_role)?;
        let spelt = new.source.as_ref().map(|source| names::spelling(view, "source", source));
        let source = spelt.transpose()?.or(source);
        let life = match (new.ttl_seconds, new.never_expires) {
            (Some(_), true) => return Err(out_of_range("Give a lifetime or none, and not both.")),
            (Some(seconds), false) => Some(Duration::from_secs(seconds)),
            (None, never) => (!never && source.is_none()).then_some(PERSONAL_KEY_LIFE),
        };
        let expires_at = life.map(|life| now + life);
        let event = ApiKeyCreated { name: new.name.clone(), operator, role, source, expires_at };
        Ok(runtime.credentials.add(Draft::new(caller.actor(), &secret.id, event).into(), &secret))
    });
    created(caller, receipt.await)
}

/// Makes the secret of a new key, which [`created`] can derive again from the key's id.
pub(super) fn new_secret<const ROLE: usize>(caller: &Caller<ROLE>) -> Answer<ApiKeySecret> {
    Ok(secret_of(caller, Digest(host::random().map_err(Refusal::internal)?).into()))
}

/// Adds a new key's secret to the receipt of its entry, or to the refusal that asks for signatures.
pub(super) fn created<const ROLE: usize>(
    caller: &Caller<ROLE>,
    outcome: Answer<Receipt>,
) -> Answer<CreatedApiKey> {
    let receipt = outcome.map_err(|refusal| {
        refusal.with_secret(|claim| {
            Some(secret_of(caller, claim.steps.first()?.subject.id()).text.to_string())
        })
    })?;
    let entry = entry_of(&receipt)?;
    let secret = secret_of(caller, entry.body().subject.id());
    let expires_at = entry.event().get::<ApiKeyCreated>().and_then(|key| key.expires_at);
    Ok(CreatedApiKey { api_key: secret.text.to_string(), id: secret.id, expires_at, receipt })
}

fn secret_of<const ROLE: usize>(caller: &Caller<ROLE>, id: Id) -> ApiKeySecret {
    ApiKeySecret::new(id.clone(), &caller.seed(id))
}

/// The role of a new key, and the source that it is limited to.
fn role_and_source(new: &NewApiKey, owner_role: Option<Role>) -> Answer<(Role, Option<Id>)> {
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

/// Revokes an API key. The rules let operators revoke their own keys, and admins any key.
pub(crate) async fn revoke(caller: &Viewer, key: &str, revocation: Revocation) -> Answer<Receipt> {
    if !revocation.compromised && !revocation.keep.is_empty() {
        let detail = "What a key has made stays, unless it is revoked as compromised.";
        return Err(Refusal::bad_request("keep_invalid", detail));
    }
    let receipt = caller.append(&revocation, |view, now| {
        let id = names::unique(view, now, "api_key", key)?;
        let event = ApiKeyRevoked { reason: revocation.reason.clone() };
        let revoke = Draft::new(caller.actor(), &id, event);
        if !revocation.compromised {
            return Ok(keep_an_admin_key(revoke));
        }
        let is_revoked = view.state().access().api_key(&id).is_some_and(|known| known.revoked);
        let proposal =
            propose_compromise(caller, (view, now), Doubt::ApiKeyCompromised(id), &revocation)?;
        Ok(keep_an_admin_key(if is_revoked { proposal } else { proposal.draft(revoke) }))
    });
    receipt.await
}

/// Revokes each of these API keys in one commit, or none of them.
pub(crate) async fn revoke_all(caller: &Viewer, bulk: Decisions) -> Answer<Appended> {
    let appended = caller.append_many(&bulk, |view, now| {
        let mut ids = resolve_each(&bulk.subjects, |key| names::unique(view, now, "api_key", key))?;
        // The caller's own key comes last, because it can revoke no other once it has ended.
        ids.sort_by_key(|id| Actor::ApiKey(id.clone()) == caller.actor());
        let event = ApiKeyRevoked { reason: bulk.reason.clone() };
        Ok(keep_an_admin_key(caller.propose_each(&ids, event)))
    });
    appended.await
}
