//! Checks that an LDAP directory still vouches for an account. Every request from a directory's
//! account makes this check.

use std::time::Duration;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_core::access::ProviderKind;
use sigledger_core::{Id, State, Timestamp};

use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

/// How far the clock may step back before a recent sync stops counting as recent.
const CLOCK_STEP: Duration = Duration::from_secs(1);

/// The result of the last sync with a directory. It is stored as a note.
#[derive(Default, Serialize, Deserialize)]
pub struct LastSync {
    /// When a sync last succeeded.
    pub succeeded_at: Option<Timestamp>,
    /// Why the last sync failed, if it did.
    pub error: Option<String>,
    /// When the directory last answered with nobody in any group, if no sync has succeeded since.
    pub doubted_at: Option<Timestamp>,
}

/// Reads the result of the last sync with this directory.
pub fn last_sync(runtime: &Runtime, id: &Id) -> Answer<LastSync> {
    Ok(runtime.notes.get(&format!("sync/{id}"))?.unwrap_or_default())
}

/// Refuses a directory's account unless a sync or the account's own sign-in has vouched for it
/// within the lease, and after the directory last looked empty. Nothing is revoked: the account
/// works again after a successful sync.
pub fn check_synced(runtime: &Runtime, state: &State, operator: &Id) -> Answer<()> {
    let (access, now) = (state.access(), runtime.ledger.now());
    let membership = access.operator(operator).and_then(|account| account.provider.as_ref());
    let Some(membership) = membership.filter(|membership| membership.kind == ProviderKind::Ldap)
    else {
        return Ok(());
    };
    let lease = access.active_provider(&membership.id)?.lease();
    // A membership has no lease until its holder has finished signing in. The directory is asked
    // for groups as soon as the password is given, but the access that they add must wait for the
    // one-time code.
    if membership.lease.is_none() {
        let detail = "This account has access again once its holder has signed in.";
        return Err(Refusal::unauthorized("sign_in_required", detail));
    }
    let LastSync { succeeded_at, doubted_at, .. } = last_sync(runtime, &membership.id)?;
    let signed_in = membership.lease.filter(|_| membership.is_leased(now.max(state.at())));
    let is_vouched = match doubted_at {
        Some(doubted_at) => signed_in.is_some_and(|(at, _)| at > doubted_at),
        None => signed_in.is_some() || succeeded_at.is_some_and(|at| is_within(lease, at, now)),
    };
    if is_vouched {
        return Ok(());
    }
    let detail = "This account's directory does not vouch for it at present. Tell an admin.";
    Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "directory_unavailable", detail))
}

/// Whether `at` is within `span` before `now`. A time in the future came from a wrong clock, and
/// does not count.
pub fn is_within(span: Duration, at: Timestamp, now: Timestamp) -> bool {
    (at - CLOCK_STEP..at + span).contains(&now)
}
