//! The vendor's key, the license, and what follows from the passing of time.

pub(crate) mod context;
pub(crate) mod pages;
pub(crate) mod routes;

use std::time::Duration;

use anyhow::{Context, Result};
use sigledger_api::alert::Finding;
use sigledger_core::json::Json;
use sigledger_core::license::{self, LicenseKeyPinned, LicenseLapsed, Phase};
use sigledger_core::{Actor, Draft, Id, PublicKey, State, Timestamp, text};
use sigledger_runtime::http::{Answer, Refusal, Routes};
use sigledger_runtime::incidents;
use sigledger_store::{Error, Ledger};
use utoipa_axum::routes;

use self::context::LicenseContext;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);

pub(crate) fn routes() -> Routes<LicenseContext> {
    Routes::new()
        .routes(routes!(self::routes::show_license, self::routes::import_license))
        .routes(routes!(self::routes::pin_vendor_key))
}

/// The key in `SIGLEDGER_VENDOR_KEY` when this program was built, as PEM or raw base64.
pub(crate) fn embedded_key() -> Result<Option<PublicKey>> {
    let key = option_env!("SIGLEDGER_VENDOR_KEY").filter(|key| !key.trim().is_empty());
    let read = |key: &str| text::word(key).parse().or_else(|_| PublicKey::from_pem(key));
    key.map(read).transpose().context("this program was built with a bad SIGLEDGER_VENDOR_KEY")
}

/// The signature is outside what is signed, and may have been wrapped on its way here.
pub(crate) fn unwrapped(mut bundle: Json) -> Json {
    if let Some(serde_json::Value::String(signature)) = bundle.0.get_mut("signature") {
        *signature = text::word(signature);
    }
    bundle
}

/// Puts the embedded key in the ledger, unless the ledger has a vendor key.
pub(crate) fn pin_embedded(ledger: &Ledger, key: PublicKey) -> Result<()> {
    if ledger.view()?.state().licensing().vendor_key().is_none() {
        let draft = Draft::new(Actor::Console, &key.id(), LicenseKeyPinned { key, embedded: true });
        ledger.submit(draft.into())?.wait()?;
    }
    Ok(())
}

/// Records that the license has entered its grace period or has expired, if it has. Whatever acts on
/// the phase calls this first, so that a clock set back cannot undo what anyone has been told.
pub(crate) async fn record_lapse(context: &LicenseContext) -> Answer<()> {
    let (view, now) = context.read()?;
    let licensing = view.state().licensing();
    let Some((terms, phase)) = licensing.terms().zip(licensing.unrecorded_lapse(now)) else {
        return Ok(());
    };
    match context
        .append(Draft::new(Actor::Console, &Id::from(&terms.license_id), LicenseLapsed { phase }))
        .await
    {
        // Another entry came first, and is dated no earlier.
        Ok(_) | Err(Error::Refused(_)) => Ok(()),
        // The alert that says so must still be raised.
        Err(Error::RolledBack { .. } | Error::ScrubFailed(_) | Error::GuardFailing(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Refuses a new sensor early, so that its token is not spent on a request that cannot succeed.
/// The rules decide again, and alone, when the certificate is logged.
pub(crate) async fn check_room(context: &LicenseContext) -> Answer<()> {
    record_lapse(context).await?;
    let (view, now) = context.read()?;
    if let Some(alert) = foreign_key(context, view.state()) {
        return Err(Refusal::forbidden("license_required", alert.detail));
    }
    Ok(license::check_enrollment(view.state(), now)?)
}

/// What an admin should know about the license.
pub(crate) fn alerts(context: &LicenseContext, state: &State, now: Timestamp) -> Vec<Finding> {
    let licensing = state.licensing();
    let Some(terms) = licensing.terms() else {
        let detail =
            "No sensor can enroll until a license is imported with `sigledger license import`.";
        let missing = licensing
            .vendor_key()
            .map(|key| incidents::about("license_key", &key.id(), "license_missing", detail));
        return missing.into_iter().chain(foreign_key(context, state)).collect();
    };
    let (until, grace) = (terms.valid_until, terms.grace_until);
    let expiring = format!("The license expires at {until}. Import its renewal.");
    let by_time = match terms.phase_at(now) {
        Phase::Expired => Some((
            "license_expired",
            format!(
                "The license's grace period ended at {grace}. New sensors cannot enroll; enrolled ones go on."
            ),
        )),
        Phase::Grace => Some((
            "license_in_grace",
            format!(
                "The license expired at {until}. Everything works until {grace}, and then new sensors cannot enroll."
            ),
        )),
        Phase::Valid if until.since(now) <= DAY * 7 => {
            Some(("license_expires_in_7_days", expiring))
        }
        Phase::Valid if until.since(now) <= DAY * 30 => {
            Some(("license_expires_in_30_days", expiring))
        }
        Phase::Valid => None,
    };
    let (used, allowed) = (state.fleet().enrolled(), terms.max_protected_nodes);
    let full = (used >= allowed).then(|| {
        ("license_full", format!("{used} sensors are enrolled, and the license allows {allowed}."))
    });
    let about =
        |(code, detail)| incidents::about("license", &Id::from(&terms.license_id), code, detail);
    by_time.into_iter().chain(full).map(about).chain(foreign_key(context, state)).collect()
}

/// A ledger whose vendor key an admin pinned, opened by a program that was built for another vendor.
fn foreign_key(context: &LicenseContext, state: &State) -> Option<Finding> {
    let (built, pinned) = (context.embedded_key?, state.licensing().vendor_key()?);
    (built != pinned).then(|| {
        let detail = format!("This program was built for the vendor key {}, and the ledger has another. New sensors cannot enroll.", built.id());
        incidents::about("license_key", &pinned.id(), "license_key_foreign", detail)
    })
}
