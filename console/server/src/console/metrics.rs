//! Prometheus metrics. No label names a sensor, so the number of series does not grow with the
//! fleet.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::registry::Registry;
use sigledger_core::access::{ApiKey, Role};
use sigledger_core::{Actor, Timestamp};
use sigledger_runtime::callers::AnyKey;
use sigledger_runtime::http::{Answer, Code, Refusal, Routes};
use utoipa_axum::routes;

use super::state::{Console, Shared};
use crate::alerts::review;
use crate::overview::summary;

type Labels = Vec<(&'static str, String)>;

pub(crate) fn routes() -> Routes<Console> {
    Routes::new().routes(routes!(scrape))
}

pub(crate) fn count(console: &Console, listener: &'static str, response: &Response) {
    let code = response.extensions().get().map_or("ok", |Code(code)| code);
    console.requests.get_or_create(&[("listener", listener), ("code", code)]).inc();
}

/// Metrics for Prometheus
///
/// An API key that is limited to the metrics may call this too.
#[utoipa::path(get, path = "/metrics", operation_id = "show_metrics", security(("api_key" = ["viewer"])),
    responses((status = 200, description = "OpenMetrics text", body = String, content_type = "application/openmetrics-text")))]
async fn scrape(State(console): Shared, caller: AnyKey) -> Answer<Response> {
    let (view, now) = console.read()?;
    let state = view.state();
    let key =
        if let Actor::ApiKey(id) = caller.actor() { state.access().api_key(&id) } else { None };
    if !key.is_some_and(ApiKey::is_for_metrics) {
        caller.principal.require(Role::Viewer)?;
    }
    let open = review::open(&console.alerts).await;
    let summary = summary::summarize(&console.alerts, state, &open, now);
    let seconds = |at: Timestamp| at.millis() / 1000;
    let ca = state.fleet().active_ca().map_or(0, |(_, ca)| seconds(ca.root.certificate.not_after));

    let mut registry = Registry::with_prefix("sigledger");
    let (requests, append_seconds) = (&console.requests, &console.append_seconds);
    registry.register("requests", "Requests, by the code of their answer", requests.clone());
    registry.register("append_seconds", "From a proposal to its receipt", append_seconds.clone());
    for (name, help, value) in [
        ("healthy", "Whether the console can append", console.check_ready().is_ok().into()),
        ("ledger_entries", "The size of the ledger", view.size()),
        ("last_entry_timestamp_seconds", "The time of the last entry", seconds(state.at())),
        (
            "last_scrub_timestamp_seconds",
            "When a scrub last ended",
            console.last_scrub.at().map_or(0, seconds),
        ),
        ("ca_expiry_timestamp_seconds", "When the active CA expires", ca),
        ("pending_requests", "Requests to enroll that wait for an operator", summary.pending),
        ("waiting_proposals", "Proposals that wait for signatures", summary.waiting_proposals),
        ("live_channels", "Open WebSockets", console.fleet.channels.count()),
        ("trust_score", "The fleet's trust score, from 0 to 100", summary.score.into()),
    ] {
        registry.register(name, help, ConstGauge::new(value.cast_signed()));
    }
    for (name, help, is_acknowledged) in [
        ("alerts", "Alerts that hold and are not acknowledged", false),
        ("acknowledged_alerts", "Alerts that are acknowledged and still hold", true),
    ] {
        let alike = open.iter().filter(|alert| alert.acknowledged.is_some() == is_acknowledged);
        registry.register(name, help, gauges("code", alike.map(|alert| (&alert.finding.code, 1))));
    }
    registry.register("sensors", "Sensors, by trust state", gauges("trust", summary.trust));
    let by_liveness = gauges("liveness", summary.liveness);
    registry.register("sensor_liveness", "Enrolled sensors, by liveness", by_liveness);

    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, &registry).map_err(Refusal::internal)?;
    let kind = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    Ok(([(header::CONTENT_TYPE, kind)], text).into_response())
}

fn gauges(
    label: &'static str,
    counts: impl IntoIterator<Item = (impl ToString, u64)>,
) -> Family<Labels, Gauge> {
    let family = Family::<Labels, Gauge>::default();
    for (value, count) in counts {
        family.get_or_create(&vec![(label, value.to_string())]).inc_by(count.cast_signed());
    }
    family
}
