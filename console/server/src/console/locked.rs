//! A console that waits for its passphrase: what it still serves, and how it is unlocked.

use std::sync::Arc;
use std::time::Instant;

use anyhow::{Context, Result};
use axum::Json;
use axum::extract::{MatchedPath, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use sigledger_api::bootstrap::{self, BootstrapPhase, BootstrapState, Unlock};
use sigledger_api::sensor;
use sigledger_core::text;
use sigledger_host as host;
use sigledger_runtime::guard;
use sigledger_runtime::http::{Answer, Body, Refusal, Routes, blocking};
use sigledger_runtime::pages::kit::{self, Field, Page};
use sigledger_runtime::passphrase::{Passphrase, Wrong};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Error, Keys};
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::run;
use super::state::{Console, Shared};
use crate::access::{leftovers, recovery};
use crate::license;
use crate::log::{backup, keys};

/// The routes that work without secrets. The last four let a sensor check what a heartbeat tells
/// it.
const SERVED: &[&str] = &[
    "/healthz",
    "/readyz",
    bootstrap::STATE,
    bootstrap::UNLOCK,
    "/unlock",
    "/assets/{name}",
    "/log/checkpoint",
    "/log/tile/{level}/{*index}",
    "/pki/ca.pem",
    sensor::HEARTBEAT,
    sensor::LIVE,
    sensor::CHECKPOINT,
    sensor::ROTATIONS,
    sensor::WITNESSED,
    sensor::REVOCATION,
];

impl Console {
    /// Unlocks the console. `keys` were decrypted with `opened`, which shows that it is this
    /// store's seal.
    pub(crate) fn unlock(&self, opened: &Seal, keys: Keys) -> Result<()> {
        self.credentials.unlock(opened)?;
        self.seal.unlock(opened)?;
        // An error is ignored here. A later backup reports it if it persists.
        let _ = backup::key_of(&self.log);
        match self.ledger.unlock(keys) {
            Ok(()) => self.start_signing()?,
            Err(error @ Error::RolledBack { .. }) => guard::report(self, &error),
            Err(error) => return Err(error.into()),
        }
        self.is_unlocked.send_replace(true);
        Ok(())
    }

    fn start_signing(&self) -> Result<()> {
        // An error is ignored here. The task that follows the store logs it, and keeps trying.
        let _ = self.ledger.catch_up();
        run::record_start(self);
        leftovers::end_leftovers(&self.access)?;
        if let Some(key) = self.license.embedded_key {
            license::pin_embedded(&self.ledger, key)?;
        }
        keys::publish_key(&self.log)?;
        let view = self.ledger.view()?;
        let origin = view.state().ledger_key().name();
        tracing::info!(origin, entries = view.size(), "opened the ledger");
        Ok(())
    }

    /// Serves the checkpoint that was stored, if it is the newest.
    pub(crate) fn show_kept(&self) {
        let show = || {
            let path = self.log.vkey_file.as_ref().context("there is no public key")?;
            let vkey = host::read_text(path).map_err(anyhow::Error::from);
            let vkey = vkey.and_then(|vkey| Ok(text::word(&vkey).parse()?));
            let vkey = vkey.with_context(|| format!("cannot read {}", path.display()))?;
            anyhow::Ok(self.ledger.show_kept(&vkey)?)
        };
        tracing::info!("the console is locked; give it its passphrase with `sigledger unlock`");
        if let Err(error) = show() {
            tracing::warn!("checkpoints and heartbeats wait for the unlock too ({error:#})");
        }
        if let Err(error) = self.ledger.check_not_rolled_back() {
            guard::report(self, &error);
        }
    }
}

pub(crate) fn routes() -> Routes<Console> {
    Routes::new().routes(routes!(show_bootstrap_state)).routes(routes!(unlock))
}

/// Refuses, while the console is locked, every route that is not known to work without secrets.
pub(crate) fn gate(console: &Console, request: &Parts) -> Option<Response> {
    let route = request.extensions.get::<MatchedPath>()?;
    (console.is_locked() && !SERVED.contains(&route.as_str())).then(|| {
        match kit::wants_page(&request.headers) {
            true => (StatusCode::SERVICE_UNAVAILABLE, unlock_form()).into_response(),
            false => Refusal::from(Error::Locked).into_response(),
        }
    })
}

/// Unlocks the console, if this is its passphrase.
pub(crate) async fn attempt(console: Arc<Console>, passphrase: Passphrase) -> Answer<()> {
    let mut attempts = Arc::clone(&console.latch.attempts).lock_owned().await;
    if !console.is_locked() {
        return Err(Refusal::new(StatusCode::CONFLICT, "not_locked", "The console is not locked."));
    }
    if let Some(wait) = attempts.not_before.and_then(|at| at.checked_duration_since(Instant::now()))
    {
        let seconds = wait.as_secs() + 1;
        let detail = format!("Too many wrong passphrases. Try again in {seconds} s.");
        return Err(Refusal::too_many(sensor::RATE_LIMITED, detail, seconds));
    }
    // The lock moves into the task, so that a caller who hangs up is still counted, and cannot
    // start a second hash meanwhile.
    blocking(move || {
        let opened =
            console.seal.opened(&passphrase).map_err(|error| match error.is::<Wrong>() {
                true => attempts.count_wrong(),
                false => Refusal::internal(error),
            })?;
        let keys = keys::ledger_keys(&*console.store, &opened).map_err(Refusal::internal)?;
        console.unlock(&opened, keys).map_err(Refusal::internal)
    })
    .await
}

/// What the console waits for
#[utoipa::path(get, path = "/api/bootstrap/state", security(()),
    responses((status = 200, description = "The phase", body = BootstrapState)))]
async fn show_bootstrap_state(State(console): Shared) -> Answer<Json<BootstrapState>> {
    if console.is_locked() {
        return Ok(Json(BootstrapState { phase: BootstrapPhase::Unlock }));
    }
    let phase = if recovery::is_due(&console.access) {
        BootstrapPhase::AdminRecovery
    } else {
        BootstrapPhase::Login
    };
    Ok(Json(BootstrapState { phase }))
}

/// Unlock the console
#[utoipa::path(post, path = "/api/bootstrap/unlock", security(()), request_body = Unlock,
    responses((status = 200, description = "The phase after it", body = BootstrapState)))]
async fn unlock(State(console): Shared, Body(given): Body<Unlock>) -> Answer<Json<BootstrapState>> {
    attempt(Arc::clone(&console), Passphrase::typed(&Zeroizing::new(given.passphrase))).await?;
    show_bootstrap_state(State(console)).await
}

/// The page that asks for the passphrase.
pub(crate) fn unlock_form() -> Page {
    let field = Field::password("passphrase", "Passphrase", "off").causes(&["passphrase_wrong"]);
    Page::new("Unlock the console")
        .text("The console is locked. Until it has its passphrase, nothing is signed and nobody signs in.")
        .form("/unlock", [field], "Unlock")
}
