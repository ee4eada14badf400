//! The two routes for approvers, who have no account. A link lets them read; a signature, write.

use axum::Json;
use axum::extract::{Request, State};
use axum::response::{IntoResponse, Response};
use sigledger_api::command::{Approval, ApprovalView};
use sigledger_core::approval::{
    CommandApproved, CommandExecuted, CommandRejected, Decision, OutputReleased, OutputWithheld,
    PreapprovalGranted, PreapprovalRevoked,
};
use sigledger_core::{Actor, Draft, Event, EventType, Id, PublicKey, Receipt, Timestamp};
use sigledger_runtime::http::{Answer, Body, Created, Refusal, Segment};
use sigledger_runtime::pages::kit;
use sigledger_store::{Proposal, Query, Retry, Term, View};

use super::context::{CommandsContext, Shared};
use super::pages::approver;
use super::{link, views};
use crate::fleet::sensors;

/// What an approver's link shows
///
/// A browser, which asks for `text/html`, gets the approver's page instead.
#[utoipa::path(get, path = "/approve/{link}", security(()), params(("link" = String, Path)),
    responses((status = 200, description = "The command", body = ApprovalView)))]
pub(crate) async fn show_approval(
    State(context): Shared,
    Segment(link): Segment<String>,
    request: Request,
) -> Answer<Response> {
    if kit::wants_page(request.headers()) {
        return Ok(approver::show(context, link, request).await);
    }
    let (view, now) = context.read()?;
    Ok(Json(shown_by(&context, &view, now, &link)?).into_response())
}

pub(crate) fn shown_by(
    context: &CommandsContext,
    view: &View,
    now: Timestamp,
    link: &str,
) -> Answer<ApprovalView> {
    let id = link::open(context, link, now)?;
    let (state, command) = (view.state(), views::find(view, &id)?);
    let filters = vec![
        vec![Term::Subject(format!("command:{id}"))],
        vec![Term::Type(CommandExecuted::NAME.into())],
    ];
    let executed = view.search(&Query { filters, limit: 1, ..Query::default() })?.pop();
    let host = state.approvals().host(&command.manifest.sensor);
    let grants =
        host.preapprovals.iter().filter_map(|id| Some((id, state.approvals().preapproval(id)?)));
    let grants = grants.filter(|(_, grant)| {
        command
            .manifest
            .template
            .as_ref()
            .is_some_and(|used| used.name == grant.terms.template.name)
    });
    Ok(ApprovalView {
        origin: state.origin().to_owned(),
        command: views::command(state, command, now),
        script: views::script(view, command)?,
        executed: executed.map(|index| view.receipt(index)).transpose()?,
        approvers: sensors::approvers(state, &command.manifest.sensor),
        preapprovals: grants.map(|(id, grant)| views::preapproval(state, id, grant, now)).collect(),
    })
}

/// Log what an approver has signed
///
/// The statement is its own idempotency key.
#[utoipa::path(post, path = "/api/v1/approvals", security(()), request_body = Approval,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn submit_approval(
    State(context): Shared,
    Body(approval): Body<Approval>,
) -> Answer<Created<Receipt>> {
    let whole = serde_json::to_vec(&approval).map_err(Refusal::internal)?;
    let (sensor, key, subject, event) = read(approval);
    // Strangers are turned away here, so that they cannot fill the sequencer's queue.
    let retry = Retry::new(&whole, &whole);
    if let Some(first) = context.ledger.recall(&retry)?.and_then(|mut receipts| receipts.pop()) {
        return Ok(Created(first));
    }
    context.ledger.view()?.state().approvals().host(&sensor).check_pinned(key)?;
    let draft = Draft::new(Actor::Approver(key.id()), &subject, event);
    Ok(Created(context.append(Proposal::from(draft).retry(Some(retry))).await?))
}

/// The sensor, the signer, the subject and the event. The rules judge them all.
fn read(approval: Approval) -> (Id, PublicKey, Id, Event) {
    match approval {
        Approval::Command(statement) => {
            let (claim, key, statements) =
                (statement.unverified().clone(), statement.key(), Some([statement]));
            let event = match claim.decision {
                Decision::Approve => CommandApproved { statements, reason: None }.into(),
                Decision::Reject => CommandRejected { statements, reason: None }.into(),
            };
            (claim.sensor, key, claim.command, event)
        }
        Approval::Output(statement) => {
            let (claim, key, statements) =
                (statement.unverified().clone(), statement.key(), Some([statement]));
            let event = match claim.decision {
                Decision::Approve => OutputReleased { statements, reason: None }.into(),
                Decision::Reject => OutputWithheld { statements, reason: None }.into(),
            };
            (claim.sensor, key, claim.command, event)
        }
        Approval::Grant(statement) => {
            let terms = &statement.unverified().terms;
            (
                terms.sensor.clone(),
                statement.key(),
                terms.id(),
                PreapprovalGranted { statements: [statement] }.into(),
            )
        }
        Approval::Revocation(statement) => {
            let claim = statement.unverified().clone();
            (
                claim.sensor,
                statement.key(),
                claim.preapproval,
                PreapprovalRevoked { statements: [statement] }.into(),
            )
        }
    }
}
