//! `sigledger license status`: prints the license and how much of it is used.

use anyhow::Result;
use sigledger_api::license::LicenseStatus;

use crate::output;
use crate::session::Session;

pub(super) const LICENSE: &str = "/api/v1/license";

pub(super) fn show(session: &Session) -> Result<()> {
    let status: LicenseStatus = session.client.get(LICENSE, &())?;
    if session.json {
        return output::json(&status);
    }
    let allowed =
        status.nodes_allowed.map_or("no limit".to_owned(), |allowed| format!("{allowed} allowed"));
    let terms = status.license.as_ref();
    output::fields([
        ("status", Some(status.status.to_string())),
        ("plan", terms.map(|terms| terms.plan.clone())),
        ("nodes", Some(format!("{} used, {allowed}", status.nodes_used))),
        (
            "valid",
            terms.map(|terms| {
                format!("{} to {}", output::time(terms.valid_from), output::time(terms.valid_until))
            }),
        ),
        ("grace until", terms.map(|terms| output::time(terms.grace_until))),
        ("roles", terms.and_then(|terms| Some(terms.allowed_roles.as_ref()?.join(", ")))),
        ("support", terms.and_then(|terms| terms.support_tier.clone())),
        ("license", terms.map(|terms| terms.license_id.to_string())),
        (
            "customer",
            terms.map(|terms| format!("{}, workspace {}", terms.customer_id, terms.workspace_id)),
        ),
        ("console id", Some(status.console_id)),
        ("vendor key", status.vendor_key.map(|key| key.fingerprint().to_string())),
    ])?;
    for alert in status.alerts {
        output::remark(format!("warning: {}", alert.detail));
    }
    Ok(())
}
