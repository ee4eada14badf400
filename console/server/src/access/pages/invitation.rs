//! The pages for accepting an invitation. Its code is checked before a password is asked for.

use axum::extract::State;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use sigledger_api::access::Acceptance;
use sigledger_core::text;
use sigledger_runtime::Runtime;
use sigledger_runtime::http::{Address, Answer};
use sigledger_runtime::pages::forms::Posted;
use sigledger_runtime::pages::kit::{Block, Field, Input, Page, Shown, Text, failed};
use sigledger_runtime::pages::once;
use sigledger_runtime::pages::settings::role_name;
use sigledger_runtime::pages::way_back::onward;

use super::sign_in::{INVITATION_STEPS, refused};
use crate::access::context::Shared;
use crate::access::invitation::invited_operator;
use crate::access::operators::show_operator;
use crate::access::sign_in;

pub(super) const PATH: &str = "/invitation";
pub(super) const OPEN: &str = "/invitation/open";

#[derive(Deserialize)]
pub(super) struct PasswordForm {
    #[serde(flatten)]
    given: Acceptance,
    again: String,
}

pub(super) async fn ask() -> Result<Page, Response> {
    code_form("").map_err(failed)
}

/// Asks for a password if the invitation is still open. It changes nothing.
pub(super) async fn open(State(context): Shared, Address(address): Address, input: Input) -> Shown {
    // A browser without scripts leaves the code in the link, so the whole link may be pasted.
    let code = text::word(input.text("code").rsplit('#').next().unwrap_or_default());
    let page = context.count_sign_in(address).and_then(|()| password_form(&context, &code));
    page.map(IntoResponse::into_response).map_err(|refusal| refused(code_form(&code), refusal))
}

pub(super) async fn accept(
    State(context): Shared,
    Address(address): Address,
    Posted(PasswordForm { given, again }): Posted<PasswordForm>,
) -> Shown {
    let session = match given.password == again {
        true => sign_in::with_invitation(&context, address, &given).await,
        // The answer shows whether the code is valid, so it counts as an attempt.
        false => (context.count_sign_in(address))
            .and_then(|()| Err(Input::refuse("again", "the two passwords differ"))),
    };
    let again = || password_form(&context, &given.code).or_else(|_| code_form(&given.code));
    Ok(onward(&session.map_err(|refusal| refused(again(), refusal))?))
}

fn code_form(code: &str) -> Answer<Page> {
    let code =
        Field::line("code", "Invitation link or code").value(code).causes(&["invitation_invalid"]);
    Ok(Page::new("Accept an invitation")
        .script("invitation.js")
        .form(OPEN, [once::field()?, code], "Continue")
        .with(Block::Link("/sign-in", "I already have a password")))
}

fn password_form(runtime: &Runtime, code: &str) -> Answer<Page> {
    let (id, view) = (invited_operator(runtime, code)?, runtime.ledger.view()?);
    let account = show_operator(&view, &id)?;
    let facts = Block::known([
        ("Name", account.name.as_ref().map(Text::plain)),
        ("You sign in as", account.email.as_ref().map(Text::strong)),
        ("Role", Some(role_name(account.role).into())),
    ]);
    let fields = [
        once::field()?,
        Field::hidden("code", code),
        Field::password("password", "New password", "new-password")
            .hint("At least 12 characters.")
            .causes(&["password_invalid"]),
        Field::password("again", "Confirm the password", "new-password"),
    ];
    Ok(Page::new("Choose a password")
        .with(Block::Progress(INVITATION_STEPS.into(), 0))
        .with(facts)
        .form(PATH, fields, "Set the password"))
}
