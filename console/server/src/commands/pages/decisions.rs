//! What an operator can decide about a command.

use sigledger_api::command::CommandView;
use sigledger_core::access::Role;
use sigledger_core::approval::{Command, Signed};
use sigledger_core::status::CommandStatus;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{Action, Block, Dialog, Field, Form, Input, Tone};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use crate::commands::{requests, views};

pub(super) async fn decide(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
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

/// Returns the dialog that approves or releases, if the host lets an operator do that and the
/// visitor is not barred as the requester.
pub(super) fn allow(visitor: &Visitor, command: &CommandView, record: &Command) -> Option<Action> {
    let (decision, label, signed) = match command.status {
        CommandStatus::AwaitingApproval => ("approve", "Approve", &command.approvals),
        CommandStatus::AwaitingRelease => ("release", "Release", &command.releases),
        _ => return None,
    };
    let state = visitor.view.state();
    let (host, signed) =
        (state.approvals().host(&command.manifest.sensor), state.counting_for(record, signed));
    let is_approver = |signer: &Signed| signer.approver.is_some();
    let may_decide = visitor.has(Role::Operator) && !is_barred(visitor, record);
    (may_decide && host.operator_only && signed.iter().all(is_approver)).then(|| {
        let effect = "This host lets an operator decide alone. No approver signs, and a strict audit reports that.";
        let title = format!("{label} as an operator");
        let blocks = [Block::text(effect), form(command, decision, &title).into()];
        Dialog::new(label, blocks).title(title).primary().into()
    })
}

/// Tells the requester of a command whom to ask, if they could otherwise decide on it themselves.
pub(super) fn own_request(
    visitor: &Visitor,
    command: &CommandView,
    record: &Command,
) -> Option<Block> {
    let host = visitor.view.state().approvals().host(&command.manifest.sensor);
    let could_decide = host.operator_only || command.barred.is_some();
    (could_decide && is_barred(visitor, record)).then(|| {
        let ask = views::whom_to_ask(&visitor.view, record);
        let text = format!("You requested this command, so someone else must decide. Ask {ask}.");
        Block::notice(Tone::Neutral, text)
    })
}

fn is_barred(visitor: &Visitor, command: &Command) -> bool {
    visitor.view.state().bars_operator(command, &visitor.caller.principal.operator)
}

/// Returns the dialog that withdraws the command or withholds its output. It is also offered for a
/// revoked sensor, because a script cannot be erased while its command is open.
pub(super) fn stop(visitor: &Visitor, command: &CommandView) -> Option<Action> {
    let state = visitor.view.state();
    let record = state.approvals().command(&command.id).filter(|record| !record.lapsed)?;
    let (decision, label, title, effect) = match state.command_status(record, visitor.now()) {
        CommandStatus::AwaitingApproval | CommandStatus::Approved => {
            ("reject", "Withdraw", "Withdraw the command", "It will never run.")
        }
        CommandStatus::AwaitingRelease | CommandStatus::Released => {
            ("withhold", "Withhold", "Withhold the output", "It will never leave the host.")
        }
        _ => return None,
    };
    let blocks = [Block::text(effect), form(command, decision, title).danger().into()];
    visitor.has(Role::Operator).then(|| Dialog::new(label, blocks).title(title).danger().into())
}

fn form(command: &CommandView, decision: &str, button: &str) -> Form {
    let fields = [Field::hidden("decision", decision), Field::reason()];
    Form::post(format!("/commands/{}/decide", command.id), fields, button)
}
