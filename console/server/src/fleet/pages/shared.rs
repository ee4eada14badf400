//! The tabs, badges, links and fields that several pages use to show sensors.

use sigledger_api::fleet::{Liveness, SensorView};
use sigledger_api::policy::SensorPolicy;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Label, Stage, Trust};
use sigledger_core::status::SensorPolicyStatus;
use sigledger_runtime::pages::kit::{Button, Field, Icon, Page, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::trust::is_admitted;

/// Starts a page of the Fleet section, with the tab at the path `current` selected.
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
    ];
    let tabs = tabs.into_iter().filter(|(.., role)| visitor.has(*role));
    visitor.page("Fleet").tabs(current, tabs.map(|(path, name, _)| (path, name)))
}

/// Returns the button that leads to the wizard, for those who may make tokens.
pub(super) fn add_button(visitor: &Visitor) -> Option<Button> {
    visitor
        .has(Role::Operator)
        .then(|| Button::primary("/fleet/add", "Add a sensor").icon(Icon::Add))
}

/// Returns a field for choosing an enrolled sensor. It is a list, or a text box if the fleet is
/// large.
pub(crate) fn sensor_field(visitor: &Visitor, none: &str) -> Field {
    const MAX_LISTED: u64 = 200;
    let fleet = visitor.view.state().fleet();
    let field = if fleet.enrolled() > MAX_LISTED {
        Field::line("sensor", "Sensor").hint("Its name or id.")
    } else {
        let enrolled = fleet.sensors().filter(|(_, sensor)| sensor.stage == Stage::Enrolled);
        let mut all: Vec<_> = enrolled
            .map(|(id, sensor)| (id.to_string(), format!("{} ({id})", sensor.name)))
            .collect();
        all.sort_by_cached_key(|(_, label)| label.to_lowercase());
        Field::select("sensor", "Sensor", [(String::new(), none.to_owned())].into_iter().chain(all))
    };
    field.causes(&["not_found", "name_ambiguous"])
}

pub(crate) fn trust_badge(trust: Trust) -> Text {
    let (tone, words) = trust_words(trust);
    Text::badge(tone, words)
}

pub(super) fn trust_words(trust: Trust) -> (Tone, &'static str) {
    match trust {
        Trust::Trusted => (Tone::Good, "trusted"),
        Trust::RenewalRecommended => (Tone::Waiting, "renew soon"),
        Trust::RenewalDue => (Tone::Warning, "renewal due"),
        Trust::Expired => (Tone::Bad, "expired"),
        Trust::Quarantined => (Tone::Warning, "quarantined"),
        _ => (Tone::Bad, "revoked"),
    }
}

/// Says that a sensor has yet to report the mode that it was set to, if that is so.
pub(crate) fn mode_lag(policy: &SensorPolicy) -> Text {
    if policy.mode == policy.applied_mode {
        return Text::default();
    }
    let reported = format!(" It is still {}.", policy.applied_mode.in_words());
    Text::badge(Tone::Waiting, "not confirmed yet") + Text::muted(reported)
}

/// Returns a badge with the sensor's trust, or with its stage if it has no certificate yet.
pub(crate) fn status_badge(stage: Stage, trust: Option<Trust>) -> Text {
    match (trust, stage) {
        (Some(trust), _) => trust_badge(trust),
        (_, Stage::Pending) => Text::badge(Tone::Waiting, "needs approval"),
        (_, Stage::Approved) => Text::badge(Tone::Waiting, stage),
        (_, Stage::Merged) => Text::badge(Tone::Neutral, "re-enrolled"),
        (_, Stage::Denied) => Text::badge(Tone::Bad, stage),
        _ => Text::badge(Tone::Neutral, stage),
    }
}

pub(super) fn liveness_badge(liveness: Liveness) -> Text {
    let tone = match liveness {
        Liveness::Online => Tone::Good,
        Liveness::Stale => Tone::Warning,
        _ => Tone::Neutral,
    };
    Text::badge(tone, liveness)
}

/// Returns a link to a token. One without a name is told apart by the start of its id.
pub(super) fn token_link(visitor: &Visitor, id: &Id) -> Text {
    let path = format!("/fleet/tokens/{id}");
    match visitor.view.state().fleet().token(id).map(|token| &token.terms.name) {
        Some(Some(name)) => Text::link(path, name),
        Some(None) => Text::link(path, format_args!("Unnamed ({:.8})", id.as_str())),
        None => Text::code(id),
    }
}

/// Returns the path of a sensor's page.
pub(super) fn path_of(id: &Id) -> String {
    format!("/fleet/sensors/{id}")
}

/// Returns a link to a sensor, behind an icon that is green while the sensor is online.
pub(super) fn link(sensor: &SensorView) -> Text {
    let is_up = is_admitted(sensor) && sensor.liveness == Some(Liveness::Online);
    Text::icon(if is_up { Tone::Good } else { Tone::Neutral }, Icon::Sensor)
        + Text::link(path_of(&sensor.id), &sensor.name)
}

pub(super) fn labels<'a>(labels: impl IntoIterator<Item = &'a Label>) -> Text {
    let link =
        |label: &Label| Text::chip_link(url("/fleet", &[("label", &label.to_string())]), label);
    Text::join(labels.into_iter().map(link), " ")
}

/// The tone in which a sensor's policy status is shown.
pub(crate) fn policy_tone(status: SensorPolicyStatus) -> Tone {
    match status {
        SensorPolicyStatus::Applied => Tone::Good,
        SensorPolicyStatus::Pending => Tone::Waiting,
        SensorPolicyStatus::Degraded | SensorPolicyStatus::Unassigned => Tone::Warning,
        SensorPolicyStatus::Compromised
        | SensorPolicyStatus::Rejected
        | SensorPolicyStatus::None => Tone::Bad,
    }
}
