//! The ledger's own keys, and their rotation.

use std::time::Duration;

use anyhow::{Context, Result};
use axum::Json;
use axum::extract::State;
use sigledger_api::log::{NewLedgerKey, NewRecoveryKey};
use sigledger_api::sensor::{Heartbeat, Rotations};
use sigledger_api::{Page, host};
use sigledger_core::ledger::{Epoch, KeyRotated, RecoveryKeyRotated};
use sigledger_core::{Draft, LedgerKey, Receipt, SecretKey};
use sigledger_runtime::callers::{Admin, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Refusal};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Keys, Proposal, Store, secret_names};
use zeroize::Zeroizing;

use super::context::{LogContext, Shared};

/// The secret that holds the seed of the first key, or of the last recovery's, followed by its origin.
/// A later key's adds its number.
pub(crate) const LEDGER_KEY: &str = "ledger-key";
const DEFAULT_OVERLAP_SECONDS: u64 = 30 * 24 * 60 * 60;

/// Adds the secret of the ledger's key that has `number` before it.
pub(crate) fn seal_key(
    seal: &Seal,
    proposal: Proposal,
    number: usize,
    key: &LedgerKey,
) -> Result<Proposal> {
    let name = if number == 0 { LEDGER_KEY.into() } else { format!("{LEDGER_KEY}:{number:06}") };
    let secret = Zeroizing::new([key.secret().seed(), key.vkey().name().as_bytes()].concat());
    seal.add(proposal, &name, &secret)
}

pub(crate) fn ledger_keys(store: &dyn Store, seal: &Seal) -> Result<Keys> {
    let unseal = |name: String| {
        let secret = seal.read(store, &name)?;
        let (seed, origin) = secret.split_first_chunk().context("the ledger key is cut short")?;
        Ok(LedgerKey::new(str::from_utf8(origin)?, SecretKey::from_seed(seed))?)
    };
    let names =
        [LEDGER_KEY.to_owned()].into_iter().chain(secret_names(store, &format!("{LEDGER_KEY}:"))?);
    names.map(unseal).collect::<Result<Vec<_>>>().map(Keys::from)
}

/// Brings `ledger.vkey` up to date. A crash after a rotation leaves that to the next start.
pub(crate) fn publish_key(context: &LogContext) -> Result<()> {
    let Some(path) = &context.vkey_file else { return Ok(()) };
    let text = format!("{}\n", context.ledger.view()?.state().ledger_key());
    if host::read_text(path).is_ok_and(|held| *held == text) {
        return Ok(());
    }
    host::write_durably(path, text.as_bytes(), 0o644)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// List the ledger's keys, oldest first
#[utoipa::path(get, path = "/api/v1/ledger-keys", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "All of them", body = Page<Epoch>)))]
pub(crate) async fn list_ledger_keys(
    State(context): Shared,
    _: Viewer,
) -> Answer<Json<Page<Epoch>>> {
    Ok(Json(Page { items: context.ledger.view()?.state().keys().to_vec(), next: None }))
}

/// Replace the ledger's key
#[utoipa::path(post, path = "/api/v1/ledger-keys", security(("api_key" = ["admin"])), request_body = NewLedgerKey,
    responses((status = 201, description = "The receipt, whose entry names the new key", body = Receipt)))]
pub(crate) async fn rotate_ledger_key(
    State(context): Shared,
    caller: Admin,
    Body(new): Body<NewLedgerKey>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&new, |view, now| {
        let (state, previous) = (view.state(), view.state().ledger_key());
        let propose = || {
            let next = LedgerKey::new(
                previous.name(),
                SecretKey::from_seed(&Zeroizing::new(host::random()?)),
            )?;
            let overlap =
                Duration::from_secs(new.overlap_seconds.unwrap_or(DEFAULT_OVERLAP_SECONDS));
            let signed = KeyRotated::sign(
                state.origin(),
                previous,
                &next,
                state.recovery_key(),
                now + overlap,
            );
            let draft = Draft::about_ledger(
                caller.actor(),
                KeyRotated { reason: new.reason.clone(), ..signed },
            );
            anyhow::Ok(
                seal_key(&context.seal, draft.into(), state.keys().len(), &next)?.next_key(next),
            )
        };
        propose().map_err(Refusal::internal)
    });
    let receipt = receipt.await?;
    if let Err(error) = publish_key(&context) {
        tracing::warn!("{error:#}");
    }
    Ok(Created(receipt))
}

/// Log that the recovery key has signed over to a successor
#[utoipa::path(post, path = "/api/v1/recovery-keys", security(("api_key" = ["admin"])), request_body = NewRecoveryKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn rotate_recovery_key(
    caller: Admin,
    Body(new): Body<NewRecoveryKey>,
) -> Answer<Created<Receipt>> {
    let NewRecoveryKey { statements, reason } = new.clone();
    let draft = Draft::about_ledger(caller.actor(), RecoveryKeyRotated { statements, reason });
    caller.append(&new, |_, _| Ok(draft)).await.map(Created)
}

pub(crate) async fn rotations(
    State(context): Shared,
    Body(Heartbeat { seen, .. }): Body<Heartbeat>,
) -> Answer<Json<Rotations>> {
    let view = context.ledger.view()?;
    let rotations = view.state().key_entries().into_iter().skip(1).map(|index| view.receipt(index));
    Ok(Json(Rotations {
        rotations: rotations.collect::<Result<_, _>>()?,
        consistency: view.consistency(seen)?,
    }))
}
