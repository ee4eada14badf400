//! A monitor with a viewer's key gets a provider's settings in a recorded extract.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::BlobRef;
use sigledger_tests::{Console, Output, Process, Slapd, command};

use crate::ledger_keys::content::lose;

/// Configures a provider twice, and returns a viewer's API key and the blobs of the settings.
fn configure(console: &Console) -> (String, Vec<BlobRef>) {
    let slapd = Slapd::start();
    for (path, base) in [("providers", "dc=example"), ("providers/corp", "ou=people,dc=example")] {
        let settings = json!({
            "kind": "ldap", "url": slapd.url(), "server_name": Slapd::NAME,
            "trust": { "ca": fs::read_to_string(slapd.path("ca.pem")).unwrap() },
            "bind_dn": "cn=service,dc=example", "user_base": base,
        });
        let provider = json!({
            "id": "corp", "name": "Corp", "settings": settings, "secret": Slapd::SECRET,
            "grants": [{ "group": "cn=viewers,ou=groups,dc=example", "role": "viewer" }],
        });
        console.api().post::<Value>(&format!("/api/v1/{path}"), &provider).unwrap();
    }
    let made = console.cli(&["api-key", "create", "monitor", "--role", "viewer", "--json"]);
    let entries = console.entries("provider.configured");
    let blobs = entries.iter().flat_map(|entry| entry.event().blobs()).collect();
    (made.succeeds().json()["api_key"].as_str().unwrap().to_owned(), blobs)
}

fn verifier(console: &Console, api_key: &str, args: &[&str]) -> Output {
    let mut verify = command("sigledger-verify");
    verify.args(args).args([console.url(), "--key", "data/ledger.vkey"]);
    Process::start(verify.current_dir(console.scratch()).env("SIGLEDGER_API_KEY", api_key)).wait()
}

fn look(console: &Console, api_key: &str, flags: &[&str]) -> Output {
    verifier(console, api_key, &[&["monitor", "--once", "--dir", "monitor"], flags].concat())
}

#[test]
fn a_viewers_mirror_is_whole_and_restores_the_ledger_and_a_live_replay_adds_no_entry() {
    let mut console = Console::start();
    console.cli(&["backup", "--dir", "data", "--out", "old.zip"]).succeeds();
    let (viewer, _) = configure(&console);
    verifier(&console, &viewer, &[]).succeeds();
    assert_eq!(console.entries("export.created").len(), 0);

    look(&console, &viewer, &[]).succeeds();
    assert_eq!(console.entries("export.created").len(), 1);
    console.verify(console.scratch().join("monitor/mirror"), &["--strict"]).succeeds();
    console.stop();
    fs::remove_dir_all(console.dir().join("store")).unwrap();
    console.cli(&["restore", "--dir", "data", "old.zip", "--from", "monitor/mirror"]).succeeds();
}

#[test]
fn settings_that_no_extract_holds_are_missing_content_and_each_try_adds_no_further_entry() {
    let mut console = Console::start();
    let (viewer, blobs) = configure(&console);
    console.stop();
    lose(&console, blobs[0]);
    console.serve(&[]);
    for _ in 0..2 {
        let refused = look(&console, &viewer, &[]).fails_with("content-missing");
        assert_eq!(refused.fails_with(&blobs[0].to_string()).code, Some(2));
    }
    assert_eq!(console.entries("export.created").len(), 1);
    let allow = ["--allow", "content-missing"];
    look(&console, &viewer, &allow).succeeds();
    assert!(console.scratch().join("monitor/mirror/blobs").join(blobs[1].hex()).exists());

    // A mirror that is replayed is judged like any other evidence.
    fs::remove_file(console.scratch().join("monitor/state")).unwrap();
    look(&console, &viewer, &[]).fails_with("--allow content-missing");
    look(&console, &viewer, &allow).succeeds();
}
