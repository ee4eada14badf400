//! Erased data is in no file of the data folder, and erasing it harms nothing else.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

use serde_json::json;
use sigledger_api::fleet::NewToken;
use sigledger_core::Receipt;
use sigledger_core::approval::Decision::Approve;
use sigledger_host as host;
use sigledger_tests::{Console, Process, Sensor, copy_folder, files_under, wait_for, wait_until};

use crate::command_sensor::site::Site;
use crate::ledger_keys::rebuild;

pub(crate) const NOWHERE: [&str; 0] = [];

/// Returns letters in which LZ4 finds no repeat, so that they are stored as they are.
pub(crate) fn marker() -> String {
    host::random::<32>().unwrap().iter().map(|byte| char::from(b'A' + byte % 26)).collect()
}

/// Returns the extensions of the files in the data folder that hold 16 bytes in a row of `text`.
pub(crate) fn traces(console: &Console, text: &str) -> Vec<String> {
    traces_under(&console.dir(), text)
}

pub(crate) fn traces_under(folder: &Path, text: &str) -> Vec<String> {
    let holds = |bytes: Vec<u8>| {
        let bytes = String::from_utf8_lossy(&bytes);
        (16..=text.len()).any(|end| bytes.contains(&text[end - 16..end]))
    };
    let files = files_under(folder).into_iter().filter(|file| fs::read(file).is_ok_and(holds));
    let kinds = files.map(|file| file.extension().unwrap_or_default().display().to_string());
    kinds.collect::<BTreeSet<_>>().into_iter().collect()
}

/// Creates an operator, and returns their name and the receipt.
fn operator(console: &Console) -> (String, Receipt) {
    let name = marker();
    let made = console.cli(&["operator", "create", &name, "--role", "viewer", "--json"]);
    (name, serde_json::from_value(made.succeeds().json()["receipt"].take()).unwrap())
}

#[track_caller]
fn withheld(console: &Console) -> u64 {
    let zip = console.scratch().join(format!("{}.zip", console.size()));
    let export: Receipt =
        console.api().append("/api/v1/exports", &json!({"with_output": true}), None).unwrap();
    let mut answer = console.api().download(&format!("/api/v1/exports/{}", export.index)).unwrap();
    std::io::copy(&mut answer, &mut fs::File::create(&zip).unwrap()).unwrap();
    let report = console.verify(zip, &["--strict", "--output", "json"]).succeeds().json();
    report["blobs"]["withheld"].as_u64().unwrap()
}

#[test]
fn a_name_is_gone_from_the_write_ahead_log_and_from_flushed_tables() {
    let mut console = Console::start();
    let (flushed, receipt) = operator(&console);
    let (kept, _) = operator(&console);
    console.restart();
    let (logged, _) = operator(&console);
    for (name, file) in [(&logged, "log"), (&flushed, "sst")] {
        assert_eq!(traces(&console, name), [file]);
        console.cli(&["erase", &format!("operator:{name}"), "--reason", "asked"]).succeeds();
        assert_eq!(traces(&console, name), NOWHERE);
    }
    assert_eq!(traces(&console, &kept), ["sst"]);

    rebuild(&mut console);
    assert_eq!(withheld(&console), 2);
    let again: Receipt =
        console.api().get(&format!("/api/v1/entries/{}", receipt.index), &()).unwrap();
    let subject = again.verify(console.vkey()).unwrap().entry.body().subject.to_string();
    let listed = console.cli(&["operator", "list"]).succeeds().stdout;
    assert!(listed.lines().count() == 5 && !listed.contains(&flushed), "{listed}");
    console.cli(&["log", "list", "--subject", &subject]).succeeds();
    console.cli(&["operator", "disable", &subject]).succeeds();
    console.cli(&["erase", &subject]).fails_with("holds no personal blob");
    console.cli(&["erase", "policy:base"]).fails_with("must be operator:NAME");
    console.cli(&["erase", "sensor:nobody"]).fails_with("No sensor has");
}

#[test]
fn a_console_that_is_killed_between_the_entry_and_the_purge_finishes_at_its_start() {
    let mut console = Console::start();
    let name = wait_for("a kill that comes in between", || {
        let (name, receipt) = operator(&console);
        let mut erase =
            Process::start(&mut console.command(&["erase", &format!("operator:{name}")]));
        // The gap lasts only a few syncs, so a poll that sleeps would miss it.
        while console.size() == receipt.index + 1 && erase.is_running() {}
        console.kill();
        erase.kill();
        let left = !traces(&console, &name).is_empty();
        console.serve(&[]);
        assert_eq!(
            console.entries("console.started").last().unwrap().body().index,
            receipt.index + 2
        );
        left.then_some(name)
    });
    wait_until("the purge", || traces(&console, &name).is_empty());
    console.audit();
}

