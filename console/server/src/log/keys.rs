//! The ledger's own keys, and their rotation.

use std::time::Duration;

use anyhow::{Context, Result};
use sigledger_api::ledger_key::{LedgerKeyStatus, LedgerKeyView};
use sigledger_api::log::{LedgerKeyRotated, NewLedgerKey, NewRecoveryKey};
use sigledger_api::sensor::Rotations;
use sigledger_core::ledger::{Epoch, KeyRotated, RecoveryKeyRotated};
use sigledger_core::{Draft, LedgerKey, Receipt, SecretKey, State};
use sigledger_host as host;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Keys, Proposal, Store, View, secret_names};
use zeroize::Zeroizing;

use super::context::LogContext;
use crate::witness;

/// The name of the secret that holds the seed of the first key, or of the last recovery's key,
/// followed by its origin. The name for a later key has that key's number added.
pub(crate) const LEDGER_KEY: &str = "ledger-key";
const DEFAULT_OVERLAP_SECONDS: u64 = sigledger_api::defaults::OVERLAP_SECONDS;

/// Adds the secret of a ledger key to a proposal. `number` is how many keys came before it.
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

/// Writes the current key to `ledger.vkey`. If the console crashes after a rotation, the next start
/// does this.
pub(crate) fn publish_key(context: &LogContext) -> Result<()> {
    let Some(path) = &context.vkey_file else { return Ok(()) };
    let text = format!("{}\n", context.ledger.view()?.state().ledger_key());
    if host::read_text(path).is_ok_and(|held| *held == text) {
        return Ok(());
    }
    host::write_durably(path, text.as_bytes(), 0o644)
        .with_context(|| format!("cannot write {}", path.display()))
}

/// Lists the ledger's keys, oldest first. Only the key just before the active one can overlap, and
/// the overlap is judged by the time of the last entry, as it is when a checkpoint is signed.
pub(crate) fn list(state: &State) -> Vec<LedgerKeyView> {
    let all = state.keys();
    let show = |(number, key): (usize, &Epoch)| {
        let later = all.get(number + 1..).unwrap_or_default();
        let status = match later {
            [] => LedgerKeyStatus::Active,
            [next, ..] if next.recovered => LedgerKeyStatus::Lost,
            [active] if state.at() < active.overlap_until => LedgerKeyStatus::Overlapping,
            _ => LedgerKeyStatus::Retired,
        };
        let overlap_until =
            later.first().map_or(key.overlap_until, |next| next.at.min(key.overlap_until));
        let (vkey, index, at, recovered) = (key.vkey.clone(), key.index, key.at, key.recovered);
        LedgerKeyView { vkey, status, index, at, overlap_until, recovered }
    };
    all.iter().enumerate().map(show).collect()
}

/// Makes a new ledger key, and has the current key sign the handover to it.
pub(crate) async fn rotate(
    context: &LogContext,
    caller: &Admin,
    new: &NewLedgerKey,
) -> Answer<LedgerKeyRotated> {
    let receipt = caller.append(new, |view, now| {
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
    if let Err(error) = publish_key(context) {
        tracing::warn!("{error:#}");
    }
    let witnesses_to_follow =
        witness::yet_to_follow(&context.witness, context.ledger.view()?.state());
    Ok(LedgerKeyRotated { receipt, witnesses_to_follow })
}

/// Records that the recovery key has signed a handover to its successor.
pub(crate) async fn rotate_recovery(caller: &Admin, new: &NewRecoveryKey) -> Answer<Receipt> {
    let NewRecoveryKey { statements, reason } = new.clone();
    let draft = Draft::about_ledger(caller.actor(), RecoveryKeyRotated { statements, reason });
    caller.append(new, |_, _| Ok(draft)).await
}

/// The receipts of every change of key, for a sensor whose checkpoint has the size `seen`.
pub(crate) fn rotations(view: &View, seen: u64) -> Answer<Rotations> {
    let rotations = view.state().key_entries().into_iter().skip(1).map(|index| view.receipt(index));
    Ok(Rotations {
        rotations: rotations.collect::<Result<_, _>>()?,
        consistency: view.consistency(seen)?,
    })
}
