//! `status`: what the folder says. It takes no lock, and does not call the console.

use std::process::ExitCode;

use anyhow::Result;
use serde::Serialize;
use sigledger_api::host;
use sigledger_core::fleet::{Auth, Certificate};
use sigledger_core::tree::Head;
use sigledger_core::{Digest, Id, Name, PublicKey, Timestamp, Vkey, text};

use crate::command::Desk;
use crate::folder::Folder;
use crate::health::{Alarm, Health};
use crate::policy::Applied;
use crate::route::Route;
use crate::say;
use crate::skew::Skew;
use crate::state::State;

#[derive(Serialize)]
struct Report {
    /// `enrolled`, or the code of the gravest alarm.
    status: String,
    healthy: bool,
    detail: Option<String>,
    #[serde(flatten)]
    identity: Option<Identity>,
}

#[derive(Serialize)]
struct Identity {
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
    /// How far this machine's clock was ahead of the console's then; behind if negative.
    skew_seconds: Option<i64>,
    policy: Policy,
    approval: Approval,
}

#[derive(Serialize)]
struct Approval {
    approvers: Vec<Approver>,
    quorum: u32,
    operator_only: bool,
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
    let request = state.as_ref().map_or(Ok(None), |state| folder.previous(&state.key_id()))?;
    let alarm = gravest_alarm(folder, state.as_ref(), request.as_ref(), &health);
    let request = request.map(|request| request.id());
    let report = Report {
        healthy: alarm.is_none(),
        status: alarm.as_ref().map_or("enrolled", |alarm| &alarm.code).to_owned(),
        detail: alarm.map(|alarm| alarm.detail),
        identity: state.map(|state| identity(folder, state, request, &health)).transpose()?,
    };
    if json {
        say(serde_json::to_string_pretty(&report)?);
    } else {
        print(&report);
    }
    Ok(if report.healthy { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

fn gravest_alarm(
    folder: &Folder,
    state: Option<&State>,
    request: Option<&State>,
    health: &Health,
) -> Option<Alarm> {
    let Some(state) = state else {
        let detail = format!("{} holds no sensor", folder.path().display());
        return Some(Alarm::new("not_enrolled", detail + "; run `sigledger-sensor enroll`"));
    };
    if let Err(ended) =
        request.into_iter().chain([state]).try_for_each(|it| it.stage.check_not_ended())
    {
        return Some(Alarm::new(ended.code, ended.to_string()));
    }
    if state.held().is_none() {
        let detail = "it has no certificate yet; `sigledger-sensor enroll` says why";
        return Some(Alarm::new("enrolling", detail));
    }
    if let Some(why) = folder.halted() {
        return Some(Alarm::halted(&why, folder));
    }
    let stopped = health.stale_at.is_some_and(|stale_at| host::now() > stale_at);
    let reported = health.alarm.clone().filter(|_| !stopped);
    if let Some(request) = request {
        return reported.or_else(|| Some(Alarm::waiting(request)));
    }
    // Each of these says more of an expired certificate than the folder alone can.
    let telling = ["expired", "other_ledger", Alarm::CLOCK_SKEW, Alarm::QUARANTINED];
    if reported.as_ref().is_some_and(|alarm| telling.contains(&alarm.code.as_str())) {
        return reported;
    }
    let detail = "`sigledger-sensor run` has stopped, or cannot write to the state folder";
    Alarm::expired(state, health.skew.filter(|_| !stopped).unwrap_or_default().now())
        .or_else(|| stopped.then(|| Alarm::new("stopped", detail)))
        .or(reported)
}

fn identity(
    folder: &Folder,
    state: State,
    request: Option<Id>,
    health: &Health,
) -> Result<Identity> {
    let outbox = &state.policy.outbox;
    let decisions = Desk::of(folder, &state).decisions(&state)?;
    let approvers = decisions.approvers().map(|pinned| Approver {
        id: pinned.key.id(),
        name: pinned.name.clone(),
        key: pinned.key,
        fingerprint: pinned.key.fingerprint(),
    });
    let Route { urls, proxy, auth, .. } = state.route.clone();
    Ok(Identity {
        approval: Approval {
            approvers: approvers.collect(),
            quorum: decisions.quorum(),
            operator_only: decisions.operator_only(),
            unsent: decisions.all().len() - state.commands.outbox.decisions,
        },
        policy: Policy {
            applied: outbox.applied().clone(),
            degraded: outbox.applied().unsigned.is_some(),
            rejected: outbox.last_refusal().map(str::to_owned),
            unsent: outbox.waiting(),
        },
        id: state.id(),
        fingerprint: state.identity.public().fingerprint(),
        certificate: state.held().map(|held| held.certificate.clone()),
        renew_at: state.held().map(|held| health.schedule(held).renew_at),
        checkpoint: state.seen()?.map(|seen| seen.head()),
        last_heartbeat: health.last_heartbeat,
        name: state.name,
        skew_seconds: health.skew.map(Skew::seconds),
        request,
        urls: urls.all().into(),
        proxy,
        auth,
        vkey: state.vkey,
    })
}

fn print(report: &Report) {
    fn row(label: &str, value: Option<impl ToString>) {
        if let Some(value) = value {
            say(format_args!("{label:<16}{}", text::visible(&value.to_string())));
        }
    }
    row("Status:", Some(&report.status));
    row("Why:", report.detail.as_ref());
    let Some(own) = &report.identity else { return };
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
    let Approval { approvers, quorum, operator_only, .. } = &own.approval;
    row("Quorum:", Some(format!("{quorum}, of {} pinned", approvers.len())));
    for Approver { id, name, fingerprint, .. } in approvers {
        let name = name.as_ref().map(|name| format!(" ({name})")).unwrap_or_default();
        row("Approver:", Some(format!("{id}{name} {fingerprint}")));
    }
    row(
        "Operator-only:",
        operator_only.then_some("on: an operator's word is enough to run a command"),
    );
}
