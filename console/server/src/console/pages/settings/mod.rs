//! What admins set. Lower roles read most of it.

mod api_keys;
mod cas;
mod dependents;
mod keys;
mod license;
mod lifetimes;
mod notifications;
mod operator;
mod operators;
mod sso;
mod witnesses;

use std::sync::Arc;

use axum::Router;
use axum::response::Redirect;
use axum::routing::get;
use sigledger_api::Decision;
use sigledger_api::withdrawal::{Removal, Revocation};
use sigledger_core::access::Role;
use sigledger_core::withdrawal::Doubt;

pub(super) use self::witnesses::badge as witness_badge;
use super::kit::{Block, Field, Form, Page, Table, Text, Tone, url};
use super::visitor::Visitor;
use crate::console::Console;
use crate::console::access::Admin;
use crate::console::http::{Answer, Body};

const TABS: [(&str, &str, Role); 8] = [
    (license::PATH, "License", Role::Viewer),
    (operators::PATH, "Operators", Role::Viewer),
    (api_keys::PATH, "API keys", Role::Viewer),
    (sso::PATH, "Single sign-on", Role::Admin),
    (keys::PATH, "Keys and CA", Role::Viewer),
    (witnesses::PATH, "Witnesses", Role::Viewer),
    (notifications::PATH, "Notifications", Role::Analyst),
    (lifetimes::PATH, "Lifetimes", Role::Viewer),
];

pub(super) fn routes() -> Router<Arc<Console>> {
    Router::new()
        .route("/settings", get(async || Redirect::to(license::PATH)))
        .route(witnesses::PATH, get(witnesses::show))
        .merge(license::routes())
        .merge(operators::routes())
        .merge(operator::routes())
        .merge(api_keys::routes())
        .merge(sso::routes())
        .merge(keys::routes())
        .merge(cas::routes())
        .merge(notifications::routes())
        .merge(lifetimes::routes())
}

/// The page of one of the section's tabs.
fn section(visitor: &Visitor, current: &str) -> Page {
    let tabs = TABS.into_iter().filter(|(.., role)| visitor.has(*role));
    visitor.page("Settings").tabs(current, tabs.map(|(path, name, _)| (path, name)))
}

/// Tells an admin, before they fill in a form, that it would be refused for want of a recent sign-in.
fn stale_sign_in(visitor: &Visitor) -> Option<Block> {
    let admin: Admin = visitor.caller().ok().filter(|_| visitor.refused.is_none())?;
    admin.check_recent().err().map(|_| {
        let link = Text::link(url("/sign-in", &[("next", &visitor.address)]), "Sign in again");
        let why = "Giving access takes a sign-in within the last 5 minutes. ";
        Block::notice(Tone::Neutral, Text::plain(why) + link)
    })
}

/// Something that cannot be undone: it is folded away, says what follows, and asks for a reason.
fn grave(
    title: &str,
    what_follows: impl Into<Text>,
    action: String,
    fields: impl IntoIterator<Item = Field>,
    button: &str,
) -> Block {
    let form = Form::post(action, fields.into_iter().chain([Field::reason()]), button);
    Block::folded(title, [Block::text(what_follows), form.danger().into()])
}

/// Like [`grave`], for a change that also ends the access that rests on someone or something.
fn ending(
    visitor: &Visitor,
    doubts: Vec<Doubt>,
    [title, what_follows, button]: [&str; 3],
    action: String,
) -> Block {
    let is_compromise = |doubt: &Doubt| {
        matches!(doubt, Doubt::OperatorCompromised(_) | Doubt::ApiKeyCompromised(_))
    };
    let flag = doubts.iter().any(is_compromise).then(|| Field::hidden("compromised", "yes"));
    let form = Form::post(action, flag.into_iter().chain([Field::reason()]), button);
    Block::folded(title, dependents::form_with_list(visitor, doubts, what_follows, form))
}

fn removal(visitor: &Visitor) -> Answer<Body<Removal>> {
    Ok(Body(Removal { reason: decision(visitor)?.0.reason, keep: dependents::kept(visitor) }))
}

fn revocation(visitor: &Visitor) -> Answer<Body<Revocation>> {
    let Removal { reason, keep } = removal(visitor)?.0;
    Ok(Body(Revocation { reason, keep, compromised: visitor.input.flag("compromised") }))
}

fn decision(visitor: &Visitor) -> Answer<Body<Decision>> {
    Ok(Body(Decision { reason: Some(visitor.input.required("reason")?) }))
}

fn role_name(role: Role) -> String {
    role.name().replace('_', " ")
}

fn roles() -> impl Iterator<Item = (String, String)> {
    Role::ALL.into_iter().map(|role| (role.to_string(), role_name(role)))
}

/// Flags of `serve`, each with what it takes.
fn flags(all: &[(&str, &str)]) -> Block {
    let row = |(flag, meaning): &(&str, &str)| [Text::code(flag), Text::plain(meaning)];
    Table::new(["Flag", "Takes"], all.iter().map(row), "").into()
}
