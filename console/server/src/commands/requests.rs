//! Requesting commands, listing them, and an operator's decisions about them.

use std::collections::BTreeSet;
use std::time::Duration;

use axum::http::StatusCode;
use serde::Serialize;
use sigledger_api::bulk::Decisions;
use sigledger_api::command::{BySensor, CommandView, CreatedCommand, NewCommand, PreapprovalView};
use sigledger_api::filter::split_names;
use sigledger_api::fleet::Appended;
use sigledger_api::{Page, Paging};
use sigledger_core::approval::{
    CODE_KEY_NEEDS_PREDECESSOR, CommandApproved, CommandRejected, CommandRequested,
    MANIFEST_NEEDS_CODE_KEY, MAX_APPROVAL_TIME, Manifest, OutputReleased, OutputWithheld,
    TemplateRef,
};
use sigledger_core::fleet::Sensor;
use sigledger_core::{Actor, Digest, Draft, Event, Id, Reason, Receipt, Statement, Timestamp};
use sigledger_host as host;
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Refusal, entry_of, page_by_id};
use sigledger_runtime::{Runtime, names};
use sigledger_store::{Proposal, View};

use super::script::shown;
use super::templates::{self, invalid};
use super::{code_key, link, views};

/// Returns one page of the commands, for one sensor or for all.
pub(crate) fn list(runtime: &Runtime, _: &Viewer, query: BySensor) -> Answer<Page<CommandView>> {
    let (view, now) = runtime.read()?;
    let (wanted, paging) = filter(&view, now, query)?;
    let commands =
        view.state().approvals().commands().filter(|(_, command)| wanted(&command.manifest.sensor));
    let page = page_by_id(commands, &paging, |_, command| views::command(&view, command, now))?;
    Ok(Page { items: page.items.into_iter().collect::<Answer<_>>()?, next: page.next })
}

/// Returns one page of the pre-approvals, for one sensor or for all.
pub(crate) fn list_preapprovals(
    runtime: &Runtime,
    _: &Viewer,
    query: BySensor,
) -> Answer<Page<PreapprovalView>> {
    let (view, now) = runtime.read()?;
    let (wanted, paging) = filter(&view, now, query)?;
    let grants =
        view.state().approvals().preapprovals().filter(|(_, grant)| wanted(&grant.terms.sensor));
    page_by_id(grants, &paging, |id, grant| views::preapproval(view.state(), id, grant, now))
}

/// Returns the command with this id.
pub(crate) fn find(runtime: &Runtime, _: &Viewer, command: &str) -> Answer<CommandView> {
    let (view, now) = runtime.read()?;
    let command = views::find(&view, &names::one(&view, now, "command", command)?)?;
    views::command(&view, command, now)
}

/// Records a request to run a script or a template on a sensor, and returns the link for its
/// approvers.
pub(crate) async fn create(
    runtime: &Runtime,
    caller: &Operator,
    new: NewCommand,
) -> Answer<CreatedCommand> {
    let (view, now) = runtime.read()?;
    // A proposal holds only its requester's steps, so the console makes its first key beforehand,
    // once the request is known to be well formed.
    if view.state().signing().enabled().is_some()
        && view.state().approvals().code_keys().active().is_none()
        && caller.answered(&new)?.is_none()
    {
        propose(runtime, &view, now, caller.actor(), &new)?;
        code_key::activate_first(runtime).await?;
    }
    let attempt =
        || caller.append(&new, |view, now| propose(runtime, view, now, caller.actor(), &new));
    let receipt = match attempt().await {
        // Another entry changed the code-signing key in the meantime, so the manifest is signed
        // again.
        Err(refusal)
            if refusal.is_by(CODE_KEY_NEEDS_PREDECESSOR)
                || refusal.is_by(MANIFEST_NEEDS_CODE_KEY) =>
        {
            attempt().await?
        }
        outcome => outcome?,
    };
    let entry = entry_of(&receipt)?;
    let id = entry.body().subject.id();
    let link = link::make(runtime, views::find(&*runtime.ledger.view()?, &id)?, entry.body().at);
    Ok(CreatedCommand { id, link, receipt })
}

/// Approves a command without a signature. The rules allow this only if the host has opted in.
pub(crate) async fn approve(
    caller: &Operator,
    command: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    allow(caller, command, CommandApproved { statements: None, reason }).await
}

/// Withdraws a command that has not been dispatched.
pub(crate) async fn reject(
    caller: &Operator,
    command: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("command", command, CommandRejected { statements: None, reason }).await
}

/// Withdraws each of these commands in one commit, or none of them.
pub(crate) async fn reject_all(caller: &Operator, bulk: Decisions) -> Answer<Appended> {
    let event = CommandRejected { statements: None, reason: bulk.reason };
    caller.decide_each("command", &bulk.subjects, event.into()).await
}

