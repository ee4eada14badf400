//! A sensor's page: the heading that its tabs share, and the Summary tab.

use axum::extract::State;
use sigledger_api::fleet::SensorView;
use sigledger_api::policy::SensorPolicy;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Auth, Certificate, Stage, Trust};
use sigledger_core::policy::{Assignment, Mode};
use sigledger_core::status::SensorPolicyStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{Action, Block, Button, Icon, Page, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;

use super::actions::{self, QUARANTINE, RELEASE, RENEW, REVOKE, mode_words};
use super::shared::{labels, liveness_badge, mode_lag, path_of, policy_tone, status_badge};
use super::{request, trust};
use crate::fleet::context::Shared;
use crate::fleet::sensors;

pub(crate) async fn show(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<String>,
) -> Answer<Page> {
    let sensor = sensors::find(&context, &visitor.caller, &id)?;
    let answer = match sensor.status {
        Stage::Pending => request::card(&visitor, &sensor),
        _ => trust::verdict(&visitor, &sensor),
    };
    let halted = (sensor.halted.as_ref())
        .map(|why| Block::notice(Tone::Bad, format!("It has stopped accepting changes: {why}")));
    let cards = [
        Some(machine(&visitor, &sensor)),
        (sensor.status == Stage::Enrolled).then(|| running(&visitor, &sensor)),
        Some(identity(&visitor, &sensor)),
        sensor.certificate.as_ref().map(|held| certificate(&visitor, &sensor, held)),
    ];
    Ok(frame(&visitor, &sensor, "")
        .with(answer)
        .with_all(halted)
        .with(Block::Columns(cards.into_iter().flatten().collect()))
        .with_all(trust::grounds(&visitor, &sensor)?))
}

/// Starts a sensor's page, with the heading, actions and tabs that Summary and History share.
pub(super) fn frame(visitor: &Visitor, sensor: &SensorView, tab: &str) -> Page {
    let path = path_of(&sensor.id);
    let lead = [
        Some(status_badge(sensor.status, sensor.trust)),
        sensor.liveness.map(liveness_badge),
        Some(labels(&sensor.labels)),
    ];
    let can_request = visitor.has(Role::Operator) && trust::is_admitted(sensor);
    let request = can_request.then(|| {
        let path = url("/commands/new", &[("sensor", sensor.id.as_str())]);
        Action::from(Button::primary(path, "Request a command").icon(Icon::Command))
    });
    let dialogs = [
        QUARANTINE.dialog(visitor, sensor),
        RELEASE.dialog(visitor, sensor).map(|dialog| dialog.primary()),
        actions::reenroll(visitor, sensor),
        REVOKE.dialog(visitor, sensor),
    ];
    let tabs = [(path.clone(), "Summary"), (format!("{path}/history"), "History")];
    let page = visitor.page(&sensor.name).under("/fleet", "Fleet").live();
    page.lead(Text::join(lead.into_iter().flatten(), " "))
        .actions(request.into_iter().chain(dialogs.into_iter().flatten().map(Action::from)))
        .tabs(&format!("{path}{tab}"), tabs)
}

/// Returns a link to the sensor's assigned policy, with a status badge unless the sensor has
/// applied it.
pub(crate) fn policy(policy: &SensorPolicy) -> Option<Text> {
    match policy.status {
        SensorPolicyStatus::None => return None,
        SensorPolicyStatus::Applied => return policy.assigned.as_ref().map(assignment),
        _ => {}
    }
    let assigned = policy.assigned.iter().map(assignment);
    Some(Text::join(assigned.chain([Text::badge(policy_tone(policy.status), policy.status)]), " "))
}

fn assignment(assigned: &Assignment) -> Text {
    Text::link(
        format!("/policies/{}", assigned.policy),
        format_args!("{} v{}", assigned.policy, assigned.version),
    )
}

fn machine(visitor: &Visitor, sensor: &SensorView) -> Block {
    let skew = sensor.skew_seconds.filter(|skew| skew.abs() > 1).map(sigledger_host::describe_skew);
    let reported = |value: Option<&_>| Some(Text::or(value.map(Text::plain), "not reported"));
    let facts = [
        ("Address", sensor.address.as_ref().map(Text::plain)),
        ("System", reported(sensor.system.as_ref())),
        ("Sensor version", reported(sensor.version.as_ref())),
        ("Last seen", sensor.last_seen.map(Text::ago)),
        ("Clock", skew.map(|skew| Text::plain(skew) + " the console's")),
        ("Owner", sensor.owner.as_ref().map(|id| named(visitor, "operator", id))),
        (
            "Labels",
            Some(Text::or((!sensor.labels.is_empty()).then(|| labels(&sensor.labels)), "none")),
        ),
    ];
    let relabel = actions::relabel(visitor, sensor).map(Block::from);
    Block::card("Machine", [Block::known(facts)].into_iter().chain(relabel))
}

fn identity(visitor: &Visitor, sensor: &SensorView) -> Block {
    let auth = if sensor.auth == Auth::Certificate { "its certificate" } else { "access tokens" };
    let facts = [
        ("ID", Some(Text::code(&sensor.id))),
        ("Fingerprint", Some(Text::code(sensor.fingerprint))),
        (
            if sensor.identity.is_some() { "Asked to re-enroll" } else { "Asked to enroll" },
            Some(sensor.requested_at.into()),
        ),
        ("Token", sensor.token.as_ref().map(|id| named(visitor, "token", id))),
        ("Re-enrolls", sensor.merge_into.as_ref().map(|id| named(visitor, "sensor", id))),
        ("Connects with", (sensor.status == Stage::Enrolled).then(|| auth.into())),
    ];
    Block::card("Identity", [Block::known(facts)])
}

fn running(visitor: &Visitor, sensor: &SensorView) -> Block {
    let SensorView { id, policy: state, approvers, .. } = sensor;
    let approval = match approvers.keys.len() as u64 {
        _ if approvers.operator_only => {
            Text::badge(Tone::Warning, "any operator, with no approver")
        }
        0 => Text::muted("nobody yet: the machine has pinned no approver"),
        keys => Text::plain(format_args!("{} of {}", approvers.quorum, counted(keys, "approver"))),
    };
    let facts = [
        ("Policy", Some(Text::or(policy(state), "none"))),
        (
            "Still runs",
            state.applied.as_ref().filter(|_| state.applied != state.assigned).map(assignment),
        ),
        ("Refused because", state.rejected.as_ref().map(Text::plain)),
        ("Reload output", sensor.reload_output.as_ref().map(Text::code)),
        ("Enforcement", Some(Text::plain(mode_words(state.mode).0).then(mode_lag(state)))),
        ("Commands approved by", Some(approval)),
        ("Self-approval", approvers.self_approval.then(|| Text::badge(Tone::Warning, "allowed"))),
    ];
    let stranded = (state.assigned.is_none() && state.mode != Mode::Observe).then(|| {
        let text =
            "No policy is assigned to this sensor now. It keeps its mode until you change that.";
        Block::notice(Tone::Warning, text)
    });
    let commands = Button::new(url("/commands", &[("sensor", id.as_str())]), "View commands");
    let buttons = actions::enforcement(visitor, sensor)
        .map(Action::from)
        .into_iter()
        .chain([commands.into()]);
    let blocks = stranded.into_iter().chain([Block::known(facts), Block::actions(buttons)]);
    Block::card("Policy and commands", blocks)
}

fn certificate(visitor: &Visitor, sensor: &SensorView, issued: &Certificate) -> Block {
    let end = match (&sensor.expired_because, sensor.trust) {
        (_, Some(Trust::TrustRevoked)) => {
            ("Expires", "It no longer counts, because the sensor was revoked.".into())
        }
        (Some(cause), _) => ("Expired", format!("Early, because {cause}.").into()),
        _ if issued.not_after <= visitor.now() => ("Expired", Text::time(issued.not_after)),
        _ => ("Expires", Text::time(issued.not_after)),
    };
    let renewal = match &sensor.next_certificate {
        _ if sensor.status != Stage::Enrolled => None,
        Some(next) => Some(Text::plain("Issued, and not in use yet: ") + Text::code(&next.serial)),
        None => sensor.renewal_requested.then(|| Text::badge(Tone::Waiting, "requested")),
    };
    let facts = Block::known([
        ("Valid from", sensor.expired_because.is_none().then(|| Text::time(issued.not_before))),
        (end.0, Some(end.1)),
        ("Renewal", renewal),
        ("Serial", Some(Text::code(&issued.serial))),
        ("Fingerprint", Some(Text::code(issued.fingerprint))),
        ("CA", Some(Text::link("/settings/keys", &issued.issuer))),
    ]);
    Block::card(
        "Certificate",
        [facts].into_iter().chain(RENEW.dialog(visitor, sensor).map(Block::from)),
    )
}
