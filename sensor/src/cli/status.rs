//! `status`: reports what the state folder holds. It takes no lock, and does not call the console.

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use sigledger_core::fleet::{Auth, Certificate};
use sigledger_core::tree::Head;
use sigledger_core::{Digest, Id, Name, PublicKey, Timestamp, Vkey, text};
use sigledger_host as host;

use super::print::{print_json, print_line};
use crate::identity::Identity;
use crate::policy::Applied;
use crate::skew::Skew;
use crate::state::{Alarm, Folder, Health, Route, State};

#[derive(Serialize)]
struct Report {
    /// `enrolled`, or the code of the most serious alarm.
    status: String,
    healthy: bool,
    detail: Option<String>,
    #[serde(flatten)]
    details: Option<Details>,
}

#[derive(Serialize)]
struct Details {
    id: Id,
    name: Name,
    fingerprint: Digest,
    /// The id of the request for a new identity that this one has vouched for.
    request: Option<Id>,
    urls: Vec<String>,
    proxy: bool,
    auth: Auth,
    vkey: Vkey,
    certificate: Option<Certificate>,
    renew_at: Option<Timestamp>,
    checkpoint: Option<Head>,
    last_heartbeat: Option<Timestamp>,
    /// How far this machine's clock was ahead of the console's at the last heartbeat. Negative
    /// means behind.
    skew_seconds: Option<i64>,
    policy: Policy,
    approval: Approval,
}

#[derive(Serialize)]
struct Approval {
    approvers: Vec<Approver>,
    quorum: u32,
    operator_only: bool,
    self_approval: bool,
    /// How many of the host's decisions have yet to reach the console.
    unsent: usize,
}

#[derive(Serialize)]
struct Approver {
    id: Id,
    name: Option<Name>,
    key: PublicKey,
    fingerprint: Digest,
}

#[derive(Serialize)]
struct Policy {
    #[serde(flatten)]
    applied: Applied,
    /// Whether files that have no signature are loaded.
    degraded: bool,
    /// The last refusal, if nothing has been applied since.
    rejected: Option<String>,
    /// How many reports have yet to reach the console.
    unsent: usize,
}

