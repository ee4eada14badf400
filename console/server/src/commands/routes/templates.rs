//! The API routes for templates.

use axum::Json;
use axum::extract::State;
use sigledger_api::command::{MAX_SCRIPT_BYTES, NewTemplate, TemplateView};
use sigledger_api::{Page, Paging};
use sigledger_core::{Id, Receipt};
use sigledger_runtime::callers::{Operator, Viewer};
use sigledger_runtime::http::{Answer, Body, Created, Params, Segment};

use crate::commands::context::Shared;
use crate::commands::templates;

/// The limit on a body that holds a script. It fits the largest script, however its JSON is escaped.
pub(super) const MAX_BODY_BYTES: usize = MAX_SCRIPT_BYTES * 8;

/// List the newest version of each template
#[utoipa::path(get, path = "/api/v1/templates", security(("api_key" = ["viewer"])), params(Paging),
    responses((status = 200, description = "A page", body = Page<TemplateView>)))]
pub(super) async fn list_templates(
    State(context): Shared,
    caller: Viewer,
    Params(paging): Params<Paging>,
) -> Answer<Json<Page<TemplateView>>> {
    templates::list(&context, &caller, &paging).map(Json)
}

/// Show one version of a template
#[utoipa::path(get, path = "/api/v1/templates/{template}/versions/{version}", security(("api_key" = ["viewer"])),
    params(("template" = String, Path), ("version" = u64, Path)),
    responses((status = 200, description = "The version", body = TemplateView)))]
pub(super) async fn show_template(
    State(context): Shared,
    caller: Viewer,
    Segment((name, version)): Segment<(Id, u64)>,
) -> Answer<Json<TemplateView>> {
    templates::show(&context, &caller, name, version).map(Json)
}

/// Publish the next version of a template
#[utoipa::path(post, path = "/api/v1/templates/{template}/versions", security(("api_key" = ["operator"])),
    params(("template" = String, Path)), request_body = NewTemplate,
    responses((status = 201, description = "The receipt", body = Receipt)))]
pub(super) async fn publish_template(
    caller: Operator,
    Segment(name): Segment<Id>,
    Body(new): Body<NewTemplate, MAX_BODY_BYTES>,
) -> Answer<Created<Receipt>> {
    templates::publish(&caller, &name, new).await.map(Created)
}
