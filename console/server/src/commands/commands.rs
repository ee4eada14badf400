//! Commands, as operators ask for them and follow them.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use sigledger_api::command::{BySensor, CommandView, CreatedCommand, NewCommand, PreapprovalView};
use sigledger_api::{Decision, Page, Paging, host};
use sigledger_core::approval::{
    CODE_KEY_NEEDS_PREDECESSOR, CommandApproved, CommandRejected, CommandRequested,
    MANIFEST_NEEDS_CODE_KEY, MAX_APPROVAL_TIME, Manifest, OutputReleased, OutputWithheld,
    TemplateRef,
};
use sigledger_core::fleet::Sensor;
use sigledger_core::{Actor, Digest, Draft, Id, Receipt, Statement, Timestamp};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{
    Answer, Body, Created, Params, Refusal, Segment, entry_of, page_by_id,
};
use sigledger_runtime::names;
use sigledger_store::{Proposal, View};

use super::context::{CommandsContext, Shared};
use super::templates::{self, MAX_BODY_BYTES, invalid};
use super::{code_key, link, views};

/// List commands
#[utoipa::path(get, path = "/api/v1/commands", security(("api_key" = ["viewer"])), params(BySensor),
    responses((status = 200, description = "A page", body = Page<CommandView>)))]
pub(crate) async fn list_commands(
    State(context): Shared,
    _: Viewer,
    Params(query): Params<BySensor>,
) -> Answer<Json<Page<CommandView>>> {
    let (view, now) = context.read()?;
    let (wanted, paging) = filter(&view, now, query)?;
    let commands =
        view.state().approvals().commands().filter(|(_, command)| wanted(&command.manifest.sensor));
    page_by_id(commands, &paging, |_, command| views::command(view.state(), command, now)).map(Json)
}

/// List pre-approvals
#[utoipa::path(get, path = "/api/v1/preapprovals", security(("api_key" = ["viewer"])), params(BySensor),
    responses((status = 200, description = "A page", body = Page<PreapprovalView>)))]
pub(crate) async fn list_preapprovals(
    State(context): Shared,
    _: Viewer,
    Params(query): Params<BySensor>,
) -> Answer<Json<Page<PreapprovalView>>> {
    let (view, now) = context.read()?;
    let (wanted, paging) = filter(&view, now, query)?;
    let grants =
        view.state().approvals().preapprovals().filter(|(_, grant)| wanted(&grant.terms.sensor));
    page_by_id(grants, &paging, |id, grant| views::preapproval(view.state(), id, grant, now))
        .map(Json)
}

/// Show a command
#[utoipa::path(get, path = "/api/v1/commands/{command}", security(("api_key" = ["viewer"])),
    params(("command" = String, Path)),
    responses((status = 200, description = "The command", body = CommandView)))]
pub(crate) async fn show_command(
    State(context): Shared,
    _: Viewer,
    Segment(command): Segment<String>,
) -> Answer<Json<CommandView>> {
    let (view, now) = context.read()?;
    let command = views::find(&view, &names::one(&view, now, "command", &command)?)?;
    Ok(Json(views::command(view.state(), command, now)))
}

/// Ask to run a script on a sensor
#[utoipa::path(post, path = "/api/v1/commands", security(("api_key" = ["operator"])), request_body = NewCommand,
    responses((status = 201, description = "The command, and its approvers' link", body = CreatedCommand)))]
pub(crate) async fn request_command(
    State(context): Shared,
    caller: Operator,
    Body(new): Body<NewCommand, MAX_BODY_BYTES>,
) -> Answer<Created<CreatedCommand>> {
    let attempt =
        || caller.append(&new, |view, now| propose(&context, view, now, caller.actor(), &new));
    let receipt = match attempt().await {
        // Another entry changed the code-signing key meanwhile.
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
    let link = link::make(&context, views::find(&*context.ledger.view()?, &id)?, entry.body().at);
    Ok(Created(CreatedCommand { id, link, receipt }))
}

/// Declares the route for one word of an operator about a command.
macro_rules! decision {
    ($summary:literal, $handler:ident, $path:literal, $event:ident) => {
        #[utoipa::path(post, path = $path, summary = $summary, security(("api_key" = ["operator"])),
                            params(("command" = String, Path)), request_body = Decision,
                            responses((status = 201, description = "The receipt", body = Receipt)))]
        pub(crate) async fn $handler(
            caller: Operator,
            Segment(command): Segment<String>,
            Body(Decision { reason }): Body<Decision>,
        ) -> Answer<Created<Receipt>> {
            caller.decide("command", &command, $event { statements: None, reason }).await
        }
    };
}

decision! {
    "Approve a command as an operator, if its host allows that",
    approve_command, "/api/v1/commands/{command}/approve", CommandApproved
}
decision! {
    "Withdraw a command",
    reject_command, "/api/v1/commands/{command}/reject", CommandRejected
}
decision! {
    "Release a command's output as an operator, if its host allows that",
    release_output, "/api/v1/commands/{command}/release", OutputReleased
}
decision! {
    "Give up a command's output",
    withhold_output, "/api/v1/commands/{command}/withhold", OutputWithheld
}

fn propose(
    context: &CommandsContext,
    view: &View,
    now: Timestamp,
    actor: Actor,
    new: &NewCommand,
) -> Answer<Proposal> {
    let (source, template) = match (&new.script, &new.template) {
        (Some(script), None) if new.version.is_none() => (templates::ad_hoc(script)?, None),
        (None, Some(name)) => {
            let source = templates::find(view, name, new.version)?;
            let named = TemplateRef { name: name.clone(), version: source.version };
            (source, Some(named))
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
    let (key, proposal) = code_key::active_or_first(context, view)?;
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

fn filter(
    view: &View,
    now: Timestamp,
    query: BySensor,
) -> Answer<(impl Fn(&Id) -> bool + use<>, Paging)> {
    let BySensor { sensor, cursor, limit } = query;
    let sensor = sensor.map(|sensor| names::one(view, now, "sensor", &sensor)).transpose()?;
    Ok((move |id: &Id| sensor.as_ref().is_none_or(|sensor| sensor == id), Paging { cursor, limit }))
}