pub(crate) fn status(folder: &Folder, json: bool) -> Result<ExitCode> {
    let (state, health) = (folder.state()?, folder.health().unwrap_or_default());
    let request = state.as_ref().map_or(Ok(None), |state| folder.successor(state))?;
    let alarm = most_serious_alarm(folder, state.as_ref(), request.as_ref(), &health);
    let request = request.map(|request| request.id());
    let report = Report {
        healthy: alarm.is_none(),
        status: alarm.as_ref().map_or("enrolled", |alarm| &alarm.code).to_owned(),
        detail: alarm.map(|alarm| alarm.detail),
        details: state.map(|state| details(folder, state, request, &health)).transpose()?,
    };
    if json {
        print_json(&report)?;
    } else {
        print(&report);
    }
    Ok(if report.healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn most_serious_alarm(
    folder: &Folder,
    state: Option<&State>,
    request: Option<&Identity>,
    health: &Health,
) -> Option<Alarm> {
    let Some(state) = state else {
        let detail = format!("{} holds no sensor", folder.path().display());
        return Some(Alarm::new("not_enrolled", detail + "; run `sigledger-sensor enroll`"));
    };
    if let Err(ended) = request
        .into_iter()
        .chain([&state.identity])
        .try_for_each(|identity| identity.stage.check_not_ended())
    {
        return Some(Alarm::new(ended.code, ended.to_string()));
    }
    if state.identity.credentials().is_none() {
        let detail = "it has no certificate yet; `sigledger-sensor enroll` says why";
        return Some(Alarm::new("enrolling", detail));
    }
    if let Some(alarm) = folder.halt_alarm() {
        return Some(alarm);
    }
    let stopped = health.stale_at.is_some_and(|stale_at| host::now() > stale_at);
    let reported = health.alarm.clone().filter(|_| !stopped);
    if let Some(request) = request {
        return reported.or_else(|| Some(Alarm::waiting(request)));
    }
    // Each of these alarms explains an expired certificate better than the folder alone can.
    let more_specific = ["expired", Alarm::OTHER_LEDGER, Alarm::CLOCK_SKEW, Alarm::QUARANTINED];
    if reported.as_ref().is_some_and(|alarm| more_specific.contains(&alarm.code.as_str())) {
        return reported;
    }
    let detail = "`sigledger-sensor run` has stopped, or cannot write to the state folder";
    Alarm::expired(state, health.skew.filter(|_| !stopped).unwrap_or_default().now())
        .or_else(|| stopped.then(|| Alarm::new("stopped", detail)))
        .or(reported)
}

fn details(folder: &Folder, state: State, request: Option<Id>, health: &Health) -> Result<Details> {
    let outbox = &state.policy.outbox;
    let decisions = folder.command_store(&state).decisions(&state.commands)?;
    let approvers = decisions.approvers().map(|pinned| Approver {
        id: pinned.key.id(),
        name: pinned.name.clone(),
        key: pinned.key,
        fingerprint: pinned.key.fingerprint(),
    });
    let Route { urls, proxy, auth, .. } = state.route.clone();
    Ok(Details {
        approval: Approval {
            approvers: approvers.collect(),
            quorum: decisions.quorum(),
            operator_only: decisions.operator_only(),
            self_approval: decisions.self_approval(),
            unsent: decisions.all().len() - state.commands.outbox.decisions,
        },
        policy: Policy {
            applied: outbox.applied().clone(),
            degraded: outbox.applied().unsigned.is_some(),
            rejected: outbox.last_refusal().map(str::to_owned),
            unsent: outbox.waiting(),
        },
        id: state.identity.id(),
        fingerprint: state.identity.key.public().fingerprint(),
        certificate: state
            .identity
            .credentials()
            .map(|credentials| credentials.certificate.clone()),
        renew_at: state
            .identity
            .credentials()
            .map(|credentials| health.schedule(credentials).renew_at),
        checkpoint: state.ledger.seen()?.map(|seen| seen.head()),
        last_heartbeat: health.last_heartbeat,
        name: state.identity.name,
        skew_seconds: health.skew.map(Skew::seconds),
        request,
        urls: urls.all().into(),
        proxy,
        auth,
        vkey: state.ledger.vkey,
    })
}

fn print(report: &Report) {
    fn row(label: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            print_line(format_args!("{label:<16}{}", text::visible(&value.to_string())));
        }
    }
    row("Status:", Some(&report.status));
    row("Why:", report.detail.as_ref());
    let Some(own) = &report.details else { return };
    row("Sensor:", Some(format!("{} ({})", own.id, own.name)));
    row("Fingerprint:", Some(own.fingerprint));
    row("Console:", Some(&own.urls.join(", ")));
    row("Proxy:", own.proxy.then(|| format!("yes, by {}", own.auth)));
    row("Ledger:", Some(&own.vkey));
    row("Certificate:", own.certificate.as_ref().map(|certificate| certificate.fingerprint));
    row("Expires:", own.certificate.as_ref().map(|certificate| certificate.not_after));
    row("Renews:", own.renew_at);
    row("Checkpoint:", own.checkpoint);
    let never = || "none; `sigledger-sensor run` sends them".to_owned();
    row("Last heartbeat:", Some(own.last_heartbeat.map_or_else(never, |at| at.to_string())));
    row("Clock skew:", own.skew_seconds.map(|seconds| format!("{seconds:+} s")));
    row("Policy:", Some(&own.policy.applied));
    row("Mode:", Some(own.policy.applied.mode));
    row("Degraded:", own.policy.degraded.then_some("policy files with no signature are loaded"));
    row("Last refusal:", own.policy.rejected.as_ref());
    let Approval { approvers, quorum, operator_only, self_approval, .. } = &own.approval;
    row("Quorum:", Some(format!("{quorum}, of {} pinned", approvers.len())));
    for Approver { id, name, fingerprint, .. } in approvers {
        let name = name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
        row("Approver:", Some(format!("{id}{name} {fingerprint}")));
    }
    row(
        "Operator-only:",
        operator_only.then_some("on: an operator's word is enough to run a command"),
    );
    row("Self-approval:", self_approval.then_some("on: people may approve their own commands"));
}
