//! One operator's account, and what an admin can do to it.

use std::sync::Arc;

use axum::Router;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use sigledger_api::access::{NewInvitation, NewRole, OperatorView, Waiver};
use sigledger_core::Id;
use sigledger_core::access::{ProviderKind, Role};
use sigledger_core::withdrawal::Doubt;
use sigledger_runtime::http::{Answer, Body, Segment};
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Page, Table, Text, url};
use sigledger_runtime::pages::settings::{decision, irreversible_form, role_name, stale_sign_in};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::dependents::{ending, form_with_list, kept, removal, revocation};
use super::operators::{PATH, email_field, factors, invited, name, role_field, status};
use crate::access::context::AccessContext;
use crate::access::operators::{self, show_operator_to};
use crate::access::passkeys::manage;
use crate::access::{dependents, invitation};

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
    let it = show_operator_to(&visitor.caller.principal, &visitor.view, &id)?;
    let member = it.provider.as_ref();
    let groups = |member: &sigledger_api::sso::MembershipView| {
        Text::join(member.groups.iter().map(Text::code), ", ")
    };
    let facts = Block::known([
        ("Id", Some(Text::code(&id))),
        ("Name", it.name.is_none().then(|| Text::muted("erased"))),
        ("E-mail", it.email.as_ref().map(Text::plain)),
        ("Role", Some(role_name(it.role).into())),
        ("Signs in with", Some(factors(&it))),
        ("Groups", member.map(groups)),
        ("Vouched for until", member.and_then(|it| it.lease_until).map(Text::time)),
        ("Made", Some(it.created_at.into())),
    ]);
    let ledger =
        |filter, label| Button::new(url("/ledger", &[(filter, &format!("operator:{id}"))]), label);
    let history =
        vec![ledger("actor", "What they did"), ledger("subject", "Changes to the account")];
    let actions = visitor.has(Role::Admin).then(|| Block::Row(actions(&visitor, &it)));
    Ok(visitor
        .page(name(&it))
        .under(PATH, "Operators")
        .lead(status(&visitor, &it))
        .with_all(stale_sign_in(&visitor))
        .with(Block::card("Account", [facts, Block::Buttons(history)]))
        .with_all(passkeys(&visitor, &it)?)
        .with_all(actions))
}

fn passkeys(visitor: &Visitor, operator: &OperatorView) -> Answer<Option<Block>> {
    let all = manage::list(&visitor.view, &operator.id)?;
    let named =
        || all.iter().map(|it| (it, it.name.as_ref().map_or(it.id.as_str(), |name| name.as_str())));
    let rows =
        named().map(|(it, name)| [Text::plain(name), Text::code(&it.id), it.added_at.into()]);
    let remove = (visitor.has(Role::Admin) && !operator.disabled).then(|| {
        irreversible_form(
            "Remove a passkey",
            "Every browser that signed in with it is signed out.",
            format!("{PATH}/{}/remove-passkey", operator.id),
            [Field::select(
                "passkey",
                "Passkey",
                named().map(|(it, name)| (&it.id, format!("{name} ({})", it.id))),
            )],
            "Remove the passkey",
        )
    });
    let table = Table::new(["Name", "Id", "Added"], rows, "");
    Ok((!all.is_empty()).then(|| Block::card("Passkeys", [table.into()].into_iter().chain(remove))))
}

