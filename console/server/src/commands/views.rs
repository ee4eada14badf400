//! Looks up commands and scripts, and puts them in the form that the API and the pages show.

use std::collections::BTreeSet;

use sigledger_api::command::{Barred, CommandView, PreapprovalView, Veto};
use sigledger_core::approval::{Command, CommandRejected, OutputWithheld, Preapproval, Stage};
use sigledger_core::{Actor, BlobRef, EventType, Id, State, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_store::{Query, Term, View};
use sigledger_views::Names;

use super::approver_names::name_of;

pub(crate) fn find<'a>(view: &'a View, id: &Id) -> Answer<&'a Command> {
    view.state()
        .approvals()
        .command(id)
        .ok_or_else(|| Refusal::not_found(format!("There is no command {id}.")))
}

pub(crate) fn script(view: &View, command: &Command) -> Answer<String> {
    script_or_cause(view, command.script)?.map_err(Refusal::not_found)
}

/// Returns a script, or a sentence that says why the console does not have it.
pub(crate) fn script_or_cause(view: &View, blob: BlobRef) -> Answer<Result<String, String>> {
    Ok(match view.blob(blob)? {
        Some(script) => Ok(String::from_utf8(script).map_err(Refusal::internal)?),
        None => Err(why_absent(view.state(), blob).unwrap_or_default()),
    })
}

/// Says why the console does not have a script. Returns `None` if the blob is not a script.
pub(crate) fn why_absent(state: &State, blob: BlobRef) -> Option<String> {
    let uses = state.approvals().script_uses().filter(|used| used.blob == blob);
    Some(match state.approvals().script_erased_in(blob, uses.map(|used| used.index).max()?) {
        Some(index) => format!("The script was erased in entry {index}."),
        None => {
            "The console has lost the script, and no entry erased it. Restore it from a backup."
                .to_owned()
        }
    })
}

pub(crate) fn command(view: &View, command: &Command, now: Timestamp) -> Answer<CommandView> {
    let Command { manifest, approvals: signed, result, releases, delivered, reason, .. } =
        command.clone();
    let state = view.state();
    let veto_at = |stage, kind| match command.stage == stage {
        true => veto(view, &command.manifest.command, kind),
        false => Ok(None),
    };
    let rejection = veto_at(Stage::Rejected, CommandRejected::NAME)?;
    let withholding = veto_at(Stage::Withheld, OutputWithheld::NAME)?;
    let host = state.approvals().host(&manifest.sensor);
    let vetoes = rejection.iter().chain(&withholding).map(|veto| &veto.approver);
    let deciders = signed.iter().chain(&releases).map(|signed| &signed.approver).chain(vetoes);
    let approvers = BTreeSet::from_iter(deciders.flatten().chain(host.approvers.keys()));
    let names = approvers.into_iter().filter_map(|id| Some((id.clone(), name_of(view, id)?)));
    Ok(CommandView {
        approver_names: names.collect(),
        barred: barred(view, command),
        id: manifest.command.clone(),
        status: command.status(state, now),
        blocked: command.blocked(state, now),
        sensor_name: state.fleet().sensor(&manifest.sensor).map(|sensor| sensor.name.clone()),
        index: command.index,
        requested_at: command.requested_at,
        manifest,
        manifest_digest: command.digest,
        approvals: signed,
        rejection,
        dispatched_on: command.dispatch.clone().map(|(_, basis)| basis),
        result,
        releases,
        withholding,
        delivered,
        reason,
    })
}

/// Says whom a command's requester can ask to decide on it, in words that follow "Ask".
pub(crate) fn whom_to_ask(view: &View, command: &Command) -> String {
    let names = Names::new(|address| view.blob(address).ok()?);
    view.state().whom_to_ask(command, &|subject| names.name(Some(view.state()), subject))
}

fn barred(view: &View, command: &Command) -> Option<Barred> {
    let host = view.state().approvals().host(&command.manifest.sensor);
    let own = host.approvers.keys().filter(|id| view.state().bars_approver(command, id));
    let approvers = Vec::from_iter(own.cloned());
    (!approvers.is_empty()).then(|| Barred { approvers, ask: whom_to_ask(view, command) })
}

pub(crate) fn preapproval(
    state: &State,
    id: &Id,
    grant: &Preapproval,
    now: Timestamp,
) -> PreapprovalView {
    let (status, blocked) = (grant.status(id, state, now), grant.blocked(id, state, now));
    let Preapproval { terms, signers, used, .. } = grant.clone();
    PreapprovalView { id: id.clone(), status, blocked, terms, signers, used }
}

/// Returns the index of the first entry of type `kind` about a command.
pub(crate) fn first_entry(view: &View, command: &Id, kind: &str) -> Answer<Option<u64>> {
    let filters =
        vec![vec![Term::Subject(format!("command:{command}"))], vec![Term::Type(kind.into())]];
    Ok(view.search(&Query { filters, limit: 1, ..Query::default() })?.pop())
}

fn veto(view: &View, command: &Id, kind: &str) -> Answer<Option<Veto>> {
    let Some(index) = first_entry(view, command, kind)? else { return Ok(None) };
    let approver = match &entry_at(view, index)?.body().actor {
        Actor::Approver(id) => Some(id.clone()),
        _ => None,
    };
    Ok(Some(Veto { index, approver }))
}
