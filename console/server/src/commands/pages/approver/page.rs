//! Lays out the approver's page, and handles its forms.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::{HeaderName, HeaderValue, header};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use serde::Deserialize;
use sigledger_api::command::{Approval, ApprovalView};
use sigledger_core::Actor;
use sigledger_runtime::http::{Answer, Segment, entry_at};
use sigledger_runtime::pages::kit::{Block, Input, Page, Text, Tone};
use sigledger_runtime::pages::private_key;
use sigledger_views::{Names, describe};

use super::opened::OpenedLink;
use super::{grants, signing};
use crate::commands::approver;
use crate::commands::context::{CommandsContext, Shared};
use crate::commands::pages::progress::{self, Summary};
use crate::commands::pages::{manifest, signatures};
use crate::commands::script::armor;

/// The part of a form's path that matters to its handler. The rest tells the page's forms apart.
#[derive(Deserialize)]
struct Place {
    link: String,
}

/// The routes of the page's forms. The page itself is served by the API route `/approve/{link}`.
/// These paths also answer GET, because a form leaves them in the browser's address bar.
pub(crate) fn routes() -> Router<Arc<CommandsContext>> {
    let again = async |State(context): Shared, Segment(Place { link }), request: Request| {
        show(context, link, request).await
    };
    Router::new()
        .route("/approve/{link}/signature/{form}", get(again).post(submit))
        .route("/approve/{link}/terms", get(again).post(prepare))
}

pub(crate) async fn show(
    context: Arc<CommandsContext>,
    link: String,
    request: Request,
) -> Response {
    let opened = OpenedLink::new(&context, &link, request).await;
    with_privacy_headers(opened.and_then(|opened| opened.page(None)))
}

/// Appends a pasted signature to the ledger.
async fn submit(
    State(context): Shared,
    Segment(Place { link }): Segment<Place>,
    request: Request,
) -> Response {
    let answer = async {
        let opened = OpenedLink::new(&context, &link, request).await?;
        let logged = match opened.pasted() {
            Ok(approval) => approver::submit(&context, approval).await,
            Err(refusal) => Err(refusal),
        };
        Ok(match logged {
            Ok(receipt) => {
                Redirect::to(&format!("{}?done={}", opened.path, receipt.index)).into_response()
            }
            Err(refusal) => opened.page(None)?.refused(refusal.at(signing::FIELD)).into_response(),
        })
    };
    with_privacy_headers(answer.await)
}

/// Turns the terms of a pre-approval into the command that signs them. It changes nothing.
async fn prepare(
    State(context): Shared,
    Segment(link): Segment<String>,
    request: Request,
) -> Response {
    let opened = OpenedLink::new(&context, &link, request).await;
    with_privacy_headers(opened.and_then(|opened| {
        match grants::options(&opened.input, &opened.shown.command.manifest) {
            Ok(options) => opened.page(Some(&options)),
            Err(refusal) => Ok(opened.page(None)?.refused(refusal)),
        }
    }))
}

/// Keeps the page's address, which contains the secret link, out of Referer headers and search
/// engines.
fn with_privacy_headers(answer: Answer<impl IntoResponse>) -> Response {
    let mut response = match answer {
        Ok(answer) => answer.into_response(),
        Err(refusal) => Page::new("This command cannot be shown").refused(refusal).into_response(),
    };
    let headers = response.headers_mut();
    headers.insert(header::REFERRER_POLICY, HeaderValue::from_static("strict-origin"));
    headers.insert(HeaderName::from_static("x-robots-tag"), HeaderValue::from_static("noindex"));
    response
}

impl OpenedLink {
    /// Lays out the page. `terms` are the options of a pre-approval that the approver is about to
    /// sign.
    fn page(&self, terms: Option<&str>) -> Answer<Page> {
        let ApprovalView { origin, command, script, approvers, .. } = &self.shown;
        let (view, history) = (&*self.view, progress::history(&self.view, &command.id)?);
        let names = Names::new(|address| view.blob(address).ok()?);
        let requester =
            names.actor(Some(view.state()), &entry_at(view, command.index)?.body().actor);
        let sensor = command.sensor_name.as_ref().map_or("a sensor", |name| name.as_str());
        let cite = |index| Text::plain(format_args!("entry {index}"));
        let [request, details] =
            manifest::cards(command, Ok(script), [requester.into(), sensor.into()], None)?;
        let summary = Summary::of(command);
        let status = if command.blocked.is_some() { summary.banner() } else { summary.line() };
        let mut progress = Vec::from_iter(signing::keys(self));
        progress.extend(command.result.as_ref().map(progress::result));
        progress.push(signatures::card(view, command, approvers, &history, cite)?);
        progress.extend(grants::existing(self));
        let decision = signing::decision(self).map(|buttons| [buttons, signing::caution()]);
        Ok(Page::new(format_args!("A command for {sensor}"))
            .wide()
            .script(private_key::SCRIPT)
            .keeping(&self.input)
            .with_all(self.just_done(&names))
            .with(Block::live("standing", &self.path, [status]))
            .with(request)
            .with(Block::live("decision", &self.path, decision.into_iter().flatten()))
            .with(Block::live("progress", &self.path, progress))
            .with_all(grants::new(self, terms))
            .with(details)
            .with(Block::live("ways", &self.path, [signing::other_ways(self, terms.is_none())?]))
            .text(Text::muted("From the ledger ") + Text::code(origin)))
    }

    /// Returns the pasted signature, if it is about this page's command or sensor. The rules check
    /// everything else.
    fn pasted(&self) -> Answer<Approval> {
        private_key::check_form(&self.input)?;
        let approval = armor::read(self.input.typed(signing::FIELD)).ok_or_else(|| {
            Input::refuse(signing::FIELD, "this is not a whole signature. Paste all that the command printed, from BEGIN to END")
        })?;
        let asked = &self.shown.command.manifest;
        let fits = match &approval {
            Approval::Command(statement) => statement.unverified().command == asked.command,
            Approval::Output(statement) => statement.unverified().command == asked.command,
            Approval::Grant(statement) => statement.unverified().terms.sensor == asked.sensor,
            Approval::Revocation(statement) => statement.unverified().sensor == asked.sensor,
        };
        let other = Input::refuse(
            signing::FIELD,
            "this signature is about another command or sensor, so it was not logged",
        );
        fits.then_some(approval).ok_or(other)
    }

    /// Confirms the entry that the query's `done` names. A link gives access to one command, so an
    /// entry about anything else is not shown.
    fn just_done(&self, names: &Names<'_>) -> Option<Block> {
        let entry = entry_at(&self.view, self.input.text("done").parse().ok()?).ok()?;
        let (body, state) = (entry.body(), Some(self.view.state()));
        let id = body.subject.id();
        let is_here = id == self.shown.command.id
            || self.shown.preapprovals.iter().any(|grant| grant.id == id);
        (is_here && matches!(body.actor, Actor::Approver(_))).then(|| {
            let (said, who) = (describe(&entry, state, names), names.actor(state, &body.actor));
            Block::notice(Tone::Good, format!("{said} ({who}, entry {})", body.index))
        })
    }
}
