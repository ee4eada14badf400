//! An approver's link: a command's id, its manifest's digest and an expiry, under a MAC. Nothing is
//! stored for it. The digest is for the approver's side, so that one link never shows two commands.

use axum::Json;
use axum::extract::State;
use sigledger_api::command::Link;
use sigledger_core::approval::{Command, MAX_APPROVAL_TIME};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::callers::Operator;
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::names;

use super::context::{CommandsContext, Shared};
use super::views;

/// A link that works for seven days from `from`.
pub(crate) fn make(context: &CommandsContext, command: &Command, from: Timestamp) -> Link {
    let expires_at = from + MAX_APPROVAL_TIME;
    let signed =
        format!("{}-{}-{:x}", command.manifest.command, command.digest.hex(), expires_at.millis());
    Link {
        path: format!("/approve/{signed}-{}", context.credentials.hash(&["link", &signed])),
        expires_at,
    }
}

/// The command that a link is for.
pub(crate) fn open(context: &CommandsContext, link: &str, now: Timestamp) -> Answer<Id> {
    let read = || {
        let (signed, mac) = link.rsplit_once('-')?;
        // `blake3::Hash` compares in constant time.
        (context.credentials.hash(&["link", signed]) == blake3::Hash::from_hex(mac).ok()?)
            .then_some(())?;
        let (command, millis) = signed.rsplit_once('-')?;
        let (command, _digest) = command.rsplit_once('-')?;
        Some((command.parse().ok()?, Timestamp::from_millis(u64::from_str_radix(millis, 16).ok()?)))
    };
    match read() {
        Some((command, expires_at)) if now < expires_at => Ok(command),
        Some((_, expired)) => Err(Refusal::forbidden(
            "link_expired",
            format!("The link expired at {expired}. Ask for a new one."),
        )),
        None => {
            Err(Refusal::not_found("This is not a link that this console made. Is it cut short?"))
        }
    }
}

/// A fresh link for a command's approvers
#[utoipa::path(get, path = "/api/v1/commands/{command}/link", operation_id = "show_link", security(("api_key" = ["operator"])),
    params(("command" = String, Path)),
    responses((status = 200, description = "The link", body = Link)))]
pub(crate) async fn new_link(
    State(context): Shared,
    _: Operator,
    Segment(command): Segment<String>,
) -> Answer<Json<Link>> {
    let (view, now) = context.read()?;
    Ok(Json(make(
        &context,
        views::find(&view, &names::one(&view, now, "command", &command)?)?,
        now,
    )))
}
