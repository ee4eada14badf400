//! The list of approvers, where an admin gives their keys names.

use sigledger_api::command::{ApproverView, NewApproverName};
use sigledger_core::access::Role;
use sigledger_core::text::counted;
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Page, Table, Text, Tone, url,
};
use sigledger_runtime::pages::private_key;
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::tabs::section;
use crate::commands::approver_names;

const PATH: &str = "/commands/approvers";

pub(super) async fn list(visitor: Visitor) -> Answer<Page> {
    let mut all = approver_names::all(&visitor.view);
    all.sort_by_cached_key(|one| one.name.as_ref().map(|name| name.as_str().to_lowercase()));
    let total = counted(all.len() as u64, "approver");
    let (all, pager) = visitor.paged(all, "approver")?;
    let rows = all.iter().map(|ApproverView { id, name, operator, sensors, .. }| {
        let name = Text::or(name.as_ref().map(Text::plain), "no name");
        [
            Text::icon(Tone::Neutral, Icon::Person) + name,
            Text::link(url("/ledger", &[("mentions", &format!("approver:{id}"))]), id),
            Text::or(operator.as_ref().map(|id| named(&visitor, "operator", id)), "none"),
            Text::plain(counted(*sensors, "sensor")),
        ]
    });
    let menus = all.iter().map(|approver| actions(&visitor, approver));
    let add = visitor.has(Role::Admin).then(|| {
        let key = Field::area("key", "Public key")
            .forgetful()
            .hint(
                "Paste the approver's .pub file, in OpenSSH's form or in PEM. Never a private key.",
            )
            .causes(&["key_invalid", "not_found"]);
        let form = Form::post(PATH, [key, name_field()], "Save the name");
        Dialog::new("Name a key", [form.into()]).icon(Icon::Add)
    });
    let empty = "There is no approver yet. A host's owner pins one with sigledger-sensor pin.";
    let table = Table::new(["Approver", "Key", "Account", "Pinned on"], rows, empty);
    Ok(section(&visitor, PATH)
        .script(private_key::SCRIPT)
        .actions(add)
        .text(
            "Each host pins its own approvers. An operator's signing key has that operator's name, \
             and an admin can name any other key.",
        )
        .with(table.menus(menus).total(total))
        .with_all(pager))
}

pub(super) async fn name_key(visitor: Visitor) -> Answer<Done> {
    save(&visitor, visitor.input.required("key")?).await
}

pub(super) async fn rename(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    save(&visitor, id).await
}

async fn save(visitor: &Visitor, approver: String) -> Answer<Done> {
    let caller = visitor.caller()?;
    private_key::check_form(&visitor.input)?;
    let new = NewApproverName { approver, name: visitor.input.required("name")?, reason: None };
    Done::at(PATH, &approver_names::name(&caller, &new).await?)
}

fn actions(visitor: &Visitor, approver: &ApproverView) -> Vec<Action> {
    let ApproverView { id, name, operator, .. } = approver;
    let decisions = url("/ledger", &[("actor", &format!("approver:{id}"))]);
    let mut actions = vec![Button::new(decisions, "Show their decisions").into()];
    if !visitor.has(Role::Admin) || operator.is_some() {
        return actions;
    }
    let field = name_field().value(name.as_ref().map_or("", |name| name.as_str()));
    let form = Form::post(format!("{PATH}/{id}/name"), [field], "Save the name");
    let label = if name.is_some() { "Rename" } else { "Give a name" };
    actions.push(Dialog::new(label, [form.into()]).title(format_args!("Name the key {id}")).into());
    actions.extend(name.as_ref().map(|name| {
        let effect = "Every name that this key has had is destroyed, and its id is shown instead. \
            The key can still approve. Earlier exports and backups keep their copies.";
        // The log domain serves this path, because it carries out every erasure.
        let form = Form::post(format!("{PATH}/{id}/erase"), [Field::reason()], "Erase it for good");
        let dialog = Dialog::new("Erase the name", [Block::text(effect), form.danger().into()]);
        dialog.title(format_args!("Erase the name {name}")).danger().into()
    }));
    actions
}

fn name_field() -> Field {
    Field::line("name", "Name").hint("Anyone who has a command's link sees it. It can be erased.")
}
