//! Who signed what, for each step of a command.

use sigledger_api::command::{Approvers, CommandView};
use sigledger_core::approval::{
    By, CommandApproved, CommandExecuted, CommandRefused, CommandRejected, CommandRequested,
    OutputReleased, OutputWithheld, PreapprovalGranted, Signed,
};
use sigledger_core::status::CommandStatus;
use sigledger_core::{Actor, Entry, EventType, Id};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::kit::{Block, Table, Text, Tone};
use sigledger_store::View;
use sigledger_views::Names;

use super::progress::result_badge;

/// Shows one row for each decision, and one for the signatures that are still missing. `cite`
/// formats the index of an entry.
pub(super) fn card(
    view: &View,
    command: &CommandView,
    approvers: &Approvers,
    history: &[Entry],
    cite: fn(u64) -> Text,
) -> Answer<Block> {
    let names = Names::new(|address| view.blob(address).ok()?);
    let row = |entry: &Entry| {
        let (body, (step, decision)) = (entry.body(), decision(entry, command)?);
        let who = names.actor(Some(view.state()), &body.actor);
        let who = match (entry.event().get::<CommandRequested>(), &body.actor) {
            (Some(request), _) => {
                format!("the console's code-signing key {}", request.statements[0].key().id())
            }
            (_, Actor::Approver(id)) if !approvers.keys.iter().any(|key| key.id() == *id) => {
                format!("{who}, whose key is no longer pinned")
            }
            (_, Actor::Approver(id)) if view.state().signing().has_ended(id) => {
                format!("{who}, whose key has ended")
            }
            (_, Actor::Approver(id)) if command.bars(id) => format!("{who}, who requested it"),
            (_, Actor::Approver(_) | Actor::Sensor(_)) => who,
            _ => format!("{who}, with no signature"),
        };
        Some([step.into(), decision, Text::plain(who) + ", in " + cite(body.index)])
    };
    let granted =
        command.dispatched_on.iter().filter(|basis| matches!(basis.by, By::Preapproval(_)));
    let grants = granted.flat_map(|basis| &basis.entries).map(|index| entry_at(view, *index));
    let grants = grants.collect::<Answer<Vec<_>>>()?;
    // A pre-approval may be older than the request, and is still listed after it.
    let entries = history.iter().take(1).chain(&grants).chain(history.iter().skip(1));
    let rows = entries.filter_map(row).chain(last_row(view, command, approvers));
    Ok(Block::card("Signatures", [Table::new(["Step", "Decision", "By"], rows, "").into()]))
}

/// Returns the step that an entry belongs to, and what its actor decided.
fn decision(entry: &Entry, command: &CommandView) -> Option<(&'static str, Text)> {
    let is_signed = matches!(entry.body().actor, Actor::Approver(_));
    let (step, tone, word) = match &*entry.body().kind {
        CommandRequested::NAME => ("Request", Tone::Neutral, "signed"),
        PreapprovalGranted::NAME => ("Approval", Tone::Good, "pre-approved"),
        CommandApproved::NAME if is_signed => ("Approval", Tone::Good, "approved"),
        CommandApproved::NAME => ("Approval", Tone::Warning, "approved by an operator"),
        CommandRejected::NAME if is_signed => ("Approval", Tone::Bad, "rejected"),
        CommandRejected::NAME => ("Approval", Tone::Neutral, "withdrawn"),
        CommandExecuted::NAME => return Some(("Run", result_badge(command.result.as_ref()?))),
        CommandRefused::NAME => ("Run", Tone::Bad, "refused"),
        OutputReleased::NAME if is_signed => ("Release", Tone::Good, "released"),
        OutputReleased::NAME => ("Release", Tone::Warning, "released by an operator"),
        OutputWithheld::NAME => ("Release", Tone::Bad, "withheld"),
        _ => return None,
    };
    Some((step, Text::badge(tone, word)))
}

/// Returns the row for a step that has no entry of its own, because it still waits for signatures or
/// because a pre-approval covered it.
fn last_row(view: &View, command: &CommandView, approvers: &Approvers) -> Option<[Text; 3]> {
    let short = |step: &str, signed: &[Signed]| {
        let is_pinned = |id: &Id| approvers.keys.iter().any(|key| key.id() == *id);
        let counts = |signer: &&Signed| {
            signer.approver.as_ref().is_some_and(|id| {
                is_pinned(id) && !command.bars(id) && !view.state().signing().has_ended(id)
            })
        };
        let count =
            format!("{} of {} signed", signed.iter().filter(counts).count(), approvers.quorum);
        [step.into(), Text::badge(Tone::Waiting, count), Text::muted("waiting for an approver")]
    };
    match (command.status, command.delivered.as_ref().map(|delivery| &delivery.release.by)) {
        (CommandStatus::AwaitingApproval, _) => Some(short("Approval", &command.approvals)),
        (CommandStatus::AwaitingRelease, _) => Some(short("Release", &command.releases)),
        (_, Some(By::Preapproval(_))) => {
            let by = "the same pre-approval".into();
            Some(["Release".into(), Text::badge(Tone::Good, "pre-approved"), by])
        }
        _ => None,
    }
}
