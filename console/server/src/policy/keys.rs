use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::policy::{ConsoleKey, NewPolicyKey, PolicyKeyView, Unpin};
use sigledger_api::{Page, Paging};
use sigledger_core::policy::{Custody, PolicyKeyPinned, PolicyKeyUnpinned};
use sigledger_core::{Draft, Id, Receipt, SecretKey};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Refusal, Segment, page_by_id};
use sigledger_store::View;

use crate::fleet::context::{FleetContext, Shared};

/// List policy keys
#[utoipa::path(get, path = "/api/v1/policy-keys", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<PolicyKeyView>)))]
pub(crate) async fn list_policy_keys(
    State(context): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<PolicyKeyView>>> {
    let view = context.ledger.view()?;
    let page =
        page_by_id(view.state().policies().keyring().iter(), &paging, |id, key| PolicyKeyView {
            id: id.clone(),
            name: key.name.clone(),
            key: key.key,
            fingerprint: key.key.fingerprint(),
            custody: key.custody,
            status: key.status(),
        });
    page.map(Json)
}

/// The key to endorse and pin, for the console to hold
#[utoipa::path(get, path = "/api/v1/policy-keys/next-console-key", security(("api_key" = ["admin"])),
    responses((status = 200, description = "Its public half", body = ConsoleKey)))]
pub(crate) async fn next_console_key(State(context): Shared, _: Admin) -> Answer<Json<ConsoleKey>> {
    let view = context.ledger.view()?;
    let key = held_keys(&context, &view).last().ok_or_else(|| Refusal::internal("no next key"))?;
    Ok(Json(ConsoleKey { key: key.public() }))
}

/// Pin a policy key
#[utoipa::path(post, path = "/api/v1/policy-keys", security(("api_key" = ["admin"])), request_body = NewPolicyKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn pin_policy_key(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewPolicyKey>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&new, |view, _| {
        let NewPolicyKey { key, custody, name, endorsement } = new.clone();
        let custody = custody.unwrap_or(Custody::Offline);
        if held_key(&context, view, &key.id()).is_some() != (custody == Custody::Console) {
            let detail = format!(
                "The custody of this key is not {custody}, and the ledger must say what it is."
            );
            return Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "custody_mismatch", detail));
        }
        let event = PolicyKeyPinned {
            key,
            custody,
            name,
            statements: endorsement.map(|statement| [statement]),
        };
        Ok(Draft::new(caller.actor(), &key.id(), event))
    });
    receipt.await.map(Created)
}

/// Unpin a policy key
#[utoipa::path(post, path = "/api/v1/policy-keys/{key}/unpin", security(("api_key" = ["admin"])),
    params(("key" = String, Path)), request_body = Unpin,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn unpin_policy_key(
    caller: Admin,
    Segment(key): Segment<String>,
    Body(Unpin { compromised, reason }): Body<Unpin>,
) -> Answer<Created<Receipt>> {
    let event = PolicyKeyUnpinned { compromised: compromised.unwrap_or(false), reason };
    caller.decide("policy_key", &key, event).await
}

/// The private half of a key that the console holds.
pub(crate) fn held_key(context: &FleetContext, view: &View, id: &Id) -> Option<SecretKey> {
    held_keys(context, view).find(|key| key.public().id() == *id)
}

/// The console's policy keys that have been pinned, and then its next. They are derived from a
/// sealed secret, so the next can be endorsed before anything is stored.
fn held_keys(context: &FleetContext, view: &View) -> impl Iterator<Item = SecretKey> {
    let keyring = view.state().policies().keyring();
    let pinned = keyring.iter().filter(|(_, key)| key.custody == Custody::Console).count();
    (0..=pinned).map(|number| context.credentials.derive_key("policy key", number))
}