#[test]
fn a_commands_output_is_gone_and_its_chain_of_approval_still_holds() {
    let (mut site, text) = (Site::new(), marker());
    let id = site.run(&format!("echo {} | tr a-z A-Z", text.to_lowercase()));
    let subject = format!("command:{id}");
    site.console.cli(&["erase", &subject]).fails_with("holds no personal blob");
    site.release(&site.approver, Approve, &id);
    site.delivered(&id);
    site.console.restart();
    assert_eq!((traces(&site.console, &text), withheld(&site.console)), (vec!["sst".into()], 0));

    assert!(site.console.cli(&["erase", &subject]).succeeds().stdout.contains("2 blobs"));
    assert_eq!(traces(&site.console, &text), NOWHERE);
    site.console.cli(&["command", "output", id.as_str()]).fails_with("erased");
    site.stays(&id, "delivered");
    assert_eq!(withheld(&site.console), 2);
    site.console.verify(site.console.export(), &["--strict", "--command", id.as_str()]).succeeds();
}

#[test]
fn a_sensors_address_goes_from_each_of_its_requests_and_from_its_last_heartbeat() {
    const ADDRESS: &str = r#"address":"127.0.0.1""#;
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let id = sensor.id();
    let (bound, needs_approval) = (Some(id.to_string()), Some(false));
    let heir =
        console.create_token(&NewToken { sensor: bound, needs_approval, ..NewToken::default() });
    sensor.enroll(heir.token, &[]).wait().succeeds();
    let run = sensor.run();
    console.wait_for_heartbeats(&id);
    run.kill();
    console.restart();
    assert_eq!(traces(&console, ADDRESS), ["sst"]);

    let said = console.cli(&["erase", &format!("sensor:{id}")]).succeeds().stdout;
    assert!(said.contains("2 blobs"), "{said}");
    assert_eq!(traces(&console, ADDRESS), NOWHERE);
    assert_eq!((console.sensor(&id).address, withheld(&console)), (None, 2));
    console.cli(&["sensor", "show", id.as_str()]).succeeds();
}

/// Restores the newest entries over the store, and returns the folder that the store was moved to.
fn set_aside(console: &mut Console) -> PathBuf {
    let backup = console.backup();
    console.stop();
    let restored = console.cli(&["restore", "--dir", "data", "--json", backup.to_str().unwrap()]);
    let replaced = console.scratch().join(restored.succeeds().json()["replaced"].as_str().unwrap());
    console.serve(&[]);
    replaced
}

#[test]
fn an_erasure_reaches_the_stores_that_restores_have_set_aside() {
    const ADDRESS: &str = r#"address":"127.0.0.1""#;
    let mut console = Console::start();
    let [(erased, _), (kept, _)] = [(); 2].map(|()| operator(&console));
    let sensor = Sensor::enrolled(&console);
    let run = sensor.run();
    console.wait_for_heartbeats(&sensor.id());
    run.kill();
    let old = [(); 2].map(|()| set_aside(&mut console));
    let stale = console.scratch().join("stale");
    copy_folder(&old[0], &stale);
    let holds = |store: &PathBuf, text: &str| !traces_under(store, text).is_empty();
    assert!(old.iter().all(|store| holds(store, &erased) && holds(store, ADDRESS)));

    console.cli(&["erase", &format!("operator:{erased}")]).succeeds();
    console.cli(&["erase", &format!("sensor:{}", sensor.id())]).succeeds();
    assert_eq!([traces(&console, &erased), traces(&console, ADDRESS)], [NOWHERE; 2]);
    assert!(old.iter().all(|store| holds(store, &kept)));

    // A store that earlier erasures did not reach is found at the next start.
    console.stop();
    copy_folder(&stale, &console.dir().join("store.replaced-1"));
    assert_ne!(traces(&console, &erased), NOWHERE);
    console.serve(&[]);
    wait_until("the purge", || traces(&console, &erased).is_empty());
}

#[test]
fn an_erasure_fails_and_names_an_old_store_that_cannot_be_rewritten() {
    let mut console = Console::start();
    let (name, _) = operator(&console);
    let old = set_aside(&mut console);
    fs::write(old.join("CURRENT"), "damaged").unwrap();
    let refused = console.cli(&["erase", &format!("operator:{name}")]);
    refused.fails_with(old.file_name().unwrap().to_str().unwrap()).fails_with("Delete that folder");
    fs::remove_dir_all(old).unwrap();
    assert_eq!(traces(&console, &name), NOWHERE);
}
