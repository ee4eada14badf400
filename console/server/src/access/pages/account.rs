//! The page on which operators manage their own accounts.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use sigledger_api::access::{NewPassword, OwnApiKey};
use sigledger_core::status::ApiKeyStatus;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Block, Button, Dialog, Field, Form, Icon, Page, Text, Tone};
use sigledger_runtime::pages::private_key;
use sigledger_runtime::pages::settings::role_name;
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::pages::way_back::onward;

use super::confirmation::{confirmation, read_confirmation, signs_in_here};
use super::{api_keys, passkeys, signing_keys};
use crate::access::account;
use crate::access::context::{AccessContext, Shared};
use crate::access::operators::show_operator;
use crate::access::totp::Authenticator;

const PATH: &str = "/account";
/// With no more recovery codes than this, the page says how to get new ones.
const FEW_CODES: usize = 3;

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PATH, get(show))
        .route("/account/password", post(change_password))
        .route("/account/mfa", post(change_mfa))
        .route("/account/api-keys", post(create_api_key))
}

async fn show(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let me = show_operator(&visitor.view, &visitor.session.operator)?;
    let (local, here) = (me.provider.is_none(), signs_in_here(&me));
    let dialog = |label, about, path, own: Option<Field>, button| {
        let form = Form::post(path, own.into_iter().chain(confirmation(&me)), button);
        Dialog::new(label, [Block::text(about), form.into()])
    };
    let new_key = dialog(
        "Create an API key",
        "The command line and scripts use one. It can do whatever you can, for 90 days.",
        "/account/api-keys",
        Some(Field::line("name", "Name").hint("What it is for, such as “my laptop”.")),
        "Create the key",
    );
    let new_password = Field::password("new_password", "New password", "new-password");
    let password = dialog(
        "Change password",
        "Changing it signs you out everywhere else.",
        "/account/password",
        Some(new_password.hint("At least 12 characters.").causes(&["password_invalid"])),
        "Change the password",
    );
    let mfa = dialog(
        "New authenticator",
        "You get new recovery codes with it, and your passkeys are removed. Until it is set up, nothing changes.",
        "/account/mfa",
        None,
        "Set up a new authenticator",
    );
    let authenticator = match me.totp {
        true => Text::badge(Tone::Good, "set up"),
        false => Text::badge(Tone::Warning, "none") + " An admin has waived it.",
    };
    let manage =
        Text::plain(me.passkeys) + " · " + Text::link(passkeys::PATH, "Manage your passkeys");
    let profile = Block::known([
        ("Name", me.name.as_ref().map(Text::plain)),
        ("E-mail", me.email.as_ref().map(Text::plain)),
        ("Role", Some(role_name(me.role).into())),
        ("Provider", me.provider.as_ref().map(|membership| Text::plain(&membership.id))),
    ]);
    let factors = Block::known([
        ("Authenticator", Some(authenticator)),
        ("Recovery codes", me.totp.then(|| recovery_codes(&visitor))),
        ("Passkeys", local.then_some(manage)),
    ]);
    let changes = Block::actions(local.then_some(password).into_iter().chain([mfa]));
    let security = here.then(|| Block::card("Sign-in", [factors, changes]));
    let mut keys = crate::access::api_keys::all(&visitor.runtime, &visitor.caller)?;
    keys.retain(|key| key.operator == me.id && key.status == ApiKeyStatus::Active);
    keys.sort_by_key(|key| std::cmp::Reverse(key.created_at));
    let empty = "You have no active API key. Create one to use the command line.";
    let labels = ["Add a passkey", "Add an OpenSSH key"];
    let additions = signing_keys::dialogs(&context, &visitor, signing_keys::PATH, labels)?;
    let no_key = "You have no signing key. While signing is on, you need one to give trust.";
    Ok(visitor
        .page("Your account")
        .live()
        .script(signing_keys::SCRIPT)
        .script(private_key::SCRIPT)
        .actions([new_key.primary().icon(Icon::Add)])
        .with(Block::Columns(
            [Block::card("Profile", [profile])].into_iter().chain(security).collect(),
        ))
        .with(Block::Heading("Your signing keys"))
        .with(signing_keys::table(&visitor, Some(&me.id), no_key))
        .with(Block::actions(additions.into_iter().map(|dialog| dialog.icon(Icon::Add))))
        .with(Block::Heading("Your API keys"))
        .with(api_keys::table(&visitor, &keys, empty)?))
}

fn recovery_codes(visitor: &Visitor) -> Text {
    let authenticator = Authenticator::read(&visitor.runtime, &visitor.session.operator);
    match authenticator.map(|authenticator| authenticator.recovery_codes_left()) {
        Ok(left) if left > FEW_CODES => Text::plain(format_args!("{left} left")),
        Ok(left) => {
            Text::badge(Tone::Warning, format_args!("{left} left"))
                + " Set up a new authenticator to get new ones."
        }
        Err(refusal) => Text::badge(Tone::Warning, "unknown") + format!(" {refusal}"),
    }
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
    let key = account::create_api_key(&context, session, &visitor.caller()?, &new).await?.api_key;
    let page = visitor.page("Your new API key").text("Save it now. It is not shown again.");
    Ok(page.with(Block::Secret(format!("export SIGLEDGER_API_KEY={key}"))).with(back()))
}

fn back() -> Block {
    Block::Buttons(vec![Button::primary(PATH, "Back to your account")])
}
