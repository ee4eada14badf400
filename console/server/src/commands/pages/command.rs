//! One command: how far it has come, and what an operator can do about it.

use sigledger_api::command::{Approvers, CommandView};
use sigledger_core::access::Role;
use sigledger_core::approval::Signed;
use sigledger_core::status::CommandStatus;
use sigledger_runtime::http::{Answer, Segment, entry_at};
use sigledger_runtime::pages::entries::{moment, named};
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Input, Page, Text, Tone};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::{erasure, manifest, progress};
use crate::commands::views::{self, script_or_cause};
use crate::commands::{link, requests};
use crate::fleet::sensors;

pub(crate) async fn show(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Page> {
    let id = requests::find(&visitor.runtime, &visitor.caller, &id)?.id;
    let link = match visitor.caller() {
        Ok(operator) => Some(link::fresh(&visitor.runtime, &operator, id.as_str())?),
        Err(_) => None,
    };
    let (view, state) = (&*visitor.view, visitor.view.state());
    let found = views::find(view, &id)?;
    let command = views::command(state, found, visitor.now());
    let approvers = sensors::approvers(state, &command.manifest.sensor);
    let (history, path) = (progress::history(view, &id)?, format!("/commands/{id}"));

    let mut now = vec![progress::status(&command)];
    if command.status == CommandStatus::AwaitingApproval
        && approvers.keys.is_empty()
        && !approvers.operator_only
    {
        let unpinned = "The sensor's host has pinned no approver. The approver's page says how to set up a key.";
        now.push(Block::notice(Tone::Warning, unpinned));
    }
    if command.delivered.is_some() && visitor.has(Role::Operator) {
        now.push(Block::Buttons(vec![Button::primary(
            format!("{path}/output"),
            "Read the output",
        )]));
    }
    now.extend(visitor.has(Role::Operator).then(|| Block::Row(decisions(&command, &approvers))));
    now.push(progress::signatures(view, &command, &approvers, &history, Text::entry)?);
    now.extend(command.result.as_ref().map(progress::result));

    let link = link.map(|link| {
        let terms = Text::plain("Send it to an approver, who needs no account. Whoever has it can read this command until ");
        let blocks = [Block::text(terms + link.expires_at + "."), Block::Secret(format!("{}{}", visitor.site, link.path))];
        Block::card("The approver's link", blocks)
    });
    let requester =
        visitor.names().actor(Some(state), &entry_at(view, command.index)?.body().actor);
    let script = script_or_cause(view, found.script)?;
    let sensor = named(&visitor, "sensor", &command.manifest.sensor);
    let timeline = Block::Timeline(history.iter().map(|entry| moment(&visitor, entry)).collect());
    Ok(visitor
        .page(format_args!("Command {id}"))
        .under("/commands", "Commands")
        .with(Block::live("progress", &path, now))
        .with_all(link)
        .with_all(manifest::cards(&command, script.as_deref(), sensor, requester.into())?)
        .with_all(erasure::form(&visitor, &id).filter(|_| script.is_ok()))
        .with(Block::live("history", &path, [Block::card("History", [timeline])])))
}

pub(crate) async fn decide(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let caller = visitor.caller()?;
    let reason = Some(visitor.input.required("reason")?);
    let receipt = match visitor.input.text("decision") {
        "approve" => requests::approve(&caller, &id, reason).await,
        "reject" => requests::reject(&caller, &id, reason).await,
        "release" => requests::release_output(&caller, &id, reason).await,
        "withhold" => requests::withhold_output(&caller, &id, reason).await,
        _ => Err(Input::refuse("decision", "choose a decision")),
    };
    visitor.back(&receipt?)
}

/// Returns the forms for an operator's decisions. An operator may always withdraw or withhold, but
/// may approve or release only if the host has opted in.
fn decisions(command: &CommandView, approvers: &Approvers) -> Vec<Block> {
    const ALONE: &str =
        "This host takes an operator's word. No approver signs, and a strict audit reports that.";
    let may = |signed: &[Signed]| {
        approvers.operator_only && signed.iter().all(|signer| signer.approver.is_some())
    };
    let status = command.status;
    let all = [
        (
            status == CommandStatus::AwaitingApproval && may(&command.approvals),
            "approve",
            "Approve",
            "Approve as an operator",
            ALONE,
        ),
        (
            status == CommandStatus::AwaitingRelease && may(&command.releases),
            "release",
            "Release",
            "Release as an operator",
            ALONE,
        ),
        (
            matches!(status, CommandStatus::AwaitingApproval | CommandStatus::Approved),
            "reject",
            "Withdraw",
            "Withdraw the command",
            "It will never run.",
        ),
        (
            matches!(status, CommandStatus::AwaitingRelease | CommandStatus::Released),
            "withhold",
            "Withhold",
            "Withhold the output",
            "It will never leave the host.",
        ),
    ];
    let offered = all.into_iter().filter(|(offered, ..)| *offered);
    let blocks = offered.map(|(_, decision, title, button, effect)| {
        let fields = [Field::hidden("decision", decision), Field::reason()];
        let form = Form::post(format!("/commands/{}/decide", command.id), fields, button);
        let form = if effect == ALONE { form } else { form.danger() };
        Block::folded(title, [Block::text(effect), form.into()])
    });
    blocks.collect()
}
