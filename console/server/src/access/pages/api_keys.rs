//! The pages that list, create and revoke API keys.

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::access::{ApiKeyView, NewApiKey};
use sigledger_core::access::Role;
use sigledger_core::status::ApiKeyStatus;
use sigledger_core::text::counted;
use sigledger_core::withdrawal::Doubt;
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::http::{Answer, Refusal, Segment};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{
    Action, Block, Button, Dialog, Field, Form, Icon, Page, Table, Text, Tone, url,
};
use sigledger_runtime::pages::settings::{role_name, roles, section, stale_sign_in};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::values;

use super::dependents::{revocation, withdrawal_form};
use super::operators;
use crate::access::api_keys;
use crate::access::context::AccessContext;
use crate::access::operators::show_operator;

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::API_KEYS_TAB;

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PATH, get(list).post(create))
        .route("/settings/api-keys/{key}", get(show))
        .route("/settings/api-keys/{key}/revoke", post(revoke))
}

async fn list(visitor: Visitor) -> Answer<Page> {
    let mut all = api_keys::all(&visitor.runtime, &visitor.caller)?;
    all.sort_by_key(|key| (key.status != ApiKeyStatus::Active, std::cmp::Reverse(key.created_at)));
    let active = all.iter().filter(|key| key.status == ApiKeyStatus::Active).count();
    let total = format!("{}, {active} active", counted(all.len() as u64, "key"));
    let (all, pager) = visitor.paged(all, "key")?;
    let empty = "There is no API key yet. The command line and scripts need one.";
    let create: Action = match visitor.has(Role::Admin) {
        true => {
            let blocks = stale_sign_in(&visitor).into_iter().chain([form(&visitor)?.into()]);
            Dialog::new("Create an API key", blocks).primary().icon(Icon::Add).into()
        }
        false => Button::primary("/account", "Create an API key of your own").into(),
    };
    Ok(section(&visitor, PATH)
        .live()
        .actions([create])
        .with(table(&visitor, &all, empty)?.total(total))
        .with_all(pager))
}

/// Lists keys, each with a menu.
pub(super) fn table(visitor: &Visitor, keys: &[ApiKeyView], empty: &str) -> Answer<Table> {
    let row = |key: &ApiKeyView| {
        Ok([
            Text::icon(Tone::Neutral, Icon::Key)
                + Text::link(format!("{PATH}/{}", key.id), &key.name),
            status(key),
            owner(visitor, key)?,
            permissions(key),
            maker(visitor, key),
            expiry(key, Text::ago),
        ])
    };
    let rows = keys.iter().map(row).collect::<Answer<Vec<_>>>()?;
    let columns = ["Key", "Status", "Owner", "Role", "Created by", "Expires"];
    Ok(Table::new(columns, rows, empty).menus(keys.iter().map(|key| actions(visitor, key))))
}

fn actions(visitor: &Visitor, key: &ApiKeyView) -> Vec<Action> {
    let used =
        Button::new(url("/ledger", &[("actor", &format!("api_key:{}", key.id))]), "View activity");
    let revoke = (may_revoke(visitor, key) && key.status != ApiKeyStatus::Revoked).then(|| {
        let form =
            Form::post(format!("{PATH}/{}/revoke", key.id), [Field::reason()], "Revoke the key");
        let blocks = [Block::text("Whatever uses it stops working at once."), form.danger().into()];
        Dialog::new("Revoke", blocks).title(format_args!("Revoke {}", key.name)).danger().into()
    });
    [used.into()].into_iter().chain(revoke).collect()
}

fn may_revoke(visitor: &Visitor, key: &ApiKeyView) -> bool {
    visitor.has(Role::Admin) || key.operator == visitor.session.operator
}

/// When a key expires. One that has ended in another way has no such time.
fn expiry(key: &ApiKeyView, show: fn(Timestamp) -> Text) -> Text {
    match (key.status, &key.expired_because) {
        (ApiKeyStatus::Revoked, _) => Text::muted("–"),
        (_, Some(cause)) => Text::plain(format_args!("early: {cause}")),
        _ => Text::or(key.expires_at.map(show), "never"),
    }
}

