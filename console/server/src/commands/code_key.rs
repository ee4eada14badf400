//! The key that signs manifests. It is made with the first command, and sealed like the others.

use anyhow::{Context, Result};
use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::command::CodeKeyView;
use sigledger_api::{Page, host};
use sigledger_core::approval::{CodeKeyActivated, SuccessorClaim};
use sigledger_core::{Actor, Draft, Receipt, SecretKey, Statement};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Created, Refusal};
use sigledger_store::{Proposal, View};
use zeroize::Zeroizing;

use super::context::{CommandsContext, Shared};

/// The active key. If there is none, the proposal that comes with it activates a new one.
pub(crate) fn active_or_first(
    context: &CommandsContext,
    view: &View,
) -> Answer<(SecretKey, Proposal)> {
    let either = || match active(context, view)? {
        Some(key) => Ok((key, Proposal::default())),
        None => propose(context, view, Actor::Console, None),
    };
    either().map_err(Refusal::internal)
}

/// List the code-signing keys
#[utoipa::path(get, path = "/api/v1/code-keys", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them, oldest first", body = Page<CodeKeyView>)))]
pub(crate) async fn list_code_keys(
    State(context): Shared,
    _: Viewer,
) -> Answer<Json<Page<CodeKeyView>>> {
    let view = context.ledger.view()?;
    let keys = view.state().approvals().code_keys();
    let items = keys.iter().map(|(index, key)| CodeKeyView {
        id: key.id(),
        key,
        index,
        active: keys.active() == Some(key),
    });
    Ok(Json(Page { items: items.collect(), next: None }))
}

/// Rotate the code-signing key
#[utoipa::path(post, path = "/api/v1/code-keys", security(("api_key" = ["admin"])),
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn rotate_code_key(
    State(context): Shared,
    caller: Admin,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&(), |view, _| {
        let Some(old) = active(&context, view).map_err(Refusal::internal)? else {
            let detail = "There is no code-signing key yet. The first command makes one.";
            return Err(Refusal::new(StatusCode::CONFLICT, "code_key_missing", detail));
        };
        Ok(propose(&context, view, caller.actor(), Some(&old)).map_err(Refusal::internal)?.1)
    });
    receipt.await.map(Created)
}

fn active(context: &CommandsContext, view: &View) -> Result<Option<SecretKey>> {
    let Some(key) = view.state().approvals().code_keys().active() else { return Ok(None) };
    let seed = context.seal.read(&*context.store, &format!("code_key:{}", key.id()))?;
    Ok(Some(SecretKey::from_seed(seed.first_chunk().context("the code-signing key is cut short")?)))
}

fn propose(
    context: &CommandsContext,
    view: &View,
    actor: Actor,
    old: Option<&SecretKey>,
) -> Result<(SecretKey, Proposal)> {
    let new = SecretKey::from_seed(&Zeroizing::new(host::random()?));
    let key = new.public();
    let statements =
        old.map(|old| [Statement::sign(SuccessorClaim { key }, view.state().origin(), old)]);
    let proposal = Draft::new(actor, &key.id(), CodeKeyActivated { key, statements }).into();
    let proposal = context.seal.add(proposal, &format!("code_key:{}", key.id()), new.seed())?;
    Ok((new, proposal))
}
