//! The tabs and forms that the pages of the Settings section share, whichever domain has them.

use sigledger_core::access::Role;

use super::kit::{Block, Dialog, Field, Form, Page, Table, Text, Tone, url};
use super::visitor::Visitor;
use crate::callers::Admin;

/// The path of the tab "License".
pub const LICENSE_TAB: &str = "/settings/license";
/// The path of the tab "Operators".
pub const OPERATORS_TAB: &str = "/settings/operators";
/// The path of the tab "API keys".
pub const API_KEYS_TAB: &str = "/settings/api-keys";
/// The path of the tab "Signing".
pub const SIGNING_TAB: &str = "/settings/signing";
/// The path of the tab "Single sign-on".
pub const SSO_TAB: &str = "/settings/sso";
/// The path of the tab "Keys and CA".
pub const KEYS_TAB: &str = "/settings/keys";
/// The path of the tab "Witnesses".
pub const WITNESSES_TAB: &str = "/settings/witnesses";
/// The path of the tab "Notifications".
pub const NOTIFICATIONS_TAB: &str = "/settings/notifications";
/// The path of the tab "Lifetimes".
pub const LIFETIMES_TAB: &str = "/settings/lifetimes";

const TABS: [(&str, &str, Role); 9] = [
    (LICENSE_TAB, "License", Role::Viewer),
    (OPERATORS_TAB, "Operators", Role::Viewer),
    (API_KEYS_TAB, "API keys", Role::Viewer),
    (SIGNING_TAB, "Signing", Role::Viewer),
    (SSO_TAB, "Single sign-on", Role::Admin),
    (KEYS_TAB, "Keys and CA", Role::Viewer),
    (WITNESSES_TAB, "Witnesses", Role::Viewer),
    (NOTIFICATIONS_TAB, "Notifications", Role::Analyst),
    (LIFETIMES_TAB, "Lifetimes", Role::Viewer),
];

/// The page of one of the section's tabs.
pub fn section(visitor: &Visitor, current: &str) -> Page {
    let tabs = TABS.into_iter().filter(|(.., role)| visitor.has(*role));
    visitor.page("Settings").tabs(current, tabs.map(|(path, name, _)| (path, name)))
}

/// Warns an admin, before they fill in a form, that it would be refused because their sign-in is
/// not recent.
pub fn stale_sign_in(visitor: &Visitor) -> Option<Block> {
    let admin: Admin = visitor.caller().ok().filter(|_| visitor.refused.is_none())?;
    admin.check_recent().err().map(|_| {
        let link = Text::link(url("/sign-in", &[("next", &visitor.address)]), "Sign in again");
        let why = "To give someone access, you must have signed in within the last 5 minutes. ";
        Block::notice(Tone::Neutral, Text::plain(why) + link)
    })
}

/// A form for something that cannot be undone. It is in a dialog, says what will follow, and asks
/// for a reason.
pub fn irreversible_form(
    title: &str,
    what_follows: impl Into<Text>,
    action: String,
    fields: impl IntoIterator<Item = Field>,
    button: &str,
) -> Block {
    let form = Form::post(action, fields.into_iter().chain([Field::reason()]), button);
    Dialog::new(title, [Block::text(what_follows), form.danger().into()]).danger().into()
}

/// A role as the pages print it.
pub fn role_name(role: Role) -> String {
    role.name().replace('_', " ")
}

/// The options of a field that picks a role.
pub fn roles() -> impl Iterator<Item = (String, String)> {
    Role::ALL.into_iter().map(|role| (role.to_string(), role_name(role)))
}

/// Lists flags of `serve`, each with the value that it takes.
pub fn flags(all: &[(&str, &str)]) -> Block {
    let row = |(flag, meaning): &(&str, &str)| [Text::code(flag), Text::plain(meaning)];
    Table::new(["Flag", "Takes"], all.iter().map(row), "").into()
}