/// Releases output without a signature. The rules allow this only if the host has opted in.
pub(crate) async fn release_output(
    caller: &Operator,
    command: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    allow(caller, command, OutputReleased { statements: None, reason }).await
}

/// Gives up a command's output, which then never leaves the host.
pub(crate) async fn withhold_output(
    caller: &Operator,
    command: &str,
    reason: Option<Reason>,
) -> Answer<Receipt> {
    caller.decide("command", command, OutputWithheld { statements: None, reason }).await
}

/// Refuses to approve or release a command that is blocked for good. The rules allow some of these
/// entries, because earlier ledgers hold them. Every other event passes.
pub(crate) fn check_not_in_vain(view: &View, now: Timestamp, id: &Id, event: &Event) -> Answer<()> {
    let state = view.state();
    let allows =
        event.get::<CommandApproved>().is_some() || event.get::<OutputReleased>().is_some();
    let Some(command) = state.approvals().command(id).filter(|_| allows) else { return Ok(()) };
    match command.blocked(state, now).filter(|blocked| blocked.is_final()) {
        Some(blocked) => {
            let why = shown::blocked(command.status(state, now), blocked);
            let detail = format!("{why} Nothing was changed.");
            Err(Refusal::new(StatusCode::CONFLICT, "command_blocked", detail))
        }
        None => Ok(()),
    }
}

/// Appends an operator's approval or release.
async fn allow(
    caller: &Operator,
    command: &str,
    event: impl Into<Event> + Serialize + Clone,
) -> Answer<Receipt> {
    let draft = |view: &View, now| {
        let event = event.clone().into();
        let id = names::target_of(&event, view, now, "command", command)?;
        check_not_in_vain(view, now, &id, &event)?;
        Ok(Draft::new(caller.actor(), &id, event))
    };
    caller.append(&event, draft).await
}

/// Builds and signs a command's manifest, and returns the entries that record the request.
fn propose(
    runtime: &Runtime,
    view: &View,
    now: Timestamp,
    actor: Actor,
    new: &NewCommand,
) -> Answer<Proposal> {
    let (source, template) = match (&new.script, &new.template) {
        (Some(script), None) if new.version.is_none() => (templates::ad_hoc(script)?, None),
        (None, Some(name)) => {
            let found = templates::find(view, name, new.version)?;
            let named = TemplateRef { name: found.name, version: found.template.version };
            (found.template, Some(named))
        }
        _ => return Err(invalid("Give a script, or else a template and perhaps its version.")),
    };
    let variables = new.variables.clone().unwrap_or_default();
    templates::check_variables(variables.keys())?;
    let id = Id::from(Digest(host::random().map_err(Refusal::internal)?));
    let sensor = names::one(view, now, "sensor", &new.sensor)?;
    let manifest = Manifest {
        command: id.clone(),
        identity: view.state().fleet().sensor(&sensor).and_then(Sensor::successor_key),
        sensor,
        program: source.program,
        variables,
        expires_at: now + new.ttl_seconds.map_or(MAX_APPROVAL_TIME, Duration::from_secs),
        template,
        reason: new.reason.clone(),
        data_access: source.data_access,
        side_effects: source.side_effects,
    };
    let (key, proposal) = code_key::active_or_first(runtime, view)?;
    let statements = [Statement::sign(manifest, view.state().origin(), &key)];
    let proposal = proposal.draft(Draft::new(
        actor,
        &id,
        CommandRequested { script: source.blob, statements },
    ));
    Ok(new
        .script
        .iter()
        .fold(proposal, |proposal, script| proposal.blob(script.text.clone().into())))
}

/// Splits a query into a test of a sensor's id and the paging. A machine's name stands for all its
/// identities.
fn filter(
    view: &View,
    now: Timestamp,
    query: BySensor,
) -> Answer<(impl Fn(&Id) -> bool + use<>, Paging)> {
    let BySensor { sensor, cursor, limit } = query;
    let (find, mut wanted) = (|text: &str| names::identities(view, now, text), BTreeSet::new());
    for (line, parts) in sensor.iter().flat_map(|filter| split_names(filter)) {
        let listed = parts.iter().map(|part| find(part)).collect::<Answer<Vec<_>>>();
        match (find(line), listed) {
            (Ok(ids), listed) => wanted.extend(listed.into_iter().flatten().flatten().chain(ids)),
            (Err(refusal), _) if parts.is_empty() => return Err(refusal),
            (Err(_), listed) => wanted.extend(listed?.into_iter().flatten()),
        }
    }
    Ok((move |id: &Id| wanted.is_empty() || wanted.contains(id), Paging { cursor, limit }))
}
