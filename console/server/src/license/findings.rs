//! The alerts about the license, the vendor key and the clock that the license is judged by.

use std::time::Duration;

use sigledger_api::alert::Finding;
use sigledger_core::license::Phase;
use sigledger_core::{Id, State, Subject, Timestamp};
use sigledger_runtime::{Runtime, incidents};

use super::context::LicenseContext;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
/// How far the clock may be behind the ledger without an alert. Time services step a clock by less
/// than this, and the ledger simply waits for it to catch up.
const CLOCK_TOLERANCE: Duration = Duration::from_secs(60);

/// The alerts about the license: it is missing, full, expiring or expired, or its vendor key is
/// foreign.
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

/// The alert for a ledger whose vendor key differs from the one that this program was built with.
pub(super) fn foreign_key(context: &LicenseContext, state: &State) -> Option<Finding> {
    let (built, pinned) = (context.embedded_key?, state.licensing().vendor_key()?);
    (built != pinned).then(|| {
        let detail = format!("This program was built for the vendor key {}, and the ledger has another. New sensors cannot enroll.", built.id());
        incidents::about("license_key", &pinned.id(), "license_key_foreign", detail)
    })
}

/// The alert for a clock that is behind the last entry, which stops the ledger's time.
pub(crate) fn clock_alert(runtime: &Runtime, state: &State) -> Option<Finding> {
    let last = state.at();
    (last.since(runtime.ledger.now()) > CLOCK_TOLERANCE).then(|| Finding {
        code: "clock_behind".to_owned(),
        subject: Subject::ledger(),
        detail: format!(
            "The clock is behind the last entry, of {last}, and the ledger's time stands still there. \
             Set the clock right. If it is right now and ran ahead before, run `sigledger clock correct`."
        ),
    })
}
