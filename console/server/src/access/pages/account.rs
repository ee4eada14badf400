//! The page on which operators manage their own accounts.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use sigledger_api::access::{NewPassword, OwnApiKey};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Page, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::pages::way_back::onward;

use super::confirmation::{confirmation, read_confirmation, signs_in_here};
use super::passkeys;
use crate::access::account;
use crate::access::context::{AccessContext, Shared};
use crate::access::operators::show_operator;

const PATH: &str = "/account";

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PATH, get(show))
        .route("/account/password", post(change_password))
        .route("/account/mfa", post(change_mfa))
        .route("/account/api-keys", post(create_api_key))
}

async fn show(visitor: Visitor) -> Answer<Page> {
    let me = show_operator(&visitor.view, &visitor.session.operator)?;
    let (local, here) = (me.provider.is_none(), signs_in_here(&me));
    let authenticator = match me.totp {
        true => Text::badge(Tone::Good, "set up"),
        false => Text::badge(Tone::Warning, "none") + " An admin has waived it.",
    };
    let manage =
        Text::plain(me.passkeys) + " · " + Text::link(passkeys::PATH, "Manage your passkeys");
    let facts = Block::known([
        ("Name", me.name.as_ref().map(Text::plain)),
        ("E-mail", me.email.as_ref().map(Text::plain)),
        ("Role", Some(Text::plain(me.role))),
        ("Provider", me.provider.as_ref().map(|membership| Text::plain(&membership.id))),
        ("Authenticator", here.then_some(authenticator)),
        ("Passkeys", local.then_some(manage)),
    ]);
    let card = |title, about, path, own: Option<Field>, button| {
        let form = Form::post(path, own.into_iter().chain(confirmation(&me)), button);
        Block::card(title, [Block::text(about), form.into()])
    };
    let new_password =
        Field::password("new_password", "A new password of 12 characters or more", "new-password");
    let cards = [
        Some(card(
            "API key",
            "The command line and scripts use one. It can do whatever you can, for 90 days.",
            "/account/api-keys",
            Some(Field::line("name", "What it is for")),
            "Create an API key",
        )),
        local.then(|| card(
            "Password",
            "Changing it signs you out everywhere else.",
            "/account/password",
            Some(new_password.causes(&["password_invalid"])),
            "Change the password",
        )),
        here.then(|| card(
            "Authenticator",
            "Any present one, and its recovery codes, work until the new one is set up. That also removes your passkeys.",
            "/account/mfa",
            None,
            "Set up a new authenticator",
        )),
    ];
    let cards = [Block::card("You", [facts])].into_iter().chain(cards.into_iter().flatten());
    Ok(visitor.page("Your account").with(Block::Columns(cards.collect())))
}

async fn change_password(State(context): Shared, visitor: Visitor) -> Answer<Response> {
    let new_password = visitor.input.typed("new_password").to_owned();
    let new = NewPassword { confirmation: read_confirmation(&visitor.input), new_password };
    let session = account::change_password(&context, &visitor.session, &new).await?;
    let cookie = session.cookie();
    let page = Visitor { session, ..visitor }.page("Password changed").text(
        "You have been signed out everywhere else. Any passkeys and API keys of yours still work.",
    );
    Ok((cookie, page.with(back())).into_response())
}

async fn change_mfa(State(context): Shared, visitor: Visitor) -> Answer<Response> {
    let Visitor { session, input, .. } = &visitor;
    Ok(onward(&account::change_mfa(&context, session, &read_confirmation(input)).await?))
}

async fn create_api_key(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let Visitor { session, input, .. } = &visitor;
    let (confirmation, name) = (read_confirmation(input), input.required("name")?);
    let new = OwnApiKey { confirmation, name, role: None, ttl_seconds: None };
    let key = account::create_api_key(&context, session, &new).await?.api_key;
    let page = visitor.page("Your new API key").text("Save it now. It is not shown again.");
    Ok(page.with(Block::Secret(format!("export SIGLEDGER_API_KEY={key}"))).with(back()))
}

fn back() -> Block {
    Block::Buttons(vec![Button::new(PATH, "Back to your account")])
}
