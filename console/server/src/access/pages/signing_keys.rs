//! The table of signing keys and the forms that add one, for every page that shows them. The
//! `signing` domain takes the forms. `signing.js` makes a new passkey before its form is sent.

use base64::prelude::{BASE64_STANDARD, Engine};
use sigledger_api::signing::NewSigningKey;
use sigledger_core::access::Role;
use sigledger_core::signing::{SigningKey, SshKey};
use sigledger_core::text::counted;
use sigledger_core::{Id, Name};
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Input, Table, Text, Tone,
};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_runtime::pages::{entries, private_key, way_back};

use super::passkeys::no_script;
use crate::access::context::AccessContext;
use crate::access::operators::show_operator;
use crate::access::passkeys::signing_key::candidates;

/// Where a form adds a key of the visitor's own, and below which one is removed.
pub(crate) const PATH: &str = "/account/signing-keys";
/// The last step of a first start, which offers to turn signing on.
pub(crate) const FIRST_KEY: &str = "/settings/signing/start";
/// The script that asks a passkey.
pub(crate) const SCRIPT: &str = "signing.js";

/// The live keys of one operator, or else of all, oldest first.
pub(crate) fn table(visitor: &Visitor, owner: Option<&Id>, empty: &str) -> Table {
    let keys = visitor.view.state().signing().live_keys();
    let mut keys =
        Vec::from_iter(keys.filter(|(_, key)| owner.is_none_or(|id| key.operator == *id)));
    keys.sort_by_key(|(_, key)| key.added);
    let row = |(_, key): &(&Id, &SigningKey)| {
        let only = key.only.iter().flatten().map(|kind| kind.in_words()).collect::<Vec<_>>();
        let only = (!only.is_empty()).then(|| Text::muted(format!("Only for {}", only.join(", "))));
        [
            Some(Text::icon(Tone::Neutral, Icon::Key) + name_of(visitor, key)),
            owner.is_none().then(|| entries::named(visitor, "operator", &key.operator)),
            Some(Text::chip(kind_of(&key.key)).then(only.unwrap_or_default())),
            Some(Text::code(key.key.fingerprint())),
            Some(Text::ago(key.added_at)),
        ]
        .into_iter()
        .flatten()
    };
    let columns = ["Key", "Owner", "Kind", "Fingerprint", "Added"];
    let columns = columns.into_iter().filter(|title| owner.is_none() || *title != "Owner");
    Table::new(columns, keys.iter().map(row), empty)
        .menus(keys.iter().map(|(id, key)| removal(visitor, id, key)))
        .total(counted(keys.len() as u64, "signing key"))
}

/// The dialogs for a new passkey, where passkeys work, and for an OpenSSH key. Both post to `action`.
pub(crate) fn dialogs(
    context: &AccessContext,
    visitor: &Visitor,
    action: &str,
    [for_passkey, for_openssh]: [&str; 2],
) -> Answer<Vec<Dialog>> {
    let dialog = |label, about: Text, fields: Vec<Field>| {
        // A passkey that was made for a form which is then refused would stay unused on its device.
        if visitor.caller.check_recent().is_err() && visitor.refused.is_none() {
            let why = "To add a key, you must have signed in within the last 5 minutes.";
            let way = Button::primary(way_back::sign_in(&visitor.address), "Sign in again");
            return Dialog::new(label, [Block::text(why), Block::Buttons(vec![way])]);
        }
        Dialog::new(label, [Block::text(about), Form::post(action, fields, "Continue").into()])
    };
    let name = |usual| Field::line("name", "Name").value(usual).hint("Every operator can read it.");
    let mut all = Vec::new();
    if let Some(party) = &context.party {
        let me = show_operator(&visitor.view, &visitor.session.operator)?;
        let account =
            me.email.or(me.name.map(|name| name.to_string())).unwrap_or(me.id.to_string());
        let mut fields = vec![
            Field::hidden("site", &party.id),
            Field::hidden("account", account),
            name("passkey"),
        ];
        let known = Vec::from_iter(candidates(context, &me.id)?.into_iter().map(|known| {
            let name = known.name.map_or_else(|| known.key.fingerprint(), |name| name.to_string());
            (known.key.id().to_string(), format!("{name}, with which you sign in"))
        }));
        if !known.is_empty() {
            let options = known.into_iter().chain([(String::new(), "A new passkey".to_owned())]);
            fields.push(Field::select("sign_in_passkey", "Passkey", options));
        }
        let about = "Your device keeps the key, and asks for your touch each time that it signs.";
        all.push(dialog(for_passkey, about.into(), fields));
    }
    let key = Field::area("key", "Public key").causes(&["key_invalid"]);
    let key =
        key.hint("The line in its .pub file. It may be Ed25519 or P-256, also on a security key.");
    let about = Text::plain("An OpenSSH key signs on the command line. To make one, run ")
        + Text::code("ssh-keygen -t ed25519")
        + ". The next page shows how to prove that you hold it.";
    all.push(dialog(for_openssh, about, vec![key, name("laptop")]));
    Ok(all)
}

/// Reads the key in a form of [`dialogs`], if the form is one.
pub(crate) fn read(context: &AccessContext, visitor: &Visitor) -> Answer<Option<NewSigningKey>> {
    let input = &visitor.input;
    private_key::check_form(input)?;
    let (key, credential) = if let Some(id) = input.optional::<Id>("sign_in_passkey")? {
        let mut known = candidates(context, &visitor.session.operator)?.into_iter();
        let gone = || Input::refuse("sign_in_passkey", "that passkey can no longer be added");
        let found = known.find(|known| known.key.id() == id).ok_or_else(gone)?;
        (found.key.to_string(), Some(found.credential))
    } else if input.has("site") {
        let point =
            input.with("point", |text| BASE64_STANDARD.decode(text))?.ok_or_else(no_script)?;
        let key = SshKey::of_passkey(&point, &context.relying_party()?.id);
        let key =
            key.map_err(|_| Refusal::bad_request("key_invalid", "The passkey is not ES256."))?;
        (key.to_string(), Some(input.required("credential")?))
    } else if input.has("key") {
        (input.required("key")?, None)
    } else {
        return Ok(None);
    };
    let name = input.required("name")?;
    Ok(Some(NewSigningKey { key, name, operator: None, only: None, credential }))
}

/// A key's name, or its id if the name was erased.
pub(crate) fn name_of(visitor: &Visitor, key: &SigningKey) -> String {
    let label = visitor.view.blob(key.label).ok().flatten();
    let name = label.and_then(|label| Name::in_profile(key.label, &label));
    name.map_or_else(|| key.key.id().to_string(), |name| name.to_string())
}

fn kind_of(key: &SshKey) -> &'static str {
    match key.application() {
        None => "OpenSSH key",
        Some(site) if site.starts_with("ssh:") => "security key",
        Some(_) => "passkey",
    }
}

fn removal(visitor: &Visitor, id: &Id, key: &SigningKey) -> Option<Action> {
    (key.operator == visitor.session.operator || visitor.has(Role::Admin)).then(|| {
        let what_follows = "It never signs again, and what it has signed stays valid. While signing is \
            on, a new key needs the signatures of admins who still have one, or of the recovery key.";
        let form = Form::post(format!("{PATH}/{id}/remove"), [Field::reason()], "Remove the key");
        let dialog = Dialog::new("Remove", [Block::text(what_follows), form.danger().into()]);
        dialog.title(format_args!("Remove {}", name_of(visitor, key))).danger().into()
    })
}
