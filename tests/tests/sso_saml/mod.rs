//! Signing in through crewjam/saml's identity provider.

mod assertions;
mod metadata;

use std::process::Command;

use crate::sso_web::{Site, client, merged, peer_file, story};
use serde_json::{Value, json};

/// The attribute is repeated for each group, as Keycloak sends it.
fn person(groups: &[&str]) -> Value {
    let about = [["name", "Web Owner"], ["email", "owner@example.com"]];
    let all = about.into_iter().chain(groups.iter().map(|group| ["groups", group]));
    json!({ "attributes": all.collect::<Vec<_>>() })
}

fn read(url: String) -> String {
    client().get(url).send().unwrap().error_for_status().unwrap().text().unwrap()
}

fn peer_metadata(site: &Site) -> String {
    read(format!("{}/metadata", site.peer_url))
}

fn provider(site: &Site, changes: &Value) -> Value {
    let usual = json!({ "kind": "saml", "console_url": site.console.url(), "metadata": peer_metadata(site) });
    json!({ "settings": merged(&usual, changes) })
}

/// Starts a console and an identity provider that have each other's metadata.
fn site_with(settings: &Value) -> Site {
    let mut site = Site::start(&mut Command::new(peer_file("saml")));
    site.configure("providers", &provider(&site, settings)).unwrap();
    let own = read(format!("{}/sso/corp/metadata", site.console.url()));
    site.standing = merged(&json!({ "user": "u-1", "sp_metadata": own }), &person(&["readers"]));
    site
}

fn site() -> Site {
    site_with(&json!({}))
}

#[test]
fn an_account_follows_its_groups() {
    story::an_account_follows_its_groups(&site(), person);
}

#[test]
fn an_api_key_is_suspended_when_the_lease_ends() {
    story::an_api_key_is_suspended_when_the_lease_ends(&site(), person);
}

#[test]
fn an_answer_works_once_in_its_own_browser() {
    story::an_answer_works_once_in_its_own_browser(&mut site(), "does not answer the request");
}
