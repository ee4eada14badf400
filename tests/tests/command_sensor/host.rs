//! The decisions that a person makes on the sensor's host.

use std::fs;

use serde_json::json;
use sigledger_core::PublicKey;
use sigledger_tests::{Approver, Console, Process, Sensor, files_under, wait_until};

use crate::command_sensor::site::Site;

#[test]
fn each_decision_is_reported_once_and_in_order_through_an_outage_and_crashes() {
    let mut site = Site::new();
    site.console.stop();
    let other = Approver::new(site.console.vkey().name());
    site.sensor.pin_file(other.key.public().to_string(), &["--name", "Night desk"]).succeeds();
    assert!(site.sensor.cli(&["quorum", "3"]).succeeds().stderr.contains("nothing can run"));
    assert!(site.sensor.cli(&["status"]).stdout.contains(&format!("{} (Night desk)", other.id())));
    for args in [["revoke-grant", "0123456789abcdef"], ["unpin", "Night desk"], ["quorum", "1"]] {
        site.sensor.cli(&args).succeeds();
        site.sensor.cli(&args).succeeds();
    }
    site.console.serve(&[]);
    site.console.decide(&site.id, "renew", None);
    wait_until("every report", || {
        site.restart();
        site.console.wait_for_heartbeats(&site.id);
        site.sensor.status().json()["approval"]["unsent"] == 0
    });

    let entries = site.console.search(Default::default());
    let kinds = entries.iter().map(|entry| entry.event().name());
    assert_eq!(
        kinds.filter(|kind| kind.contains("approv")).collect::<Vec<_>>().join(" "),
        "approver.pinned approver.pinned approver.quorum_set preapproval.revoked approver.unpinned \
         approver.quorum_set"
    );
    assert!(!entries.iter().any(|entry| json!(entry.body()).to_string().contains("Night desk")));
    site.console.audit();
}

#[test]
fn decisions_that_are_made_at_the_same_moment_are_all_kept() {
    let site = Site::new();
    let pins = [(); 8].map(|()| {
        let key = Approver::new("any").key.public().to_string();
        Process::start_with_input(&mut site.sensor.command(&["pin", "-"]), key.as_bytes())
    });
    pins.into_iter().for_each(|pin| drop(pin.wait().succeeds()));
    site.wait_until_reported();
    assert_eq!(site.console.entries("approver.pinned").len(), 9);
}

#[test]
fn a_public_key_is_pinned_and_unpinned_however_it_was_saved() {
    let console = Console::start();
    let (sensor, key) = (Sensor::enrolled(&console), Approver::new("any").key.public());
    let pem = key.to_pem().unwrap();
    sensor.pin_file(&pem, &[]).succeeds();
    let utf16 = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    for saved in [
        utf16.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        format!("\u{feff}\r\n  \"{key}\" \r\n").into_bytes(),
        pem.lines().nth(1).unwrap().into(),
    ] {
        assert!(sensor.pin_file(saved, &[]).succeeds().stdout.contains("pinned already"));
    }
    let file = console.scratch().join("key.pub");
    fs::write(&file, &pem).unwrap();
    sensor.cli(&["unpin", file.to_str().unwrap()]).succeeds();
    sensor.pin_file(&pem, &[]).fails_with("was unpinned");
}

#[test]
fn a_key_that_is_unfit_to_approve_is_refused() {
    let site = Site::new();
    site.run("true");
    let private = Approver::new("any").key.to_pem().unwrap();
    let body = private.lines().nth(1).unwrap();
    let data = |kind| json!(site.console.entries(kind)[0].body().data);
    let text = |key: &serde_json::Value| key.as_str().unwrap().to_owned();
    let mut weak = [0; 32];
    weak[0] = 1;
    for (file, cause) in [
        (private.to_string(), "holds a private key"),
        (body.to_owned(), "holds a private key"),
        (PublicKey(weak).to_string(), "is weak"),
        (site.console.vkey().public().to_string(), "the ledger's key"),
        (text(&data("code_key.activated")["key"]), "code-signing key"),
        (text(&data("approver.pinned")["statements"][0]["key"]), "this sensor's own key"),
        (site.approver.key.public().to_pem().unwrap().repeat(2), "several keys"),
        (String::new(), "holds no Ed25519 public key"),
    ] {
        assert!(!site.sensor.pin_file(file, &[]).fails_with(cause).stderr.contains(body));
    }
    site.sensor.cli(&["unpin", "nobody"]).fails_with("no approver here");
    site.sensor.cli(&["quorum", "0"]).fails_with("0 is not in");
    site.sensor.cli(&["revoke-grant", "backup"]).fails_with("16 lower-case hex digits");
    Sensor::default().cli(&["quorum", "2"]).fails_with("no sensor is enrolled");
    assert_eq!(site.sensor.status().json()["approval"]["approvers"].as_array().unwrap().len(), 1);
}

#[test]
fn nothing_runs_while_the_decisions_are_lost_or_damaged() {
    let site = Site::new();
    let file =
        files_under(&site.sensor.dir()).into_iter().find(|file| file.ends_with("decisions.json"));
    let file = file.unwrap();
    let saved = fs::read(&file).unwrap();
    fs::remove_file(&file).unwrap();
    site.sensor.cli(&["quorum", "2"]).fails_with("has lost decisions");
    let id = site.approved(json!({ "script": site.script("true") }));
    site.stays(&id, "approved");
    fs::write(&file, "[").unwrap();
    site.stays(&id, "approved");
    fs::write(&file, saved).unwrap();
    site.result(&id);
}
