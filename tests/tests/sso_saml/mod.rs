//! Signing in through crewjam/saml's identity provider.

mod accounts;
mod assertions;
mod encryption;
mod metadata;

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::sso_web::{Site, Visit, client, merged, peer_file, story};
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

fn own_metadata(site: &Site) -> String {
    read(format!("{}/sso/corp/metadata", site.console.url()))
}

fn provider(site: &Site, changes: &Value) -> Value {
    let usual = json!({ "kind": "saml", "console_url": site.console.url(), "metadata": peer_metadata(site) });
    json!({ "settings": merged(&usual, changes) })
}

/// Starts a console and an identity provider that have each other's metadata.
fn site_with(settings: &Value) -> Site {
    let mut site = Site::start(&mut Command::new(peer_file("saml")));
    site.configure("providers", &provider(&site, settings)).unwrap();
    let own = own_metadata(&site);
    site.standing = merged(&json!({ "user": "u-1", "sp_metadata": own }), &person(&["readers"]));
    site
}

fn site() -> Site {
    site_with(&json!({}))
}

/// Like [`site`], with a provider that does not encrypt.
fn plain_site() -> Site {
    let mut site = site();
    site.standing["plain"] = true.into();
    site
}

fn xml(visit: &Visit) -> String {
    String::from_utf8(BASE64_STANDARD.decode(&visit.form.as_ref().unwrap()[0].1).unwrap()).unwrap()
}

fn carrying(visit: &Visit, xml: &str) -> Visit {
    let form = vec![("SAMLResponse".into(), BASE64_STANDARD.encode(xml))];
    Visit { url: visit.url.clone(), form: Some(form) }
}

/// Returns the first part of `text` that begins with `from` and ends with `to`.
fn span<'a>(text: &'a str, from: &str, to: &str) -> &'a str {
    let rest = &text[text.find(from).unwrap()..];
    &rest[..from.len() + rest[from.len()..].find(to).unwrap() + to.len()]
}

#[test]
fn an_account_follows_its_groups() {
    story::an_account_follows_its_groups(&site(), person);
}

#[test]
fn the_api_examples_sign_in() {
    story::the_examples_sign_in(&site(), "saml");
}

#[test]
fn an_api_key_is_suspended_when_the_lease_ends() {
    story::an_api_key_is_suspended_when_the_lease_ends(&site(), person);
}

#[test]
fn an_answer_works_once_in_its_own_browser() {
    story::an_answer_works_once_in_its_own_browser(&mut site(), "does not answer the request");
}
