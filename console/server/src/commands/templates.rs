use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use sigledger_api::command::{MAX_SCRIPT_BYTES, NewTemplate, Script, TemplateView, check_variable};
use sigledger_api::{Page, Paging};
use sigledger_core::approval::{Program, Template, Variable};
use sigledger_core::{BlobRef, Digest, Draft, Id, Receipt};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Refusal, Segment, page_by_id};
use sigledger_store::{Proposal, View};

use super::context::Shared;

/// Room for the largest script, however its JSON is escaped.
pub(crate) const MAX_BODY_BYTES: usize = MAX_SCRIPT_BYTES * 8;
const DEFAULT_INTERPRETER: &str = "/bin/sh";
const DEFAULT_USER: &str = "nobody";
const DEFAULT_TIMEOUT_SECONDS: u64 = 300;

/// List the newest version of each template
#[utoipa::path(get, path = "/api/v1/templates", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<TemplateView>)))]
pub(crate) async fn list_templates(
    State(context): Shared,
    _: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<TemplateView>>> {
    let view = context.ledger.view()?;
    let show = |name: &Id, template: &Template| TemplateView {
        name: name.clone(),
        template: template.clone(),
    };
    page_by_id(view.state().approvals().templates(), &paging, show).map(Json)
}

/// Show one version of a template
#[utoipa::path(get, path = "/api/v1/templates/{template}/versions/{version}", security(("api_key" = ["viewer"])),
    params(("template" = String, Path), ("version" = u64, Path)),
    responses((status = 200, description = "The version", body = TemplateView)))]
pub(crate) async fn show_template(
    State(context): Shared,
    _: Viewer,
    Segment((name, version)): Segment<(Id, u64)>,
) -> Answer<Json<TemplateView>> {
    let template = find(&*context.ledger.view()?, &name, Some(version))?;
    Ok(Json(TemplateView { name, template }))
}

/// Publish the next version of a template
#[utoipa::path(post, path = "/api/v1/templates/{template}/versions", security(("api_key" = ["operator"])),
    params(("template" = String, Path)), request_body = NewTemplate,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(crate) async fn publish_template(
    caller: Operator,
    Segment(name): Segment<Id>,
    Body(new): Body<NewTemplate, MAX_BODY_BYTES>,
) -> Answer<Created<Receipt>> {
    let receipt = caller.append(&new, |view, _| {
        let variables = new.variables.clone().unwrap_or_default();
        check_variables(&variables)?;
        let version = view.state().approvals().newest_version(&name) + 1;
        let template = Template { version, variables, ..ad_hoc(&new.script)? };
        Ok(Proposal::from(Draft::new(caller.actor(), &name, template))
            .blob(new.script.text.clone().into()))
    });
    receipt.await.map(Created)
}

/// A version of a template, or its newest.
pub(crate) fn find(view: &View, name: &Id, version: Option<u64>) -> Answer<Template> {
    let approvals = view.state().approvals();
    let found = approvals.template(name, version.unwrap_or_else(|| approvals.newest_version(name)));
    let version = version.map(|version| format!("version {version} of ")).unwrap_or_default();
    found
        .cloned()
        .ok_or_else(|| Refusal::not_found(format!("There is no {version}template {name}.")))
}

/// A script with its defaults filled in, as a template that has no version.
pub(crate) fn ad_hoc(script: &Script) -> Answer<Template> {
    let Script { text, interpreter, user, timeout_seconds, data_access, side_effects } =
        script.clone();
    if text.trim().is_empty() || text.len() > MAX_SCRIPT_BYTES || text.contains('\0') {
        return Err(invalid(
            "A script is text of at most 256 KiB, with something in it and no NUL.",
        ));
    }
    let program = Program {
        script: Digest::of(text.as_bytes()),
        interpreter: interpreter
            .map_or_else(|| DEFAULT_INTERPRETER.parse(), Ok)
            .map_err(Refusal::internal)?,
        user: user.map_or_else(|| DEFAULT_USER.parse(), Ok).map_err(Refusal::internal)?,
        timeout_seconds: timeout_seconds.unwrap_or(DEFAULT_TIMEOUT_SECONDS),
    };
    Ok(Template {
        version: 0,
        program,
        blob: BlobRef::of(text.as_bytes()),
        variables: [].into(),
        data_access,
        side_effects,
    })
}

pub(crate) fn check_variables<'a>(names: impl IntoIterator<Item = &'a Variable>) -> Answer<()> {
    names
        .into_iter()
        .try_for_each(check_variable)
        .map_err(|error| invalid(format!("The variable {}.", error.problem())))
}

pub(crate) fn invalid(detail: impl std::fmt::Display) -> Refusal {
    Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "command_invalid", detail)
}
