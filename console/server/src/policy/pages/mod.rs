//! Policies, their versions, their roll-out and the keys that sign them.

pub(crate) mod keys;
pub(crate) mod publish;
pub(crate) mod rollout;
pub(crate) mod versions;

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::Router;
use axum::routing::{get, post};
use sigledger_api::policy::PolicyView;
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::kit::{Page, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;

use crate::fleet::context::FleetContext;

// A policy may be called `keys` or `publish`.
const KEYS: &str = "/policies/-/keys";
const PUBLISH: &str = "/policies/-/publish";

pub(crate) fn routes() -> Router<Arc<FleetContext>> {
    Router::new()
        .route("/policies", get(list))
        .route(KEYS, get(keys::show).post(keys::pin))
        .route("/policies/-/unpin", post(keys::unpin))
        .route(PUBLISH, get(publish::ask).post(publish::publish))
        .route("/policies/{policy}", get(rollout::show))
        .route("/policies/{policy}/assign", post(rollout::assign))
        .route("/policies/{policy}/enforce", post(rollout::enforce))
        .route("/policies/{policy}/versions", get(versions::list))
        .route("/policies/{policy}/versions/{version}", get(versions::show))
        .route("/policies/{policy}/versions/{version}/{file}", get(versions::download))
        .route("/policies/{policy}/diff", get(versions::compare))
}

async fn list(visitor: Visitor) -> Answer<Page> {
    let policies = visitor.view.state().policies();
    let mut counts: BTreeMap<Id, BTreeMap<String, u64>> = BTreeMap::new();
    for (_, _, standing) in rollout::standings(&visitor) {
        if let Some(assigned) = standing.assigned {
            *counts.entry(assigned.policy).or_default().entry(standing.status).or_default() += 1;
        }
    }
    let (names, pager) = visitor.paged(policies.names().collect(), "policy name")?;
    let rows = names.into_iter().filter_map(|name| {
        let (version, pack) = policies.versions(name).next_back()?;
        let badge = |(status, count): (&String, &u64)| {
            Text::badge(tone(status), format_args!("{count} {status}"))
        };
        let sensors = counts.get(name).map(|counts| Text::join(counts.iter().map(badge), " "));
        Some([
            Text::link(format!("/policies/{name}"), name),
            version_link(name, version),
            keys::signer(&visitor, &pack.key),
            pack.at.into(),
            Text::or(sensors, "none"),
        ])
    });
    let empty = Text::plain("There is no policy yet. ")
        + match policies.keyring().iter().next() {
            None if visitor.has(Role::Admin) => Text::link(KEYS, "Pin a key to sign one"),
            None => "An admin must first pin a key to sign one.".into(),
            Some(_) if visitor.has(Role::Operator) => Text::link(PUBLISH, "Publish one"),
            Some(_) => Text::default(),
        };
    let table = Table::new(["Policy", "Newest", "Signed by", "Published", "Sensors"], rows, empty);
    Ok(section(&visitor, "/policies").with(table).with_all(pager))
}

/// The page of one of the section's tabs.
fn section(visitor: &Visitor, current: &str) -> Page {
    let publish = visitor.has(Role::Operator).then_some((PUBLISH, "Publish a version"));
    visitor
        .page("Policies")
        .tabs(current, [("/policies", "Policies"), (KEYS, "Keys")].into_iter().chain(publish))
}

/// The page of one of a policy's tabs.
fn frame(visitor: &Visitor, policy: &PolicyView, tab: &str) -> Page {
    let path = format!("/policies/{}", policy.name);
    let compare = (policy.versions.len() > 1).then_some(("/diff", "Compare"));
    let tabs = [("", "Roll-out"), ("/versions", "Versions")].into_iter().chain(compare);
    let page = visitor.page(&policy.name).under("/policies", "Policies");
    page.tabs(&format!("{path}{tab}"), tabs.map(|(tab, name)| (format!("{path}{tab}"), name)))
}

fn version_link(policy: &Id, version: u64) -> Text {
    Text::link(
        format!("/policies/{policy}/versions/{version}"),
        format_args!("{policy} v{version}"),
    )
}

/// Of a sensor's standing with its policy.
fn tone(status: &str) -> Tone {
    match status {
        "applied" => Tone::Good,
        "pending" => Tone::Waiting,
        "degraded" => Tone::Warning,
        _ => Tone::Bad,
    }
}
