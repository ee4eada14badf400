//! Whether a directory still vouches for its accounts, which every request by one of them checks.

use std::time::Duration;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use sigledger_core::access::ProviderKind;
use sigledger_core::{Id, State, Timestamp};

use crate::http::{Answer, Refusal};
use crate::runtime::Runtime;

/// How far the clock may step back before a recent sync stops counting as recent.
const CLOCK_STEP: Duration = Duration::from_secs(1);

/// A note about each directory.
#[derive(Default, Serialize, Deserialize)]
/// How the last sync with a directory ended. It is kept as a note.
pub struct LastSync {
    /// When a sync last succeeded.
    pub succeeded_at: Option<Timestamp>,
    /// Why the last sync failed, if it did.
    pub error: Option<String>,
    /// When it last answered with nobody in any group, if no sync has succeeded since.
    pub doubted_at: Option<Timestamp>,
}

/// How the last sync with this directory ended.
pub fn last_sync(runtime: &Runtime, id: &Id) -> Answer<LastSync> {
    Ok(runtime.notes.get(&format!("sync/{id}"))?.unwrap_or_default())
}

/// Refuses a directory's account if neither a sync nor its own sign-in has vouched for it within the
/// lease, or since the directory looked empty. Nothing is revoked: it works again after a good sync.
pub fn check_synced(runtime: &Runtime, state: &State, operator: &Id) -> Answer<()> {
    let (access, now) = (state.access(), runtime.ledger.now());
    let membership = access.operator(operator).and_then(|account| account.provider.as_ref());
    let Some(membership) = membership.filter(|membership| membership.kind == ProviderKind::Ldap)
    else {
        return Ok(());
    };
    let lease = access.active_provider(&membership.id)?.lease();
    // The password alone has the directory asked for its groups. What they add waits for the code too.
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

/// A time in the future is from a clock that was wrong, and does not count.
pub fn is_within(span: Duration, at: Timestamp, now: Timestamp) -> bool {
    (at - CLOCK_STEP..at + span).contains(&now)
}
