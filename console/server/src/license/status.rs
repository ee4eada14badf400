//! The state of the license, and what it allows as time passes.

use sigledger_api::license::LicenseStatus;
use sigledger_core::license::{self, LicenseLapsed};
use sigledger_core::{Actor, Draft, Id};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::Error;

use super::context::LicenseContext;
use super::findings::{alerts, clock_alert, foreign_key};

/// The license status, its terms, how much of it is used, and the alerts about it.
pub(crate) async fn status(context: &LicenseContext, _: &Viewer) -> Answer<LicenseStatus> {
    record_lapse(context).await?;
    let (view, now) = context.read()?;
    let (state, licensing) = (view.state(), view.state().licensing());
    let (vendor_key, terms) = (licensing.vendor_key(), licensing.terms());
    Ok(LicenseStatus {
        status: licensing.status(now),
        console_id: state.origin().to_owned(),
        vendor_key,
        nodes_used: state.fleet().enrolled(),
        nodes_allowed: vendor_key.map(|_| terms.map_or(0, |terms| terms.max_protected_nodes)),
        license: terms.cloned(),
        alerts: alerts(context, state, now)
            .into_iter()
            .chain(clock_alert(context, state))
            .collect(),
    })
}

/// Records that the license has entered its grace period or has expired, if the ledger does not say
/// so yet. All code that acts on the license's phase calls this first, so that setting the clock
/// back cannot undo a lapse that has been reported.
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
        // A refusal means that another entry, dated no earlier, came first.
        Ok(_) | Err(Error::Refused(_)) => Ok(()),
        // The ledger takes no entries now, and the caller must still be able to raise the alert
        // about that.
        Err(Error::RolledBack { .. } | Error::ScrubFailed(_) | Error::GuardFailing(_)) => Ok(()),
        Err(error) => Err(error.into()),
    }
}

/// Refuses a new sensor early if the license has no room for it, so that its token is not spent on
/// a request that cannot succeed. The ledger's rules make the real decision when the certificate is
/// logged.
pub(crate) async fn check_room(context: &LicenseContext) -> Answer<()> {
    record_lapse(context).await?;
    let (view, now) = context.read()?;
    if let Some(alert) = foreign_key(context, view.state()) {
        return Err(Refusal::forbidden("license_required", alert.detail));
    }
    Ok(license::check_enrollment(view.state(), now)?)
}