/// Those that the account's state allows.
fn actions(visitor: &Visitor, it: &OperatorView) -> Vec<Block> {
    let at = |action| format!("{PATH}/{}/{action}", it.id);
    let is_local = !it.disabled && it.provider.is_none();
    let in_directory =
        it.provider.as_ref().is_some_and(|it| it.kind == ProviderKind::Ldap && !it.deprovisioned);
    let has_mfa = is_local || (in_directory && !it.disabled);
    let role = Form::post(at("role"), [role_field().value(it.role.name())], "Set the role");
    let invite = Form::post(
        at("invite"),
        [email_field().value(it.email.clone().unwrap_or_default())],
        "Make an invitation",
    );
    let reset_doubt = || vec![Doubt::SignInReset(it.id.clone())];
    let voids = "Any password and passkeys of theirs stop working at once.";
    let invite = form_with_list(visitor, reset_doubt(), voids, invite);
    let waiver = match it.mfa_waived {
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
    let all = [
        is_local.then(|| Block::folded("Change the role", [role.into()])),
        is_local.then(|| {
            Block::folded(if it.password { "Reset the password" } else { "Invite" }, invite)
        }),
        (has_mfa && (it.totp || it.passkeys > 0)).then(|| {
            ending(
                visitor,
                reset_doubt(),
                ["Reset MFA", reset, "Remove the authenticator"],
                at("reset-mfa"),
            )
        }),
        has_mfa.then(|| {
            irreversible_form(
                waiver.0,
                waiver.1,
                at("waive-mfa"),
                [Field::hidden("waived", waiver.2)],
                waiver.3,
            )
        }),
        (!it.disabled).then(|| {
            let doubt = Doubt::Departure { operator: it.id.clone(), role: None };
            ending(visitor, vec![doubt], ["Disable", disable, "Disable the account"], at("disable"))
        }),
        Some(ending(
            visitor,
            vec![Doubt::OperatorCompromised(it.id.clone())],
            ["Treat as compromised", compromised, "End all that it made"],
            at("disable"),
        )),
        it.name.is_some().then(|| {
            irreversible_form("Erase personal data", erase, at("erase"), [], "Erase it for good")
        }),
    ];
    all.into_iter().flatten().collect()
}

/// A lower role that would end something is confirmed on a page that lists it.
async fn set_role(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Response> {
    let (caller, role): (_, Role) = (visitor.caller()?, visitor.input.required("role")?);
    let doubts = vec![Doubt::Departure { operator: id.clone(), role: Some(role) }];
    if visitor.input.flag("listed")
        || dependents::list(&visitor.view, visitor.now(), doubts.clone()).is_empty()
    {
        let new = Body(NewRole { role, keep: kept(&visitor) });
        let receipt = operators::set_operator_role(caller, Segment(id.to_string()), new).await?.0;
        return Ok(visitor.back(&receipt)?.into_response());
    }
    let who = name(&show_operator_to(&caller.principal, &visitor.view, &id)?);
    let fields = [Field::hidden("role", role.name()), Field::hidden("listed", "yes")];
    let form = Form::post(format!("{PATH}/{id}/role"), fields, "Set the role");
    let what_follows = format!("{who} will have the role {}.", role_name(role));
    let page = visitor.page("Lower the role").under(format!("{PATH}/{id}"), who);
    Ok(page.with_all(form_with_list(&visitor, doubts, &what_follows, form)).into_response())
}

async fn invite(visitor: Visitor, id: Segment<String>) -> Answer<Page> {
    let new = Body(NewInvitation { email: visitor.input.optional("email")?, keep: kept(&visitor) });
    let made = invitation::invite_operator(visitor.state(), visitor.caller()?, id, new).await?.0;
    invited(visitor, made)
}

async fn reset_mfa(visitor: Visitor, id: Segment<String>) -> Answer<Done> {
    let (caller, removal) = (visitor.caller()?, removal(&visitor)?);
    visitor.back(&invitation::reset_mfa(visitor.state(), caller, id, removal).await?.0)
}

async fn waive_mfa(visitor: Visitor, id: Segment<String>) -> Answer<Done> {
    let waiver =
        Waiver { waived: visitor.input.flag("waived"), reason: decision(&visitor)?.0.reason };
    visitor
        .back(&invitation::waive_mfa(visitor.state(), visitor.caller()?, id, Body(waiver)).await?.0)
}

async fn remove_passkey(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let which = Segment((id, visitor.input.required("passkey")?));
    visitor.back(
        &crate::access::passkeys::routes::remove_passkey(
            visitor.caller()?,
            which,
            decision(&visitor)?,
        )
        .await?
        .0,
    )
}

async fn disable(visitor: Visitor, id: Segment<String>) -> Answer<Done> {
    visitor
        .back(&operators::disable_operator(visitor.caller()?, id, revocation(&visitor)?).await?.0)
}
