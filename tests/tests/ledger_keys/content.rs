//! A script may be absent only once an admin has erased it on the record.

use std::fs;

use serde_json::{Value, json};
use sigledger_core::approval::Decision::{Approve, Reject};
use sigledger_core::{BlobRef, Id};
use sigledger_store::{Batch, RocksStore, Store, Table};
use sigledger_tests::{Console, Output, problem, wait_until};

use crate::command_sensor::site::Site;
use crate::ledger_keys::erasure::{NOWHERE, marker, traces, traces_under};

/// Runs a script to its end, and returns the command and the script's blob.
fn finished(site: &Site, text: &str) -> (Id, BlobRef) {
    let id = site.run(text);
    site.release(&site.approver, Reject, &id);
    let requests = site.console.entries("command.requested");
    (id, requests.last().unwrap().event().blobs()[0])
}

/// Deletes a blob from the store of a stopped console, as damage would.
pub(crate) fn lose(console: &Console, blob: BlobRef) {
    let store = RocksStore::open(&console.dir().join("store")).unwrap();
    let mut batch = Batch::extending(store.head().unwrap());
    batch.delete(Table::Blobs, blob.0);
    store.commit(&batch).unwrap();
}

fn check(console: &Console) -> Output {
    console.cli(&["check", "--dir", "data"])
}

fn restore(console: &Console, args: &[&str]) -> Output {
    console.cli(&[&["restore", "--dir", "data"], args].concat())
}

fn look(console: &Console) -> Output {
    console.monitor(&console.scratch().join("monitor"), console.vkey())
}

#[test]
fn a_script_that_is_deleted_from_an_export_leaves_the_verdict_undecided() {
    let site = Site::new();
    let (_, blob) = finished(&site, "true");
    site.console.cli(&["export", "--out", "evidence"]).succeeds();
    let evidence = site.file("evidence");
    site.console.verify(&evidence, &["--strict"]).succeeds();
    fs::remove_file(evidence.join("blobs").join(blob.hex())).unwrap();

    let refused = site.console.verify(&evidence, &["--strict", "--output", "json"]);
    let report = refused.json();
    assert_eq!((refused.code, &report["verdict"]), (Some(2), &json!("undecided")));
    assert_eq!(report["left_out"][0]["blob"], json!(blob));
    let allowed = site.console.verify(&evidence, &["--strict", "--allow", "content-missing"]);
    assert!(allowed.succeeds().stdout.contains("content is missing"));
}

#[test]
fn a_lost_script_fails_the_scrub_a_backup_and_the_monitor_until_a_restore_brings_it_back() {
    let mut site = Site::new();
    let (_, blob) = finished(&site, "true");
    let (backup, console) = (site.console.backup(), &mut site.console);
    let (saved, backup) = (fs::read(&backup).unwrap(), backup.to_str().unwrap());
    console.stop();
    lose(console, blob);
    check(console).fails_with("the script of entry").fails_with("no entry erased it");
    console.cli(&["backup", "--dir", "data", "--out", backup]).fails_with("content-missing");
    assert_eq!(fs::read(backup).unwrap(), saved);
    console.serve(&[]);
    assert_eq!(look(console).fails_with("content-missing").code, Some(2));

    console.stop();
    restore(console, &[backup]).succeeds();
    check(console).succeeds();
    console.serve(&[]);
    look(console).succeeds();
    console.audit();
}

#[test]
fn a_restore_fails_without_a_script_unless_it_is_given_up_and_verdicts_still_report_it() {
    let mut site = Site::new();
    let [(id, first), (_, second)] = ["true", "false"].map(|text| finished(&site, text));
    let console = &mut site.console;
    console.stop();
    lose(console, first);
    let allow = ["--allow", "content-missing"];
    console.cli(&[&["backup", "--dir", "data", "--out", "b.zip"][..], &allow].concat()).succeeds();
    restore(console, &["b.zip"]).fails_with("nothing was changed").fails_with(&first.to_string());
    restore(console, &[&["b.zip"][..], &allow].concat()).succeeds();
    check(console).succeeds();

    console.serve(&[]);
    assert_eq!(console.verify(console.export(), &[]).code, Some(2));
    assert!(console.cli(&["command", "show", id.as_str()]).succeeds().stdout.contains("has lost"));
    console.cli(&["erase", &format!("script:{id}"), "--reason", "it was lost"]).succeeds();
    console.audit();
    // Giving up one script does not excuse a later loss.
    console.stop();
    lose(console, second);
    check(console).fails_with(&second.to_string());
}

