//! The code-signing key, which signs the manifests of commands. It is created with the first
//! command, and stored sealed.

use anyhow::{Context, Result};
use axum::http::StatusCode;
use sigledger_api::command::CodeKeyView;
use sigledger_core::approval::{CODE_KEY_NEEDS_PREDECESSOR, CodeKeyActivated, SuccessorClaim};
use sigledger_core::{Actor, Draft, Reason, Receipt, SecretKey, Statement};
use sigledger_host as host;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::{Proposal, View};
use zeroize::Zeroizing;

/// Returns the active key and an empty proposal. If there is no key yet, it returns a new one and
/// the proposal that activates it.
pub(crate) fn active_or_first(runtime: &Runtime, view: &View) -> Answer<(SecretKey, Proposal)> {
    let either = || match active(runtime, view)? {
        Some(key) => Ok((key, Proposal::default())),
        None => propose(runtime, view, Actor::Console, None),
    };
    either().map_err(Refusal::internal)
}

/// Activates the first key in a commit of its own, unless there is one.
pub(crate) async fn activate_first(runtime: &Runtime) -> Answer<()> {
    let (_, proposal) = active_or_first(runtime, &*runtime.ledger.view()?)?;
    if proposal.drafts().is_empty() {
        return Ok(());
    }
    match runtime.append(proposal).await.map_err(Refusal::from) {
        // Another request was first.
        Err(refusal) if refusal.is_by(CODE_KEY_NEEDS_PREDECESSOR) => Ok(()),
        outcome => outcome.map(drop),
    }
}

/// Returns all the code-signing keys, oldest first.
pub(crate) fn list(runtime: &Runtime, _: &Viewer) -> Answer<Vec<CodeKeyView>> {
    let view = runtime.ledger.view()?;
    let keys = view.state().approvals().code_keys();
    let items = keys.iter().map(|(index, key)| CodeKeyView {
        id: key.id(),
        key,
        index,
        active: keys.active() == Some(key),
    });
    Ok(items.collect())
}

/// Replaces the code-signing key with a new one, which the old one signs for.
pub(crate) async fn rotate(
    runtime: &Runtime,
    caller: &Admin,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller
        .because::<CodeKeyActivated>(reason)
        .append(&(), |view, _| {
            let Some(old) = active(runtime, view).map_err(Refusal::internal)? else {
                let detail = "There is no code-signing key yet. The first command makes one.";
                return Err(Refusal::new(StatusCode::CONFLICT, "code_key_missing", detail));
            };
            Ok(propose(runtime, view, caller.actor(), Some(&old)).map_err(Refusal::internal)?.1)
        })
        .await
}

fn active(runtime: &Runtime, view: &View) -> Result<Option<SecretKey>> {
    let Some(key) = view.state().approvals().code_keys().active() else { return Ok(None) };
    let seed = runtime.seal.read(&*runtime.store, &format!("code_key:{}", key.id()))?;
    Ok(Some(SecretKey::from_seed(seed.first_chunk().context("the code-signing key is cut short")?)))
}

/// Makes a new key and the proposal that activates it. The `old` key, if any, signs for the new
/// one.
fn propose(
    runtime: &Runtime,
    view: &View,
    actor: Actor,
    old: Option<&SecretKey>,
) -> Result<(SecretKey, Proposal)> {
    let new = SecretKey::from_seed(&Zeroizing::new(host::random()?));
    let key = new.public();
    let statements =
        old.map(|old| [Statement::sign(SuccessorClaim { key }, view.state().origin(), old)]);
    let proposal = Draft::new(actor, &key.id(), CodeKeyActivated { key, statements }).into();
    let proposal = runtime.seal.add(proposal, &format!("code_key:{}", key.id()), new.seed())?;
    Ok((new, proposal))
}
