//! Identity providers.

pub(crate) mod form;
pub(crate) mod grants;

use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::sso::ProviderView;
use sigledger_core::Id;
use sigledger_core::access::ProviderKind;
use sigledger_runtime::callers::Admin;
use sigledger_runtime::http::{Answer, Body, Segment};
use sigledger_runtime::pages::kit::{Block, Button, Form, Page, Table, Text, Tone, counted};
use sigledger_runtime::pages::settings::{role_name, section, stale_sign_in};
use sigledger_runtime::pages::visitor::{Done, Visitor};
use sigledger_runtime::values::span;

use super::providers;
use crate::access::context::AccessContext;
use crate::access::pages::dependents::{ending, removal};

pub(crate) const PATH: &str = sigledger_runtime::pages::settings::SSO_TAB;
const KINDS: [ProviderKind; 3] = [ProviderKind::Oidc, ProviderKind::Saml, ProviderKind::Ldap];

pub(crate) fn routes() -> Router<Arc<AccessContext>> {
    Router::new()
        .route(PATH, get(list))
        .route("/settings/add-sso/{kind}", get(ask).post(create))
        .route(
            "/settings/sso/{provider}",
            get(async |visitor, Segment(id)| page(&visitor, id, Vec::new()).await).post(replace),
        )
        .route("/settings/sso/{provider}/test", post(test))
        .route("/settings/sso/{provider}/sync", post(sync))
        .route("/settings/sso/{provider}/remove", post(remove))
}

async fn list(visitor: Visitor) -> Answer<Page> {
    let _: Admin = visitor.caller()?;
    let mut all: Vec<_> = visitor.view.state().access().providers().collect();
    all.sort_by_key(|(_, it)| it.removed);
    let (all, pager) = visitor.paged(all, "provider")?;
    let mut rows = Vec::new();
    for (id, _) in all {
        let it = find(&visitor, id.clone()).await?;
        rows.push([
            Text::link(format!("{PATH}/{id}"), &it.name),
            title(it.kind).into(),
            status(&it),
            Text::plain(it.accounts),
        ]);
    }
    let add =
        |kind| Button::new(format!("/settings/add-sso/{kind}"), format!("Add {}", title(kind)));
    let empty =
        "There is no identity provider, so everyone signs in with an account of this console's.";
    Ok(section(&visitor, PATH)
        .with(Block::Buttons(KINDS.map(add).into()))
        .with(Table::new(["Provider", "Protocol", "Status", "Accounts"], rows, empty))
        .with_all(pager))
}

async fn ask(visitor: Visitor, Segment(kind): Segment<ProviderKind>) -> Answer<Page> {
    let _: Admin = visitor.caller()?;
    let form = Form::post(
        format!("/settings/add-sso/{kind}"),
        form::fields(&visitor, kind, None),
        "Add the provider",
    );
    Ok(visitor
        .page(format_args!("Add {}", title(kind)))
        .under(PATH, "Single sign-on")
        .with_all(stale_sign_in(&visitor))
        .with(Block::card("Its settings", [form.into()])))
}

async fn create(visitor: Visitor, Segment(kind): Segment<ProviderKind>) -> Answer<Done> {
    let (caller, id): (_, Id) = (visitor.caller()?, visitor.input.required("id")?);
    let new = form::read(&visitor.input, id.clone(), kind, None)?;
    let made = providers::create_provider(visitor.state(), caller, Body(new)).await;
    let receipt = made.map_err(|refusal| form::placed(kind, refusal))?.0;
    Done::at(&format!("{PATH}/{id}"), &receipt)
}

