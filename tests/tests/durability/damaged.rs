//! A console whose scrub has found damage, and its way back to health.

use serde_json::{Value, json};
use sigledger_core::Receipt;
use sigledger_store::{Batch, RocksStore, Store, Table};
use sigledger_tests::{Console, ScriptedSensor, problem, wait_until};

use crate::durability::disk::{flip_entry, long_ledger};
use crate::durability::{alerts, assert_holds, back_up, restore};

/// At this rate, no ordinary scrub finishes within a test.
const SLOW_SCRUB: [&str; 2] = ["--scrub-rate", "1"];

#[track_caller]
fn assert_restricted(console: &Console) {
    assert_eq!(console.health("/healthz"), (200, "scrub_failed".into()));
    assert_eq!(console.health("/readyz"), (503, "scrub_failed".into()));
    let (size, event) = (console.size(), json!({ "source": "tests", "name": "n", "data": {} }));
    for (route, body) in [("events", event), ("tokens", json!({})), ("exports", json!({}))] {
        let refusal = problem(console.api().post::<Value>(&format!("/api/v1/{route}"), &body));
        assert_eq!((refusal.status, &*refusal.code), (503, "scrub_failed"), "{route}");
    }
    assert_eq!(console.size(), size);
    assert!(alerts(console).contains("scrub_failed"));
}

#[track_caller]
fn assert_ready(console: &Console) {
    assert_eq!(console.health("/readyz"), (200, "ready".into()));
    console.record("healthy again");
}

#[test]
fn after_a_failed_scrub_only_withdrawals_are_taken_and_a_restore_keeps_them() {
    let mut console = long_ledger();
    let [mut kept, stolen] =
        ["kept", "stolen"].map(|name| ScriptedSensor::enrolled(&console, name));
    let renewed = kept.renew().unwrap();
    console.cli(&["api-key", "create", "pipeline"]).succeeds();
    console.cli(&["operator", "create", "desk", "--role", "operator"]).succeeds();
    back_up(&console, "backup.zip");
    console.stop();
    flip_entry(&console, 100);
    console.serve(&[]);
    console.cli(&["check", "--dir", "data"]).fails_with("entry 100:");

    assert_restricted(&console);
    let revocation: Receipt = console.decide(&stolen.id(), "revoke", None);
    console.cli(&["api-key", "revoke", "pipeline"]).succeeds();
    console.cli(&["operator", "disable", "desk"]).succeeds();
    assert_eq!(problem(stolen.heartbeat()).code, "sensor_revoked");
    renewed.heartbeat().unwrap();
    console.stop();
    console.cli(&["admin-key", "--dir", "data"]).fails_with("entry 100:");
    console.serve(&SLOW_SCRUB);
    assert_restricted(&console);
    console.stop();

    restore(&console, &["backup.zip"]).succeeds();
    console.serve(&SLOW_SCRUB);
    assert_ready(&console);
    assert_holds(&console, &revocation);
}

#[test]
fn a_check_of_a_stopped_console_counts_as_its_scrub_whether_it_passes_or_fails() {
    let mut console = long_ledger();
    console.stop();
    flip_entry(&console, 100);
    console.cli(&["check", "--dir", "data"]).fails_with("entry 100:");
    console.serve(&SLOW_SCRUB);
    assert_restricted(&console);
    console.stop();

    flip_entry(&console, 100);
    console.cli(&["check", "--dir", "data"]).succeeds();
    console.serve(&SLOW_SCRUB);
    assert_ready(&console);
}

#[test]
fn the_start_after_a_rebuild_scrubs_at_full_speed_and_becomes_ready() {
    let mut console = long_ledger();
    console.stop();
    {
        let store = RocksStore::open(&console.dir().join("store")).unwrap();
        let mut batch = Batch::extending(store.head().unwrap());
        batch.clear = vec![Table::Index];
        store.commit(&batch).unwrap();
    }
    console.cli(&["check", "--dir", "data"]).fails_with("the index");
    let made = console.cli(&["admin-key", "--dir", "data", "--json"]).succeeds().json();
    console.use_keys(made["api_key"].as_str().unwrap());
    console.cli(&["rebuild", "--dir", "data"]).succeeds();
    console.serve(&SLOW_SCRUB);
    wait_until("readiness", || console.health("/readyz").0 == 200);
    assert_ready(&console);
}
