//! Who has an account, and inviting someone new.

use std::sync::Arc;

use axum::Router;
use axum::routing::get;
use sigledger_api::access::{Invitation, NewOperator, OperatorView};
use sigledger_core::access::Role;
use sigledger_runtime::http::{Answer, entry_of};
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Page, Table, Text, Tone};
use sigledger_runtime::pages::settings::{role_name, roles, section, stale_sign_in};
use sigledger_runtime::pages::visitor::Visitor;

use crate::access::context::AccessContext;
use crate::access::invitation;
use crate::access::operators::{show_operator, show_operator_to};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::OPERATORS_TAB;

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new().route(PATH, get(list).post(create))
}

async fn list(visitor: Visitor) -> Answer<Page> {
    let mut all: Vec<_> = visitor.view.state().access().operators().collect();
    all.sort_by_key(|(_, it)| (!it.is_active(), std::cmp::Reverse(it.role), it.created_at));
    let (all, pager) = visitor.paged(all, "operator")?;
    let row = |(id, _)| {
        let it = show_operator_to(&visitor.caller.principal, &visitor.view, id)?;
        let who = Text::link(format!("{PATH}/{id}"), name(&it));
        let email = it.email.as_ref().map(Text::muted).unwrap_or_default();
        Ok([who.then(email), role_name(it.role).into(), status(&visitor, &it), factors(&it)])
    };
    let rows = all.into_iter().map(row).collect::<Answer<Vec<_>>>()?;
    let invite = visitor.has(Role::Admin).then(|| {
        let fields = [
            Field::line("name", "Name"),
            email_field(),
            role_field().hint("Each role may do all that those before it may."),
        ];
        Block::folded("Invite an operator", [Form::post(PATH, fields, "Create and invite").into()])
    });
    Ok(section(&visitor, PATH)
        .with_all(stale_sign_in(&visitor))
        .with_all(invite)
        .with(Table::new(["Operator", "Role", "Status", "Signs in with"], rows, ""))
        .with_all(pager))
}

async fn create(visitor: Visitor) -> Answer<Page> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let new = NewOperator { name: input.required("name")?, role: input.required("role")? };
    let made =
        invitation::create_invited(visitor.context(), &caller, &new, input.text("email")).await?;
    invited(visitor, made)
}

/// The page that shows an invitation, once.
pub(crate) fn invited(visitor: Visitor, invitation: Invitation) -> Answer<Page> {
    let id = entry_of(&invitation.receipt)?.body().subject.id();
    let visitor = visitor.at(format!("{PATH}/{id}"))?;
    let name = name(&show_operator(&visitor.view, &id)?);
    let origin = visitor
        .context::<crate::access::context::AccessContext>()
        .party
        .as_ref()
        .map_or("", |party| &party.origin);
    let advice = Text::plain(
        "Hand them this code yourself: the console sends no e-mail. It works once, at ",
    ) + Text::code(format_args!("{origin}/invitation"))
        + ", until "
        + invitation.expires_at
        + ". It is not shown again.";
    Ok(visitor
        .page(format_args!("Invitation for {name}"))
        .under(PATH, "Operators")
        .text(advice)
        .with(Block::Secret(invitation.code))
        .with(Block::Buttons(vec![Button::new(&visitor.address, "Go to their account")])))
}

pub(crate) fn email_field() -> Field {
    Field::line("email", "E-mail")
        .hint("They sign in with it.")
        .causes(&["email_invalid", "email_taken"])
}

pub(crate) fn role_field() -> Field {
    Field::select("role", "Role", roles()).causes(&["role_not_licensed"])
}

/// Their id stands in for a name that has been erased.
pub(crate) fn name(operator: &OperatorView) -> String {
    operator.name.as_ref().map_or_else(|| operator.id.to_string(), ToString::to_string)
}

pub(crate) fn status(visitor: &Visitor, operator: &OperatorView) -> Text {
    let account = visitor.view.state().access().operator(&operator.id);
    match account.and_then(|it| it.factors.invitation.as_ref()) {
        _ if operator.disabled => Text::badge(Tone::Bad, "disabled"),
        _ if account.is_some_and(|it| !it.is_active()) => Text::badge(Tone::Bad, "deprovisioned"),
        Some((_, end)) if visitor.now() < *end => Text::badge(Tone::Waiting, "invited"),
        Some(_) => Text::badge(Tone::Warning, "invitation expired"),
        None => Text::badge(Tone::Good, "active"),
    }
}

pub(crate) fn factors(operator: &OperatorView) -> Text {
    let all = [
        operator.provider.as_ref().map(|it| format!("{} ({})", it.id, it.kind).into()),
        operator.password.then(|| "password".into()),
        operator.totp.then(|| "authenticator".into()),
        (operator.passkeys > 0).then(|| "passkey".into()),
        operator.mfa_waived.then(|| Text::badge(Tone::Warning, "MFA waived")),
    ];
    Text::or(all.into_iter().flatten().reduce(|all: Text, it| all + ", " + it), "nothing yet")
}
