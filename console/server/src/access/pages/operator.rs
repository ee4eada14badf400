//! The page of one operator's account, with the changes that an admin can make to it.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use sigledger_api::Decision;
use sigledger_api::access::{NewInvitation, NewRole, OperatorView, Waiver};
use sigledger_core::Id;
use sigledger_core::access::{ProviderKind, Role};
use sigledger_core::withdrawal::Doubt;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::kit::{
    Block, Dialog, Field, Form, Icon, Page, Style, Table, Text, Tone,
};
use sigledger_runtime::pages::settings::{role_name, stale_sign_in};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::dependents::{form_with_list, kept, removal, revocation, withdrawal_form};
use super::operators::{PATH, email_field, factors, history, invited, name, role_field, status};
use super::signing_keys;
use crate::access::context::{AccessContext, Shared};
use crate::access::operators::{self, show_operator_to};
use crate::access::passkeys::manage;
use crate::access::{dependents, invitation, mfa};

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route("/settings/operators/{operator}", get(show))
        .route("/settings/operators/{operator}/role", post(set_role))
        .route("/settings/operators/{operator}/invite", post(invite))
        .route("/settings/operators/{operator}/reset-mfa", post(reset_mfa))
        .route("/settings/operators/{operator}/waive-mfa", post(waive_mfa))
        .route("/settings/operators/{operator}/remove-passkey", post(remove_passkey))
        .route("/settings/operators/{operator}/disable", post(disable))
}

