//! Signing in through oidc-provider.

mod dialects;
mod provider;
mod tokens;

use std::fs;
use std::process::Command;

use crate::sso_web::{Site, merged, peer_file, story};
use serde_json::{Value, json};
use sigledger_tests::files_under;

const SECRET: &str = "a client:secret+with %20 & more, long enough for HS256";

fn person(groups: &[&str]) -> Value {
    json!({ "claims": {
        "name": "Web Owner", "email": "owner@example.com", "email_verified": true, "groups": groups,
    } })
}

/// Starts an identity provider that knows the console, and a console that does not know the
/// provider yet.
fn unconfigured(peer_arguments: &[std::path::PathBuf]) -> Site {
    let mut site =
        Site::start(Command::new("node").arg(peer_file("provider.js")).args(peer_arguments));
    let redirect_uri = format!("{}/sso/corp/callback", site.console.url());
    let client = json!({ "user": "u-1", "secret": SECRET, "redirect_uri": redirect_uri });
    site.standing = merged(&client, &person(&["readers"]));
    site.tell(&json!({}));
    site
}

fn provider(site: &Site, changes: &Value) -> Value {
    let usual = json!({
        "kind": "oidc", "console_url": site.console.url(), "issuer": site.peer_url, "client_id": "console",
    });
    json!({ "settings": merged(&usual, changes), "secret": SECRET })
}

fn site() -> Site {
    let site = unconfigured(&[]);
    site.configure("providers", &provider(&site, &json!({}))).unwrap();
    site
}

#[test]
fn an_account_follows_its_groups_and_no_secret_is_kept_in_the_clear() {
    let site = site();
    story::an_account_follows_its_groups(&site, person);
    let export = site.console.scratch().join("export");
    site.console.cli(&["export", "--out", export.to_str().unwrap()]).succeeds();
    let files = files_under(site.console.scratch()).into_iter();
    let mut kept: Vec<_> = files.filter_map(|path| fs::read(path).ok()).collect();
    kept.push(site.console.logs().into());
    let is_kept = |text| kept.iter().any(|bytes| String::from_utf8_lossy(bytes).contains(text));
    assert!(export.join("blobs").is_dir() && is_kept("\"client_id\""));
    // A JWT begins with `{"alg"`.
    for secret in [SECRET, "eyJhbGci"] {
        assert!(!is_kept(secret), "{secret}");
    }
}

#[test]
fn the_api_examples_sign_in() {
    story::the_examples_sign_in(&site(), "oidc");
}

#[test]
fn an_api_key_is_suspended_when_the_lease_ends() {
    story::an_api_key_is_suspended_when_the_lease_ends(&site(), person);
}

#[test]
fn an_answer_works_once_in_its_own_browser() {
    story::an_answer_works_once_in_its_own_browser(&mut site(), "its state is not");
}
