//! What a valid approver's link gives access to.

use std::sync::Arc;

use axum::extract::Request;
use sigledger_api::command::ApprovalView;
use sigledger_core::Id;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Field, Input, Text};
use sigledger_runtime::pages::once;
use sigledger_store::View;

use crate::commands::{approver, approver_names};

/// A valid link, with the command that it shows and the request's input.
pub(super) struct OpenedLink {
    pub(super) view: Arc<View>,
    pub(super) shown: ApprovalView,
    /// The scheme and host of the link.
    pub(super) site: String,
    pub(super) path: String,
    pub(super) input: Input,
    /// The random value that makes each of the page's forms act once.
    pub(super) once: Field,
}

impl OpenedLink {
    /// Checks the link, and only then reads the request's body.
    pub(super) async fn new(runtime: &Runtime, link: &str, request: Request) -> Answer<Self> {
        let (view, now) = runtime.read()?;
        let shown = approver::view_by_link(runtime, &view, now, link)?;
        let site = runtime.config.site.of(request.headers(), request.uri());
        let input = Input::read(request, false).await?;
        Ok(Self {
            view,
            shown,
            site,
            path: format!("/approve/{link}"),
            input,
            once: once::field()?,
        })
    }

    /// Shows an approver's name, if they have one, and the id of their key.
    pub(super) fn approver(&self, id: &Id) -> Text {
        let name = approver_names::name_of(&self.view, id);
        Text::join(name.map(Text::plain).into_iter().chain([Text::code(id)]), " ")
    }
}
