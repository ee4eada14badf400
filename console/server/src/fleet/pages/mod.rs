//! Sensors, the tokens that bring them, and the alerts about them.

pub(crate) mod cas;
pub(crate) mod list;
pub(crate) mod queue;
pub(crate) mod sensor;
pub(crate) mod tokens;
pub(crate) mod trust;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::alert::Severity;
use sigledger_api::fleet::{Liveness, SensorView};
use sigledger_core::access::Role;
use sigledger_core::fleet::{Label, Stage, Trust};
use sigledger_runtime::pages::kit::{Field, Page, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::context::FleetContext;

pub(crate) fn routes() -> Router<Arc<FleetContext>> {
    Router::new()
        .route("/fleet", get(list::show).post(list::act))
        .route("/fleet/add", get(tokens::ask).post(tokens::create))
        .route("/fleet/tokens", get(tokens::list))
        .route("/fleet/tokens/{token}", get(tokens::show))
        .route("/fleet/tokens/{token}/revoke", post(tokens::revoke))
        .route("/fleet/queue", get(queue::show).post(queue::decide_all))
        .merge(cas::routes())
        .route("/fleet/sensors/{sensor}", get(sensor::show))
        .route("/fleet/sensors/{sensor}/labels", post(sensor::label))
        .route("/fleet/sensors/{sensor}/decide", post(queue::decide))
        .route("/fleet/sensors/{sensor}/trust", get(trust::show))
}

/// Picks an enrolled sensor: from a list, or in a large fleet by its name.
pub(crate) fn sensor_field(visitor: &Visitor, none: &str) -> Field {
    const MAX_LISTED: u64 = 200;
    let fleet = visitor.view.state().fleet();
    let field = if fleet.enrolled() > MAX_LISTED {
        Field::line("sensor", "Sensor").hint("Its name or id.")
    } else {
        let enrolled = fleet.sensors().filter(|(_, it)| it.stage == Stage::Enrolled);
        let mut all: Vec<_> =
            enrolled.map(|(id, it)| (id.to_string(), format!("{} ({id})", it.name))).collect();
        all.sort_by_cached_key(|(_, label)| label.to_lowercase());
        Field::select("sensor", "Sensor", [(String::new(), none.to_owned())].into_iter().chain(all))
    };
    field.causes(&["not_found", "name_ambiguous"])
}

pub(crate) fn trust_badge(trust: Trust) -> Text {
    let (tone, words) = match trust {
        Trust::Trusted => (Tone::Good, "trusted"),
        Trust::RenewalRecommended => (Tone::Waiting, "renew soon"),
        Trust::RenewalDue => (Tone::Warning, "renewal due"),
        Trust::Expired => (Tone::Bad, "expired"),
        Trust::Quarantined => (Tone::Warning, "quarantined"),
        _ => (Tone::Bad, "revoked"),
    };
    Text::badge(tone, words)
}

/// Its trust, or how far a request has come.
pub(crate) fn standing_badge(stage: Stage, trust: Option<Trust>) -> Text {
    match (trust, stage) {
        (Some(trust), _) => trust_badge(trust),
        (_, Stage::Pending | Stage::Approved) => Text::badge(Tone::Waiting, stage),
        (_, Stage::Denied) => Text::badge(Tone::Bad, stage),
        _ => Text::badge(Tone::Neutral, stage),
    }
}

pub(crate) fn severity_badge(severity: Severity) -> Text {
    Text::badge(if severity == Severity::Warning { Tone::Warning } else { Tone::Bad }, severity)
}

fn liveness_badge(liveness: Liveness) -> Text {
    let tone = match liveness {
        Liveness::Online => Tone::Good,
        Liveness::Stale => Tone::Warning,
        _ => Tone::Neutral,
    };
    Text::badge(tone, liveness)
}

fn link(sensor: &SensorView) -> Text {
    Text::link(format!("/fleet/sensors/{}", sensor.id), &sensor.name)
}

fn labels<'a>(labels: impl IntoIterator<Item = &'a Label>) -> Text {
    let link = |label: &Label| Text::link(url("/fleet", &[("label", &label.to_string())]), label);
    Text::join(labels.into_iter().map(link), ", ")
}

/// The page of one of the section's tabs.
pub(crate) fn section(visitor: &Visitor, current: &str) -> Page {
    let waiting = match visitor.view.state().fleet().waiting() {
        0 => "Approval queue".to_owned(),
        count => format!("Approval queue ({count})"),
    };
    let tabs = [
        ("/fleet", "Sensors", Role::Viewer),
        ("/fleet/queue", &waiting, Role::Viewer),
        ("/fleet/tokens", "Tokens", Role::Viewer),
        ("/fleet/alerts", "Alerts", Role::Analyst),
        ("/fleet/add", "Add a sensor", Role::Operator),
    ];
    let tabs = tabs.into_iter().filter(|(.., role)| visitor.has(*role));
    visitor.page("Fleet").tabs(current, tabs.map(|(path, name, _)| (path, name)))
}