fn form(visitor: &Visitor) -> Answer<Form> {
    let active =
        visitor.view.state().access().operators().filter(|(_, operator)| operator.is_active());
    let owners = active.map(|(id, operator)| {
        let name = operators::name(&show_operator(&visitor.view, id)?);
        Ok((id, format!("{name} ({})", role_name(operator.role))))
    });
    let fields = [
        Field::line("name", "Name").hint("What it is for."),
        Field::select("operator", "Owner", owners.collect::<Answer<Vec<_>>>()?).value(visitor.session.operator.as_str()),
        Field::select("role", "Role", roles())
            .hint("It can never do more than its owner.")
            .causes(&["role_not_licensed", "out_of_range"]),
        Field::line("source", "Source")
            .optional()
            .hint("Optional. The key can then only record this source's events, which requires the operator role."),
        Field::checkbox("metrics", "Metrics only").hint("For Prometheus. The key reads /metrics and nothing else."),
        Field::line("ttl", "Expires after").optional().value("90d").hint("Such as 12h or 90d. Leave it empty for never."),
        Field::reason().optional(),
    ];
    Ok(Form::post(PATH, fields, "Create the key"))
}

async fn create(visitor: Visitor) -> Answer<Page> {
    let input = &visitor.input;
    let (ttl_seconds, metrics) = (input.with("ttl", values::seconds)?, input.flag("metrics"));
    let new = NewApiKey {
        name: input.required("name")?,
        operator: input.optional("operator")?,
        role: Some(input.required("role")?).filter(|_| !metrics),
        source: input.optional("source")?,
        metrics,
        ttl_seconds,
        never_expires: ttl_seconds.is_none(),
        reason: input.optional("reason")?,
    };
    let made = api_keys::create(&visitor.runtime, &visitor.caller()?, new).await?;
    let visitor = visitor.at(format!("{PATH}/{}", made.id))?;
    Ok(visitor
        .page("Your new API key")
        .under(PATH, "API keys")
        .text(
            Text::plain("Save it now: it is not shown again. The command line reads it from ")
                + Text::code("SIGLEDGER_API_KEY")
                + ".",
        )
        .with(Block::Secret(made.api_key))
        .with(Block::Buttons(vec![Button::primary(&visitor.address, "I have saved it")])))
}

async fn show(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Page> {
    let key =
        api_keys::all(&visitor.runtime, &visitor.caller)?.into_iter().find(|key| key.id == id);
    let key = key.ok_or_else(|| Refusal::not_found(format!("There is no API key {id}.")))?;
    let facts = Block::facts([
        ("Owner", owner(&visitor, &key)?),
        ("Role", permissions(&key)),
        ("Created", key.created_at.into()),
        ("Created by", maker(&visitor, &key)),
        ("Expires", expiry(&key, Text::time)),
        ("ID", Text::code(&id)),
    ]);
    let compromised = may_revoke(&visitor, &key).then(|| {
        let what_follows = "The key stops working, and so does all that was made with it.";
        let words = ["Treat as compromised", what_follows, "End all that it made"];
        let doubt = Doubt::ApiKeyCompromised(id.clone());
        withdrawal_form(&visitor, vec![doubt], words, format!("{PATH}/{id}/revoke")).into()
    });
    Ok(visitor
        .page(format_args!("API key {}", key.name))
        .live()
        .under(PATH, "API keys")
        .lead(status(&key))
        .actions(actions(&visitor, &key).into_iter().chain(compromised))
        .with(Block::card("Details", [facts])))
}

async fn revoke(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    visitor.back(&api_keys::revoke(&visitor.caller, &id, revocation(&visitor)?).await?)
}

fn owner(visitor: &Visitor, key: &ApiKeyView) -> Answer<Text> {
    let name = operators::name(&show_operator(&visitor.view, &key.operator)?);
    Ok(Text::link(format!("{}/{}", operators::PATH, key.operator), name))
}

fn maker(visitor: &Visitor, key: &ApiKeyView) -> Text {
    let known = visitor.view.state().access().api_key(&key.id);
    entries::maker(visitor, known.and_then(|key| key.maker.as_ref()))
}

fn permissions(key: &ApiKeyView) -> Text {
    match &key.source {
        _ if key.metrics => Text::chip("metrics only"),
        Some(source) => Text::chip(format_args!("events of {source}")),
        None => Text::chip(role_name(key.role)),
    }
}

fn status(key: &ApiKeyView) -> Text {
    let tone = match key.status {
        ApiKeyStatus::Active => Tone::Good,
        ApiKeyStatus::Revoked => Tone::Bad,
        _ => Tone::Neutral,
    };
    Text::badge(tone, key.status.to_string().replace('_', " "))
}