async fn show(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Page> {
    let operator = show_operator_to(&visitor.caller.principal, &visitor.view, &id)?;
    let member = operator.provider.as_ref();
    let groups = |member: &sigledger_api::sso::MembershipView| {
        Text::join(member.groups.iter().map(Text::chip), " ")
    };
    let facts = Block::known([
        ("Name", operator.name.is_none().then(|| Text::muted("erased"))),
        ("E-mail", operator.email.as_ref().map(Text::plain)),
        ("Role", Some(role_name(operator.role).into())),
        ("Signs in with", Some(factors(&operator))),
        ("Groups", member.map(groups)),
        ("Access confirmed until", member.and_then(|member| member.lease_until).map(Text::time)),
        ("Created", Some(operator.created_at.into())),
        ("ID", Some(Text::code(&id))),
    ]);
    let changes = visitor.has(Role::Admin).then(|| changes(&visitor, &operator));
    let [usual, sign_in, last] = changes.unwrap_or_default();
    let card = |title, about, dialogs: Vec<Dialog>| {
        (!dialogs.is_empty())
            .then(|| Block::card(title, [Block::text(about), Block::actions(dialogs)]))
    };
    let has_keys = visitor.view.state().signing().live_keys().any(|(_, key)| key.operator == id);
    Ok(visitor
        .page(name(&operator))
        .live()
        .under(PATH, "Operators")
        .lead(status(&visitor, &operator))
        .actions(usual)
        .with_all(stale_sign_in(&visitor))
        .with(Block::card("Account", [facts, Block::actions(history(&id))]))
        .with_all(passkeys(&visitor, &operator)?)
        .with_all(has_keys.then(|| {
            Block::card("Signing keys", [signing_keys::table(&visitor, Some(&id), "").into()])
        }))
        .with_all(card("Sign-in", "Help them if they cannot sign in.", sign_in))
        .with_all(card("Close the account", "None of this can be undone.", last)))
}

/// A dialog that says what will follow, and asks for a reason.
fn asking_why(words: [&str; 3], action: String, own: Option<Field>, style: Style) -> Dialog {
    let [title, what_follows, button] = words;
    let form = Form::post(action, own.into_iter().chain([Field::reason()]), button).style(style);
    let dialog = Dialog::new(title, [Block::text(what_follows), form.into()]);
    if style == Style::Danger { dialog.danger() } else { dialog }
}

fn passkeys(visitor: &Visitor, operator: &OperatorView) -> Answer<Option<Block>> {
    let all = manage::list(&visitor.view, &operator.id)?;
    let named = || {
        all.iter().map(|passkey| {
            (passkey, passkey.name.as_ref().map_or(passkey.id.as_str(), |name| name.as_str()))
        })
    };
    let rows = named().map(|(passkey, name)| {
        [
            Text::icon(Tone::Neutral, Icon::Key) + name,
            Text::code(&passkey.id),
            passkey.added_at.into(),
        ]
    });
    let remove = (visitor.has(Role::Admin) && !operator.disabled).then(|| {
        let options =
            named().map(|(passkey, name)| (&passkey.id, format!("{name} ({})", passkey.id)));
        Block::from(asking_why(
            [
                "Remove a passkey",
                "Every browser that signed in with it is signed out.",
                "Remove the passkey",
            ],
            format!("{PATH}/{}/remove-passkey", operator.id),
            Some(Field::select("passkey", "Passkey", options)),
            Style::Danger,
        ))
    });
    let table = Table::new(["Name", "ID", "Added"], rows, "");
    Ok((!all.is_empty()).then(|| Block::card("Passkeys", [table.into()].into_iter().chain(remove))))
}

/// The changes that an admin can make to this account now: to its role, to how it signs in, and
/// those that close it.
fn changes(visitor: &Visitor, operator: &OperatorView) -> [Vec<Dialog>; 3] {
    let at = |action| format!("{PATH}/{}/{action}", operator.id);
    let is_local = !operator.disabled && operator.provider.is_none();
    let in_directory = operator
        .provider
        .as_ref()
        .is_some_and(|member| member.kind == ProviderKind::Ldap && !member.deprovisioned);
    let has_mfa = is_local || (in_directory && !operator.disabled);
    let role = Form::post(
        at("role"),
        [role_field().value(operator.role.name()), Field::reason().optional()],
        "Set the role",
    );
    let invite = Form::post(
        at("invite"),
        [
            email_field().value(operator.email.clone().unwrap_or_default()),
            Field::reason().optional(),
        ],
        "Make an invitation",
    );
    let reset_doubt = || vec![Doubt::SignInReset(operator.id.clone())];
    let voids = "Any password and passkeys of theirs stop working at once.";
    let invite = form_with_list(visitor, reset_doubt(), voids, invite);
    let (title, what_follows, waived, button) = match operator.mfa_waived {
        true => (
            "Require MFA",
            "They must have an authenticator to sign in.",
            "",
            "Require an authenticator",
        ),
        false => (
            "Waive MFA",
            "While they have no authenticator, the password alone signs them in.",
            "yes",
            "Waive the authenticator",
        ),
    };
    let reset =
        "Their authenticator, recovery codes and passkeys are removed, and they are signed out.";
    let disable = "Their sessions and API keys stop at once. An account cannot be opened again.";
    let compromised = "The account is disabled, and nothing that it made is trusted: the people \
        whom it invited must be invited again.";
    let erase = "Their name, their address and the names of their passkeys are destroyed, so a local \
        account can no longer sign in with a password. Entries keep the id, and every proof holds. \
        Earlier exports and backups keep their copies. Give a reason that names nobody.";
    let usual = is_local.then(|| Dialog::new("Change the role", [role.into()]).primary());
    let sign_in = [
        is_local.then(|| {
            Dialog::new(if operator.password { "Reset the password" } else { "Invite" }, invite)
        }),
        (has_mfa && (operator.totp || operator.passkeys > 0)).then(|| {
            withdrawal_form(
                visitor,
                reset_doubt(),
                ["Reset MFA", reset, "Remove the authenticator"],
                at("reset-mfa"),
            )
        }),
        has_mfa.then(|| {
            let waived = Some(Field::hidden("waived", waived));
            asking_why([title, what_follows, button], at("waive-mfa"), waived, Style::Primary)
        }),
    ];
    let last = [
        (!operator.disabled).then(|| {
            let doubt = Doubt::Departure { operator: operator.id.clone(), role: None };
            withdrawal_form(
                visitor,
                vec![doubt],
                ["Disable", disable, "Disable the account"],
                at("disable"),
            )
        }),
        Some(withdrawal_form(
            visitor,
            vec![Doubt::OperatorCompromised(operator.id.clone())],
            ["Treat as compromised", compromised, "End all that it made"],
            at("disable"),
        )),
        // Erasure belongs to the `log` domain, which serves the path that this form posts to.
        operator.name.is_some().then(|| {
            asking_why(
                ["Erase personal data", erase, "Erase it for good"],
                at("erase"),
                None,
                Style::Danger,
            )
        }),
    ];
    [
        usual.into_iter().collect(),
        sign_in.into_iter().flatten().collect(),
        last.into_iter().flatten().collect(),
    ]
}

/// Changes the role. If that would end any access, it first shows a page that lists it.
async fn set_role(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Response> {
    let (caller, role): (_, Role) = (visitor.caller()?, visitor.input.required("role")?);
    let doubts = vec![Doubt::Departure { operator: id.clone(), role: Some(role) }];
    if visitor.input.flag("listed")
        || dependents::list(&visitor.view, visitor.now(), doubts.clone()).is_empty()
    {
        let new = NewRole { role, keep: kept(&visitor), reason: visitor.input.optional("reason")? };
        let receipt = operators::set_role(&caller, id.as_str(), new).await?;
        return Ok(visitor.back(&receipt)?.into_response());
    }
    let who = name(&show_operator_to(&caller.principal, &visitor.view, &id)?);
    let fields = [
        Field::hidden("role", role.name()),
        Field::hidden("listed", "yes"),
        Field::reason().optional().value(visitor.input.text("reason")),
    ];
    let form = Form::post(format!("{PATH}/{id}/role"), fields, "Set the role");
    let what_follows = format!("{who} will have the role {}.", role_name(role));
    let page = visitor.page("Lower the role").under(format!("{PATH}/{id}"), who);
    Ok(page.with_all(form_with_list(&visitor, doubts, &what_follows, form)).into_response())
}

async fn invite(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<String>,
) -> Answer<Page> {
    let new = NewInvitation {
        email: visitor.input.optional("email")?,
        keep: kept(&visitor),
        reason: visitor.input.optional("reason")?,
    };
    let invitation = invitation::invite(&context, &visitor.caller()?, &id, new).await?;
    invited(&context, visitor, invitation)
}

async fn reset_mfa(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    visitor.back(&mfa::reset(&visitor.runtime, &visitor.caller()?, &id, removal(&visitor)?).await?)
}

async fn waive_mfa(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let input = &visitor.input;
    let waiver = Waiver { waived: input.flag("waived"), reason: Some(input.required("reason")?) };
    visitor.back(&mfa::waive(&visitor.runtime, &visitor.caller()?, &id, waiver).await?)
}

async fn remove_passkey(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let (passkey, caller) = (visitor.input.required("passkey")?, visitor.caller()?);
    let decision = Decision { reason: Some(visitor.input.required("reason")?) };
    visitor.back(&manage::remove_as_admin(&caller, &id, passkey, decision).await?)
}

async fn disable(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    visitor.back(&operators::disable(&visitor.caller()?, &id, revocation(&visitor)?).await?)
}
