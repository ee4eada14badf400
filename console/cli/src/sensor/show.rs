//! `sigledger sensor show`: prints sensors and their histories.

use anyhow::Result;
use serde::Serialize;
use sigledger_api::fleet::SensorView;
use sigledger_api::log::{Found, Search};
use sigledger_core::fleet::Certificate;
use sigledger_core::policy::Assignment;
use sigledger_host as host;

use super::list::{mode, policy_status};
use super::lookup::SENSORS;
use super::queue;
use crate::log::{Rows, search};
use crate::output::{self, joined, time};
use crate::session::Session;
use crate::several::one_by_one;
use crate::values::{self, Target};

#[derive(Serialize)]
struct Shown {
    #[serde(flatten)]
    sensor: SensorView,
    history: Vec<Found>,
}

pub(super) fn show(session: &Session, sensors: &[Target]) -> Result<()> {
    one_by_one(sensors, |sensor| {
        if !session.json && sensors.first() != Some(sensor) {
            output::line("")?;
        }
        show_one(session, sensor)
    })
}

fn show_one(session: &Session, given: &Target) -> Result<()> {
    let sensor: SensorView = session.client.get(&given.path(SENSORS, ""), &())?;
    let mut history = Vec::new();
    // A name also finds the machine's other identities. One with a comma would be read as a list.
    let given = given.to_string();
    let name =
        if given.contains(',') { sensor.id.as_str() } else { values::bare(&given, "sensor") };
    let subjects = format!("sensor:{},sensor:{name}", sensor.id);
    let about = Search { subject: Some(subjects), ..Search::default() };
    search(session, about, |page| {
        history.extend(page);
        Ok(())
    })?;
    if session.json {
        return output::json(&Shown { sensor, history });
    }
    let describe = |c: Certificate| {
        format!("{}, from CA {}, until {}", c.fingerprint, c.issuer, time(c.not_after))
    };
    let clock = |skew| match skew {
        0 => "agrees with the console's".to_owned(),
        _ => format!("{} the console's", host::describe_skew(skew)),
    };
    let generation = sensor.renewal_generation;
    let renewal = if sensor.renewal_requested { "requested" } else { "done" };
    let token = queue::token(&sensor);
    let [conflicts, merge_into, owner, assigned, applied] = session.with_names(|names| {
        let pack = |Assignment { policy, version, target, index, .. }: &Assignment| {
            let target = names.subject(&target.to_string());
            format!("version {version} of {policy}, for {target} (entry {index})")
        };
        [
            queue::conflicts(&sensor, names),
            sensor.merge_into.as_ref().map(|id| names.with_id("sensor", id)),
            sensor.owner.as_ref().map(|id| names.of("operator", id)),
            sensor.policy.assigned.as_ref().map(pack),
            sensor.policy.applied.as_ref().map(pack),
        ]
    });
    // These fields apply only to an enrolled sensor. A request has no live channel and no way to
    // authenticate yet.
    let once_enrolled = |text: String| sensor.liveness.map(|_| text);
    let approvers = &sensor.approvers;
    let pinned = session.with_names(|names| {
        joined(approvers.keys.iter().map(|key| names.with_id("approver", &key.id())))
    });
    output::fields([
        ("Name", Some(sensor.name.to_string())),
        ("Id", Some(sensor.id.to_string())),
        ("Status", Some(sensor.status.to_string())),
        ("Trust", sensor.trust.map(|trust| trust.to_string())),
        ("Expired because", sensor.expired_because),
        ("Liveness", sensor.liveness.map(|liveness| liveness.to_string())),
        ("Reason", sensor.reason.map(|reason| reason.to_string())),
        ("Halted", sensor.halted.map(|why| why.to_string())),
        ("Conflicts", conflicts),
        ("Merge into", merge_into),
        ("Fingerprint", Some(sensor.fingerprint.to_string())),
        ("Identity", sensor.identity.map(|key| format!("{key}, which took this record over"))),
        ("Address", sensor.address),
        ("System", sensor.system.map(|system| system.to_string())),
        ("Version", sensor.version.map(|version| version.to_string())),
        ("Token", Some(token)),
        ("Owner", owner),
        ("Requested", Some(time(sensor.requested_at))),
        ("Last seen", sensor.last_seen.map(time)),
        ("Live channel", once_enrolled(if sensor.connected { "open" } else { "closed" }.into())),
        ("Clock", sensor.skew_seconds.map(clock)),
        ("Auth", once_enrolled(sensor.auth.to_string())),
        ("Certificate", sensor.certificate.map(describe)),
        ("Next certificate", sensor.next_certificate.map(describe)),
        ("Renewal", (generation > 0).then(|| format!("{renewal} (generation {generation})"))),
        ("Labels", joined(&sensor.labels)),
        ("Policy", Some(policy_status(&sensor.policy))),
        ("Assigned", assigned),
        ("Applied", applied),
        ("Rejected", sensor.policy.rejected.as_ref().map(ToString::to_string)),
        ("Reload output", sensor.reload_output.as_ref().map(ToString::to_string)),
        ("Mode", Some(mode(&sensor.policy))),
        ("Approvers", Some(pinned.unwrap_or("none".into()))),
        ("Quorum", Some(format!("{} of {}", approvers.quorum, approvers.keys.len()))),
        ("Operator-only", approvers.operator_only.then(|| "ON: commands need no approver".into())),
        ("Self-approval", approvers.self_approval.then(|| "ON: requesters may approve".into())),
    ])?;
    output::line("")?;
    Rows::new(session).print(&history)
}