async fn replace(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Done> {
    let before = find(&visitor, id.clone()).await?;
    let new = form::read(&visitor.input, id.clone(), before.kind, Some(&before))?;
    let made =
        providers::replace_provider(visitor.state(), visitor.caller()?, Segment(id), Body(new))
            .await;
    visitor.back(&made.map_err(|refusal| form::placed(before.kind, refusal))?.0)
}

/// `outcome` is what a test or a sync has just found.
async fn page(visitor: &Visitor, id: Id, outcome: Vec<String>) -> Answer<Page> {
    let it = find(visitor, id).await?;
    let at = format!("{PATH}/{}", it.id);
    let (is_active, is_directory) = (it.status == "active", it.kind == ProviderKind::Ldap);
    let button =
        |action, label| Block::from(Form::post(format!("{at}/{action}"), [], label).inline());
    let standing = [
        Some(facts(&it)),
        it.sync_error
            .as_ref()
            .map(|why| Block::notice(Tone::Bad, format!("The last sync failed: {why}"))),
        is_active.then(|| {
            let sync = is_directory.then(|| button("sync", "Sync now"));
            Block::Row([button("test", "Test it")].into_iter().chain(sync).collect())
        }),
    ];
    let grants = it.grants.iter().map(|it| {
        [
            Text::code(&it.group),
            role_name(it.role).into(),
            Text::join(it.labels.iter().map(Text::plain), ", "),
        ]
    });
    let changes = (it.status != "removed").then(|| {
        let edit = Form::post(&at, form::fields(visitor, it.kind, Some(&it)), "Save the provider");
        let follows =
            "Its accounts and their API keys stop at once, and its id is never used again.";
        Block::Row(vec![
            Block::folded("Edit", [edit.into()]),
            ending(
                visitor,
                providers::departures(&visitor.view, &it.id),
                ["Remove", follows, "Remove the provider"],
                format!("{at}/remove"),
            ),
        ])
    });
    Ok(visitor
        .page(&it.name)
        .under(PATH, "Single sign-on")
        .lead(status(&it))
        .with_all(stale_sign_in(visitor))
        .with_all(outcome.into_iter().map(|line| Block::notice(Tone::Good, line)))
        .with(Block::card(title(it.kind), standing.into_iter().flatten()))
        .with(Block::card(
            "Group grants",
            [Table::new(
                ["Group", "Role", "Labels"],
                grants,
                "No group has a grant, so nobody gets in.",
            )
            .into()],
        ))
        .with_all(changes))
}

fn facts(it: &ProviderView) -> Block {
    let settings = serde_json::json!(it.settings);
    let given = |name: &str| settings[name].as_str().unwrap_or_default();
    let own = |last| {
        Text::code(format_args!(
            "{}/sso/{}/{last}",
            given("console_url").trim_end_matches('/'),
            it.id
        ))
    };
    let places = match it.kind {
        _ if it.settings.is_none() => vec![("Settings", Text::badge(Tone::Bad, "cannot be read"))],
        ProviderKind::Oidc => vec![
            ("Issuer", Text::code(given("issuer"))),
            ("Redirect URI to register", own("callback")),
        ],
        ProviderKind::Saml => {
            vec![("Metadata to register", own("metadata")), ("Assertions go to", own("acs"))]
        }
        _ => vec![
            ("Directory", Text::code(given("url"))),
            ("Last sync", Text::or(it.synced_at, "none yet")),
        ],
    };
    let common = [
        ("Id", Text::code(&it.id)),
        ("Accounts", Text::plain(it.accounts)),
        ("Lease", span(it.lease_seconds).into()),
    ];
    Block::facts(places.into_iter().chain(common))
}

async fn test(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Page> {
    let found =
        providers::test_provider(visitor.state(), visitor.caller()?, Segment(id.clone())).await?.0;
    page(&visitor.at(format!("{PATH}/{id}"))?, id, found.checks).await
}

async fn sync(visitor: Visitor, Segment(id): Segment<Id>) -> Answer<Page> {
    let found =
        providers::sync_provider(visitor.state(), visitor.caller()?, Segment(id.clone())).await?.0;
    let (checked, changed, gone) =
        (counted(found.checked, "account"), found.changed.len(), found.deprovisioned.len());
    let said = format!("Looked up {checked}: {changed} with other groups, {gone} deprovisioned.");
    page(&visitor.at(format!("{PATH}/{id}"))?, id, vec![said]).await
}

async fn remove(visitor: Visitor, id: Segment<Id>) -> Answer<Done> {
    visitor.back(
        &providers::remove_provider(visitor.state(), visitor.caller()?, id, removal(&visitor)?)
            .await?
            .0,
    )
}

async fn find(visitor: &Visitor, id: Id) -> Answer<ProviderView> {
    Ok(providers::show_provider(visitor.state(), visitor.caller()?, Segment(id)).await?.0)
}

fn status(provider: &ProviderView) -> Text {
    match &*provider.status {
        "active" if provider.sync_error.is_some() => Text::badge(Tone::Warning, "sync failing"),
        "active" => Text::badge(Tone::Good, "active"),
        "suspended" => Text::badge(Tone::Warning, "suspended") + " Save it again to resume it.",
        other => Text::badge(Tone::Neutral, other),
    }
}

fn title(kind: ProviderKind) -> &'static str {
    match kind {
        ProviderKind::Oidc => "OpenID Connect",
        ProviderKind::Saml => "SAML",
        _ => "LDAP",
    }
}
