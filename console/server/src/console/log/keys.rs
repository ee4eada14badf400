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
use sigledger_store::{Keys, Proposal, Store, secret_names};
use zeroize::Zeroizing;

use crate::console::access::{Admin, Viewer};
use crate::console::http::{Answer, Body, Created, Refusal};
use crate::console::seal::Seal;
use crate::console::{Console, Shared};

/// The secret that holds the seed of the first key, or of the last recovery's, followed by its origin.
/// A later key's adds its number.
pub(in crate::console) const LEDGER_KEY: &str = "ledger-key";
const DEFAULT_OVERLAP_SECONDS: u64 = 30 * 24 * 60 * 60;

/// Adds the secret of the ledger's key that has `number` before it.
pub(in crate::console) fn seal_key(
    seal: &Seal,
    proposal: Proposal,
    number: usize,
    key: &LedgerKey,
) -> Result<Proposal> {
    let name = if number == 0 { LEDGER_KEY.into() } else { format!("{LEDGER_KEY}:{number:06}") };
    let secret = Zeroizing::new([key.secret().seed(), key.vkey().name().as_bytes()].concat());
    seal.add(proposal, &name, &secret)
}

pub(in crate::console) fn ledger_keys(store: &dyn Store, seal: &Seal) -> Result<Keys> {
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
pub(in crate::console) fn publish_key(console: &Console) -> Result<()> {
    let Some(path) = &console.config.vkey_file else { return Ok(()) };
    let text = format!("{}\n", console.ledger.view()?.state().ledger_key());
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
    State(console): Shared,
    _: Viewer,
) -> Answer<Json<Page<Epoch>>> {
    Ok(Json(Page { items: console.ledger.view()?.state().keys().to_vec(), next: None }))
}

/// Replace the ledger's key
#[utoipa::path(post, path = "/api/v1/ledger-keys", security(("api_key" = ["admin"])), request_body = NewLedgerKey,
    responses((status = 201, description = "The receipt, whose entry names the new key", body = Receipt)))]
pub(crate) async fn rotate_ledger_key(
    State(console): Shared,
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
                seal_key(&console.seal, draft.into(), state.keys().len(), &next)?.next_key(next),
            )
        };
        propose().map_err(Refusal::internal)
    });
    let receipt = receipt.await?;
    if let Err(error) = publish_key(&console) {
        tracing::warn!("{error:#}");
    }
    Ok(Created(receipt))
}

/// Log that the recovery key has signed over to a successor
#[utoipa::path(post, path = "/api/v1/recovery-keys", security(("api_key" = ["admin"])), request_body = NewRecoveryKey,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn rotate_recovery_key(
    caller: Admin,
    Body(new): Body<NewRecoveryKey>,
) -> Answer<Created<Receipt>> {
    let NewRecoveryKey { statements, reason } = new.clone();
    let draft = Draft::about_ledger(caller.actor(), RecoveryKeyRotated { statements, reason });
    caller.append(&new, |_, _| Ok(draft)).await.map(Created)
}

pub(super) async fn rotations(
    State(console): Shared,
    Body(Heartbeat { seen, .. }): Body<Heartbeat>,
) -> Answer<Json<Rotations>> {
    let view = console.ledger.view()?;
    let rotations = view.state().key_entries().into_iter().skip(1).map(|index| view.receipt(index));
    Ok(Json(Rotations {
        rotations: rotations.collect::<Result<_, _>>()?,
        consistency: view.consistency(seen)?,
    }))
}
