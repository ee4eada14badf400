//! The pages for signing in and out.

use axum::extract::State;
use axum::response::{IntoResponse, Redirect, Response};
use qrcode::QrCode;
use qrcode::render::svg;
use sigledger_api::access::{OneTimeCode, SignIn};
use sigledger_core::access::ProviderKind;
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{Session, Stage};
use sigledger_runtime::http::{Address, Answer, Refusal};
use sigledger_runtime::pages::forms::{Posted, WithCsrf};
use sigledger_runtime::pages::kit::{
    Block, Button, Field, Form, Input, Page, Shown, Style, failed,
};
use sigledger_runtime::pages::once;
use sigledger_runtime::pages::way_back::{self, onward, session_or_sign_in};
use sigledger_store::View;

use super::{passkeys, recovery, signing_keys};
use crate::access::context::{AccessContext, Shared};
use crate::access::operators::show_operator;
use crate::access::{sign_in, totp};

/// The steps of a first start, which goes on with the authenticator's pages and then signing's.
pub(crate) const SETUP_STEPS: [&str; 5] =
    ["Secrets", "Admin", "Recovery key", "Authenticator", "Signing"];
pub(super) const INVITATION_STEPS: [&str; 2] = ["Password", "Authenticator"];

pub(crate) async fn show(State(context): Shared, input: Input) -> impl IntoResponse {
    let page = form(&context, "").map(|page| recovery::offer(&context, page));
    (way_back::remember(input.text("next")), page.map_err(failed))
}

pub(crate) async fn submit(
    State(context): Shared,
    Address(address): Address,
    Posted(given): Posted<SignIn>,
) -> Shown {
    let session = sign_in::with_password(&context, address, &given).await;
    Ok(onward(&session.map_err(|refusal| refused(form(&context, &given.email), refusal))?))
}

/// Shows a page again, with the reason that its form was refused.
pub(super) fn refused(page: Answer<Page>, refusal: Refusal) -> Response {
    page.map_or_else(failed, |page| page.refused(refusal).into_response())
}

fn form(context: &AccessContext, email: &str) -> Answer<Page> {
    let has_directory = context.ledger.view().is_ok_and(|view| {
        let mut providers = view.state().access().providers();
        providers
            .any(|(_, provider)| provider.terms.kind == ProviderKind::Ldap && !provider.removed)
    });
    let label = if has_directory { "E-mail or user name" } else { "E-mail" };
    let fields = [
        once::field()?,
        Field::text("email", label, "username").value(email),
        Field::password("password", "Password", "current-password"),
    ];
    let page = passkeys::offer(Page::new("Sign in").form("/sign-in", fields, "Sign in"), context);
    // Providers get links and not forms, because a form on this page may not lead to another site.
    let providers = context.identity_providers.sign_in_links(context).into_iter();
    let providers: Vec<_> =
        providers.map(|(path, name)| Button::new(path, format!("Sign in with {name}"))).collect();
    Ok(page
        .with_all((!providers.is_empty()).then_some(Block::Buttons(providers)))
        .with(Block::Link("/invitation", "I have an invitation")))
}

pub(crate) async fn show_code(State(context): Shared, session: Answer<Session>) -> Shown {
    let session = session_or_sign_in(session, "/").map_err(|way| *way)?;
    Ok(match session.stage {
        Stage::Done => onward(&session),
        _ => code_form(&context, &session).map_err(failed)?.into_response(),
    })
}

