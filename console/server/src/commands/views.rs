//! Looks up commands and scripts, and puts them in the form that the API and the pages show.

use sigledger_api::command::{CommandView, PreapprovalView};
use sigledger_core::approval::{Command, Preapproval};
use sigledger_core::{BlobRef, Id, State, Timestamp};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_store::View;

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

pub(crate) fn command(state: &State, command: &Command, now: Timestamp) -> CommandView {
    let Command { manifest, approvals: signed, result, releases, delivered, reason, .. } =
        command.clone();
    CommandView {
        id: manifest.command.clone(),
        status: state.approvals().command_status(command, now),
        sensor_name: state.fleet().sensor(&manifest.sensor).map(|sensor| sensor.name.clone()),
        index: command.index,
        requested_at: command.requested_at,
        manifest,
        manifest_digest: command.digest,
        approvals: signed,
        dispatched_on: command.dispatch.clone().map(|(_, basis)| basis),
        result,
        releases,
        delivered,
        reason,
    }
}

pub(crate) fn preapproval(
    state: &State,
    id: &Id,
    grant: &Preapproval,
    now: Timestamp,
) -> PreapprovalView {
    let status = state.approvals().preapproval_status(id, grant, now);
    let Preapproval { terms, signers, used, .. } = grant.clone();
    PreapprovalView { id: id.clone(), status, terms, signers, used }
}