#[test]
fn an_erased_script_is_gone_from_every_copy_and_all_evidence_explains_its_absence() {
    let (mut site, secret) = (Site::new(), marker());
    let mirror = site.file("published");
    site.console.stop();
    site.console.serve(&["--mirror", mirror.to_str().unwrap()]);
    let text = format!("true {secret}");
    let (id, _) = finished(&site, &text);
    let backup = site.console.backup();
    look(&site.console).succeeds();
    let monitor = site.file("monitor");
    wait_until("the script to be published", || !traces_under(&mirror, &secret).is_empty());
    assert_ne!(traces_under(&monitor, &secret), NOWHERE);

    let (script, waiting) = (format!("script:{id}"), site.request(&text));
    site.console.cli(&["erase", &script]).fails_with("still need").fails_with(waiting.as_str());
    site.decide(&site.approver, Reject, &waiting);
    let before = site.console.size().to_string();
    site.console.cli(&["erase", &script, "--reason", "it held a password"]).succeeds();
    site.console.cli(&["erase", &script]).fails_with("already");
    let earlier = ["export", "--out", "earlier.zip", "--size", &before];
    site.console.cli(&earlier).fails_with("erased a script");
    look(&site.console).succeeds();
    assert_eq!([traces(&site.console, &secret), traces_under(&monitor, &secret)], [NOWHERE; 2]);
    wait_until("the mirror to follow", || traces_under(&mirror, &secret).is_empty());

    let console = &mut site.console;
    let said = console.verify(console.export(), &["--strict", "--command", id.as_str()]);
    assert!(said.succeeds().stdout.contains("an admin erased it in entry"));
    console.verify(monitor.join("mirror"), &["--strict"]).succeeds();
    console.cli(&["export", "--out", "part.zip", "--subject", waiting.as_str()]).succeeds();
    console.verify(console.scratch().join("part.zip"), &["--strict", "--partial"]).succeeds();
    let erasure = format!("erased in entry {}.", console.entries("script.erased")[0].body().index);
    assert!(console.cli(&["command", "show", id.as_str()]).succeeds().stdout.contains(&erasure));
    check(console).succeeds();

    // The backup has the script, and the entries after it erase the script again.
    console.stop();
    restore(console, &[backup.to_str().unwrap()]).succeeds();
    console.serve(&[]);
    assert_eq!(traces(console, &secret), NOWHERE);

    // The same script can be submitted again, and is then kept again.
    finished(&site, &text);
    assert_eq!(site.runs(), 2);
    look(&site.console).succeeds();
    site.console.verify(monitor.join("mirror"), &["--strict"]).succeeds();
    site.console.audit();
}

#[test]
fn a_templates_script_is_erased_only_by_the_templates_name_and_ends_that_version() {
    let site = Site::new();
    let publish = || site.post("templates/greet/versions", &json!({"script": site.script("true")}));
    publish().unwrap();
    let id = site.approved(json!({"template": "greet"}));
    site.release(&site.approver, Approve, &id);
    site.delivered(&id);

    let erase = |subject: &str| site.console.cli(&["erase", subject]);
    erase(&format!("script:{id}")).fails_with("script:greet@1");
    erase("script:greet").fails_with("TEMPLATE@VERSION");
    let key = site.console.cli(&["api-key", "create", "ci", "--role", "operator", "--json"]);
    let operator = site.console.client(key.succeeds().json()["api_key"].as_str().unwrap());
    let asked = operator.append("/api/v1/erasures", &json!({"subject": "script:greet@1"}), None);
    assert_eq!(problem::<Value>(asked).code, "forbidden");
    erase("script:greet@1").succeeds();

    let request = json!({"template": "greet", "sensor": site.id, "reason": "a test"});
    assert!(problem(site.post("commands", &request)).detail.contains("has been erased"));
    site.console.audit();
    publish().unwrap();
    site.result(&site.approved(json!({"template": "greet"})));
    site.console.audit();
}

#[test]
fn a_script_that_is_also_a_policy_file_is_not_erased() {
    let site = Site::new();
    site.console.publish(&site.console.pin_author(None), 1);
    let file = site.console.entries("policy.signed")[0].event().blobs()[0];
    let download = site.console.api().download(&format!("/log/blobs/{}", file.hex())).unwrap();
    let text = std::io::read_to_string(download).unwrap();
    let id = site.request_with(json!({"script": {"text": text}}));
    site.decide(&site.approver, Reject, &id);
    site.console.cli(&["erase", &format!("script:{id}")]).fails_with("also a policy file");
    site.console.audit();
}
