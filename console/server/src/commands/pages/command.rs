//! The page of one command.

use std::time::Duration;

use sigledger_api::command::CommandView;
use sigledger_core::access::Role;
use sigledger_core::approval::{Command, CommandExecuted};
use sigledger_core::status::CommandStatus;
use sigledger_core::{Entry, Timestamp};
use sigledger_runtime::http::{Answer, Segment, entry_at};
use sigledger_runtime::pages::entries::{actor, moment, named};
use sigledger_runtime::pages::kit::{Action, Block, Button, Dialog, Icon, Page, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use super::progress::{self, Summary};
use super::{decisions, erasure, manifest, signatures};
use crate::commands::views::{self, script_or_cause};
use crate::commands::{link, requests};
use crate::fleet::sensors;

pub(crate) async fn show(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Page> {
    let id = requests::find(&visitor.runtime, &visitor.caller, &id)?.id;
    let (view, state) = (&*visitor.view, visitor.view.state());
    let found = views::find(view, &id)?;
    let command = views::command(view, found, visitor.now())?;
    let approvers = sensors::approvers(state, &command.manifest.sensor);
    let history = progress::history(view, &id)?;
    let script = script_or_cause(view, found.script)?;

    let needs_signatures =
        matches!(command.status, CommandStatus::AwaitingApproval | CommandStatus::AwaitingRelease);
    let is_short_of_keys = approvers.keys.iter().filter(|key| !command.bars(&key.id())).count()
        < approvers.quorum as usize;
    let unpinned = (needs_signatures && is_short_of_keys && !approvers.operator_only).then(|| {
        let advice = "The sensor's host has pinned too few approvers, not counting the requester. The approver's link says how to set up a key.";
        Block::notice(Tone::Warning, advice)
    });
    let (link_card, link_dialog) = match approvers_link(&visitor, found) {
        Some(blocks) if needs_signatures => {
            (Some(Block::card("Send this link to an approver", blocks)), None)
        }
        blocks => (None, blocks.map(|blocks| Dialog::new("Approver's link", blocks).into())),
    };
    let actions = [
        read_output(&visitor, &command),
        decisions::allow(&visitor, &command, found),
        link_dialog,
        decisions::stop(&visitor, &command),
        erasure::dialog(&visitor, &id).filter(|_| script.is_ok()),
    ];

    let requester = actor(&visitor, &entry_at(view, command.index)?.body().actor);
    let sensor = named(&visitor, "sensor", &command.manifest.sensor);
    let template = command.manifest.template.as_ref().map(manifest::template_link);
    let [request, details] =
        manifest::cards(&command, script.as_deref(), [requester, sensor], template)?;
    let summary = Summary::of(&command);
    Ok(visitor
        .page(title(&command))
        .under("/commands", "Commands")
        .live()
        .lead(summary.badge() + " Requested " + Text::ago(command.requested_at))
        .actions(actions.into_iter().flatten())
        .with(summary.banner())
        .with_all(decisions::own_request(&visitor, &command, found).filter(|_| needs_signatures))
        .with_all(unpinned)
        .with_all(link_card)
        .with(request)
        .with(signatures::card(view, &command, &approvers, &history, Text::entry)?)
        .with_all(command.result.as_ref().map(progress::result))
        .with(Block::Columns(vec![timeline(&visitor, &history), details])))
}

pub(super) fn title(command: &CommandView) -> String {
    format!("Command on {}", command.sensor_name.as_ref().map_or("a sensor", |name| name.as_str()))
}

/// Returns the way to a command's output, if it has arrived and the visitor may read it.
pub(super) fn read_output(visitor: &Visitor, command: &CommandView) -> Option<Action> {
    (command.delivered.is_some() && visitor.has(Role::Operator)).then(|| {
        Button::primary(format!("/commands/{}/output", command.id), "Read the output").into()
    })
}

/// Shows an operator the approvers' link. Its life is counted from the start of the hour, so that it
/// does not change at each refresh while someone copies it.
fn approvers_link(visitor: &Visitor, command: &Command) -> Option<[Block; 2]> {
    const HOUR_MILLIS: u64 = Duration::from_secs(3600).as_millis() as u64;
    let hour = Timestamp::from_millis(visitor.now().millis() / HOUR_MILLIS * HOUR_MILLIS);
    let link = visitor.has(Role::Operator).then(|| link::make(&visitor.runtime, command, hour))?;
    let terms = "An approver needs no account. Anyone with the link can read this command until ";
    Some([
        Block::text(Text::plain(terms) + link.expires_at + "."),
        Block::Secret(format!("{}{}", visitor.site, link.path)),
    ])
}

fn timeline(visitor: &Visitor, history: &[Entry]) -> Block {
    let moments = history.iter().map(|entry| {
        let mut moment = moment(visitor, entry);
        if let Some(executed) = entry.event().get::<CommandExecuted>() {
            moment.tone = progress::result_tone(executed.statements[0].unverified());
            moment.icon = if moment.tone == Tone::Good { Icon::Check } else { Icon::Alert };
        }
        moment
    });
    Block::card("History", [Block::Timeline(moments.collect())])
}