pub(crate) async fn submit_code(
    State(context): Shared,
    session: Answer<Session>,
    Posted(form): Posted<WithCsrf<OneTimeCode>>,
) -> Shown {
    let session = session_or_sign_in(session, "/").map_err(|way| *way)?;
    session.check_csrf(&form.csrf).map_err(failed)?;
    let is_setup =
        is_setting_up(&*context.ledger.view().map_err(|error| failed(error.into()))?, &session);
    let next = if is_setup { signing_keys::FIRST_KEY } else { way_back::PATH };
    match sign_in::with_code(&context, &session, &form.fields.code).await {
        Ok((session, codes)) if codes.is_empty() => Ok(onward(&session)),
        Ok((session, codes)) => {
            let codes = codes.join("\n");
            let page = Page::new("Save your recovery codes")
                .text("Each signs you in once if you lose the authenticator. They are not shown again.")
                .with(Block::Secret(codes.clone()))
                .with(Block::Download { name: "recovery-codes.txt".into(), text: codes + "\n", label: "Download" })
                .with(Block::Buttons(vec![Button::primary(next, "I have saved them")]));
            Ok((session.cookie(), page).into_response())
        }
        Err(refusal) => Err(refused(code_form(&context, &session), refusal)),
    }
}

/// Whether this is a console's only operator, who has neither an authenticator nor signing yet.
fn is_setting_up(view: &View, session: &Session) -> bool {
    view.state().access().operators().nth(1).is_none()
        && view.state().signing().enabled().is_none()
        && show_operator(view, &session.operator).is_ok_and(|me| !me.totp)
}

fn code_form(runtime: &Runtime, session: &Session) -> Answer<Page> {
    let (page, hint) = match &session.stage {
        Stage::Enroll(seed) => {
            let view = runtime.ledger.view()?;
            let (uri, secret) = totp::describe(&view, &session.operator, seed)?;
            let drawn =
                QrCode::new(uri).map_err(Refusal::internal)?.render::<svg::Color<'_>>().build();
            let progress = match is_setting_up(&view, session) {
                true => Block::Progress(SETUP_STEPS.into(), SETUP_STEPS.len() - 2),
                false => Block::Progress(INVITATION_STEPS.into(), INVITATION_STEPS.len() - 1),
            };
            let is_first = !show_operator(&view, &session.operator)?.totp;
            let page = Page::new("Set up an authenticator")
                .with_all(is_first.then_some(progress))
                .text(
                    "Scan this with an authenticator app, or type in the key below it. If you have \
                     none, install one such as Google Authenticator, Aegis or 1Password. You have \
                     an hour.",
                )
                .with(Block::Qr(drawn[drawn.find("<svg").unwrap_or(0)..].to_owned()))
                .with(Block::Secret(secret));
            (page, "The six digits that the app shows.")
        }
        _ => (
            Page::new("Enter your code"),
            "Six digits from your authenticator, or a recovery code.",
        ),
    };
    let csrf = || Field::hidden("csrf", &session.csrf);
    let fields = [csrf(), once::field()?, Field::text("code", "Code", "one-time-code").hint(hint)];
    let cancel = Form::post("/sign-in/cancel", [csrf(), once::field()?], "Cancel");
    Ok(page.form("/sign-in/code", fields, "Continue").with(cancel.style(Style::Plain)))
}

/// Leaves the page that asks for a code. Someone who was signed in before it stays signed in.
pub(crate) async fn cancel(
    State(context): Shared,
    session: Answer<Session>,
    Posted(form): Posted<WithCsrf<()>>,
) -> Shown {
    let session = session_or_sign_in(session, "/").map_err(|way| *way)?;
    session.check_csrf(&form.csrf).map_err(failed)?;
    let is_signed_in = session.cancel(&context).map_err(failed)?;
    Ok(Redirect::to(if is_signed_in { "/account" } else { "/sign-in" }).into_response())
}

pub(crate) async fn sign_out(
    State(context): Shared,
    session: Answer<Session>,
    Posted(form): Posted<WithCsrf<()>>,
) -> Shown {
    let session = session_or_sign_in(session, "/").map_err(|way| *way)?;
    session.check_csrf(&form.csrf).map_err(failed)?;
    let cleared = sign_in::sign_out(&context, &session).await.map_err(failed)?;
    Ok((cleared, Redirect::to("/sign-in")).into_response())
}
