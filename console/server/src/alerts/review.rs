//! The services that list and acknowledge alerts.

use axum::http::StatusCode;
use sigledger_api::alert::{Alert, Finding};
use sigledger_api::fleet::Appended;
use sigledger_api::{Decision, Page, Paging};
use sigledger_core::access::AlertAcknowledged;
use sigledger_core::{Draft, Id};
use sigledger_runtime::callers::{Analyst, all_or_none};
use sigledger_runtime::http::{Answer, Refusal, page_by_id};
use sigledger_store::Proposal;

use super::conditions::{refresh, refresh_if_old};
use crate::alerts::context::AlertsContext;

/// The alerts that have not ended.
pub(crate) async fn open(context: &AlertsContext) -> Vec<Alert> {
    let book = context.alerts.book.lock().await;
    book.all().filter(|alert| alert.ended_at.is_none()).cloned().collect()
}

/// Returns every alert that is kept, in the order of their ids.
pub(crate) async fn all(context: &AlertsContext, _: &Analyst) -> Answer<Vec<Alert>> {
    refresh_if_old(context).await?;
    Ok(context.alerts.book.lock().await.all().cloned().collect())
}

/// Acknowledges these alerts. Either all are acknowledged or none is.
pub(crate) async fn acknowledge(
    context: &AlertsContext,
    caller: &Analyst,
    ids: &[Id],
    decision: &Decision,
) -> Answer<Appended> {
    refresh(context).await?;
    let alerts = all(context, caller).await?;
    let draft = |id: &Id| {
        let alert =
            alerts.binary_search_by(|alert| alert.id.cmp(id)).ok().and_then(|at| alerts.get(at));
        let alert = alert.ok_or_else(|| Refusal::not_found(format!("There is no alert {id}.")))?;
        if let Some(index) = alert.acknowledged {
            let detail = format!(
                "The alert “{}” was already acknowledged in entry {index}. Nothing was changed.",
                alert.finding.detail
            );
            return Err(Refusal::new(StatusCode::CONFLICT, "alert_acknowledged", detail));
        }
        let Finding { code, subject: about, .. } = alert.finding.clone();
        let code = code.parse().map_err(Refusal::internal)?;
        let event = AlertAcknowledged { code, about, reason: decision.reason.clone() };
        Ok(Draft::new(caller.actor(), id, event))
    };
    let appended = caller.append_many(decision, |_, _| {
        let drafts = all_or_none(ids.iter().map(draft))?;
        Ok(drafts.into_iter().fold(Proposal::default(), Proposal::draft))
    });
    appended.await
}

/// Returns one page of the alerts that need attention, or with `with_past` of all that are kept.
pub(crate) async fn page(
    context: &AlertsContext,
    _: &Analyst,
    with_past: bool,
    paging: &Paging,
) -> Answer<Page<Alert>> {
    refresh(context).await?;
    let book = context.alerts.book.lock().await;
    let alerts = book.all().filter(|alert| with_past || needs_attention(alert));
    page_by_id(alerts.map(|alert| (&alert.id, alert)), paging, |_, alert| alert.clone())
}

/// Whether an alert is still open, and nobody has acknowledged it.
pub(crate) fn needs_attention(alert: &Alert) -> bool {
    alert.ended_at.is_none() && alert.acknowledged.is_none()
}
