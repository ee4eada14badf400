//! A console that waits for its passphrase: what it still serves, and how it is unlocked.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use axum::Json;
use axum::extract::{MatchedPath, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use sigledger_api::bootstrap::{self, BootstrapPhase, BootstrapState, Unlock};
use sigledger_api::{host, sensor};
use sigledger_core::text;
use sigledger_runtime::guard;
use sigledger_runtime::http::{Answer, Body, Refusal, Routes, blocking};
use sigledger_runtime::pages::kit;
use sigledger_runtime::passphrase::{Passphrase, Wrong};
use sigledger_runtime::seal::Seal;
use sigledger_store::{Error, Keys};
use tokio::sync::Mutex;
use utoipa_axum::routes;
use zeroize::Zeroizing;

use super::state::{Console, Shared};
use super::{run, unlock_page};
use crate::access::{leftovers, recovery};
use crate::license;
use crate::log::{backup, keys};

/// The routes that need no secret. The last four are how a sensor checks what a heartbeat tells it.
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
/// After this many wrong passphrases, each brings a wait that doubles, up to the longest.
const FREE_ATTEMPTS: u32 = 3;
const LONGEST_WAIT: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct Latch {
    /// Held while a passphrase is hashed, so that one is hashed at a time.
    attempts: Arc<Mutex<Attempts>>,
}

#[derive(Default)]
struct Attempts {
    wrong: u32,
    not_before: Option<Instant>,
}

impl Console {
    /// `keys` came out of `opened`, which shows that it is this store's seal.
    pub(crate) fn unlock(&self, opened: &Seal, keys: Keys) -> Result<()> {
        self.credentials.unlock(opened)?;
        self.seal.unlock(opened)?;
        // A backup reports the failure, if there still is one by then.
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
        // The follower says why not, and goes on trying.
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

    /// Serves the checkpoint that was kept, if it is the newest.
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
            true => unlock_page::form().refused(Error::Locked.into()).into_response(),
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
    // The guard goes along, so that a caller who hangs up is still counted, and starts no second hash.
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

impl Attempts {
    fn count_wrong(&mut self) -> Refusal {
        self.wrong = self.wrong.saturating_add(1);
        let wait = |over| Duration::from_secs(2_u64.saturating_pow(over)).min(LONGEST_WAIT);
        self.not_before =
            self.wrong.checked_sub(FREE_ATTEMPTS).map(|over| Instant::now() + wait(over));
        tracing::warn!(attempts = self.wrong, "someone gave a wrong passphrase");
        Refusal::forbidden("passphrase_wrong", "The passphrase is wrong.")
    }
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
