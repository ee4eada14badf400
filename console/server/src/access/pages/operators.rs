//! The page that lists operators and invites new ones.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::routing::get;
use sigledger_api::access::{Invitation, NewOperator, OperatorView};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::status::OperatorStatus;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, entry_of};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Page, Table, Text, Tone, url,
};
use sigledger_runtime::pages::settings::{role_name, section, stale_sign_in};
use sigledger_runtime::pages::visitor::Visitor;

use crate::access::context::{AccessContext, Shared};
use crate::access::invitation;
use crate::access::operators::{show_operator, show_operator_to};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::OPERATORS_TAB;

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new().route(PATH, get(list).post(create))
}

async fn list(visitor: Visitor) -> Answer<Page> {
    let mut all: Vec<_> = visitor.view.state().access().operators().collect();
    all.sort_by_key(|(_, operator)| {
        (!operator.is_active(), std::cmp::Reverse(operator.role), operator.created_at)
    });
    let total = counted(all.len() as u64, "operator");
    let (all, pager) = visitor.paged(all, "operator")?;
    let menu = |id: &Id| {
        let manage = visitor
            .has(Role::Admin)
            .then(|| Button::new(format!("{PATH}/{id}"), "Manage the account"));
        manage.into_iter().chain(history(id)).map(Action::from).collect::<Vec<_>>()
    };
    let menus: Vec<_> = all.iter().map(|(id, _)| menu(id)).collect();
    let row = |(id, _)| {
        let operator = show_operator_to(&visitor.caller.principal, &visitor.view, id)?;
        let who = Text::icon(Tone::Neutral, Icon::Person)
            + Text::link(format!("{PATH}/{id}"), name(&operator));
        let email = operator.email.as_ref().map(Text::muted).unwrap_or_default();
        Ok([
            who.then(email),
            Text::chip(role_name(operator.role)),
            status(&visitor, &operator),
            factors(&operator),
        ])
    };
    let rows = all.into_iter().map(row).collect::<Answer<Vec<_>>>()?;
    let invite = visitor.has(Role::Admin).then(|| {
        let fields = [
            Field::line("name", "Name"),
            email_field(),
            role_field().value(Role::Viewer.name()),
            Field::reason().optional(),
        ];
        let form = Form::post(PATH, fields, "Create and invite");
        let blocks = stale_sign_in(&visitor).into_iter().chain([form.into()]);
        Dialog::new("Invite an operator", blocks).primary().icon(Icon::Add)
    });
    let table = Table::new(["Operator", "Role", "Status", "Signs in with"], rows, "");
    Ok(section(&visitor, PATH)
        .live()
        .actions(invite)
        .with(table.menus(menus).total(total))
        .with_all(pager))
}

/// The links to what an operator did, and to what was done to their account.
pub(super) fn history(id: &Id) -> [Button; 2] {
    [("actor", "View activity"), ("subject", "View account history")].map(|(filter, label)| {
        Button::new(url("/ledger", &[(filter, &format!("operator:{id}"))]), label)
    })
}

async fn create(State(context): Shared, visitor: Visitor) -> Answer<Page> {
    let (caller, input) = (visitor.caller()?, &visitor.input);
    let new = NewOperator {
        name: input.required("name")?,
        role: input.required("role")?,
        reason: input.optional("reason")?,
    };
    let made = invitation::create_invited(&context, &caller, &new, input.text("email")).await?;
    invited(&context, visitor, made)
}

/// The page that shows a new invitation's link, which is never shown again. The code follows a `#`,
/// so that it reaches no log and no `Referer`.
pub(crate) fn invited(
    context: &AccessContext,
    visitor: Visitor,
    invitation: Invitation,
) -> Answer<Page> {
    let id = entry_of(&invitation.receipt)?.body().subject.id();
    let visitor = visitor.at(format!("{PATH}/{id}"))?;
    let name = name(&show_operator(&visitor.view, &id)?);
    let advice = Text::plain(
        "Send them this link yourself: the console sends no e-mail. It works once, until ",
    ) + invitation.expires_at
        + ". It is not shown again.";
    Ok(visitor
        .page(format_args!("Invitation for {name}"))
        .under(PATH, "Operators")
        .text(advice)
        .with(Block::Secret(context.invitation_link(&visitor.site, &invitation.code)))
        .with(Block::Buttons(vec![Button::primary(&visitor.address, "Go to their account")])))
}

pub(crate) fn email_field() -> Field {
    Field::line("email", "E-mail")
        .hint("They sign in with it.")
        .causes(&["email_invalid", "email_taken"])
}

pub(crate) fn role_field() -> Field {
    let permits = |role| match role {
        Role::Viewer => "Reads and exports the ledger.",
        Role::Analyst => "Also sees and acknowledges alerts.",
        Role::SensorOwner => "Also renews, quarantines and revokes their own sensors.",
        Role::Operator => "Also manages tokens, all sensors and policies, and requests commands.",
        _ => "Also manages people, keys, settings and the license.",
    };
    let options = Role::ALL.map(|role| (role, role_name(role), permits(role)));
    Field::radios("role", "Role", options).causes(&["role_not_licensed"])
}

/// The operator's name, or their id if the name has been erased.
pub(crate) fn name(operator: &OperatorView) -> String {
    operator.name.as_ref().map_or_else(|| operator.id.to_string(), ToString::to_string)
}

/// The badge for an operator's status. An active operator's unused invitation is shown in its place.
pub(crate) fn status(visitor: &Visitor, operator: &OperatorView) -> Text {
    let Some(account) = visitor.view.state().access().operator(&operator.id) else {
        return Text::default();
    };
    match (account.status(), &account.factors.invitation) {
        (OperatorStatus::Active, Some((_, end))) if visitor.now() < *end => {
            Text::badge(Tone::Waiting, "invited")
        }
        (OperatorStatus::Active, Some(_)) => Text::badge(Tone::Warning, "invitation expired"),
        (status @ OperatorStatus::Active, None) => Text::badge(Tone::Good, status),
        (status, _) => Text::badge(Tone::Bad, status),
    }
}

pub(crate) fn factors(operator: &OperatorView) -> Text {
    let all = [
        operator
            .provider
            .as_ref()
            .map(|membership| format!("{} ({})", membership.id, membership.kind).into()),
        operator.password.then(|| "password".into()),
        operator.totp.then(|| "authenticator".into()),
        (operator.passkeys > 0).then(|| "passkey".into()),
        operator.mfa_waived.then(|| Text::badge(Tone::Warning, "MFA waived")),
    ];
    Text::or(
        all.into_iter().flatten().reduce(|all: Text, factor| all + ", " + factor),
        "nothing yet",
    )
}
