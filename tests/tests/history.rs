//! A sensor remembers its newest checkpoint, and so catches a console that shows it a different
//! history.

use std::fs;
use std::path::Path;

use sigledger_core::VerifiedCheckpoint;
use sigledger_core::tree::Head;
use sigledger_tests::{Console, Sensor, copy_folder, files_under, wait_until};

fn back_up(console: &mut Console, name: &str) {
    console.stop();
    copy_folder(&console.dir(), &console.scratch().join(name));
    console.serve(&[]);
}

fn restore(console: &mut Console, name: &str) {
    console.stop();
    console.restore_unguarded(&console.scratch().join(name));
    console.serve(&[]);
}

/// Returns a sensor that has seen two entries, and a console that has lost them. The folder `whole`
/// still has them.
fn after_a_restore() -> (Console, Sensor, Head) {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    back_up(&mut console, "early");
    console.record("lost");
    console.record("lost too");
    let run = sensor.run();
    sensor.wait_until_current(&console);
    run.kill();
    let seen = console.checkpoint().head();
    back_up(&mut console, "whole");
    restore(&mut console, "early");
    (console, sensor, seen)
}

/// Asserts that the sensor halts, reports the conflict, and keeps both signed checkpoints.
fn assert_caught(console: &Console, sensor: &Sensor, seen: Head, kind: &str) {
    let mut run = sensor.run();
    run.wait_for_text(&format!("halted: {kind}"));
    let status = sensor.wait_for_status("halted");
    assert!(status["detail"].as_str().unwrap().starts_with(kind));
    assert_eq!(status["checkpoint"], serde_json::to_value(seen).unwrap());
    wait_until("the console to hear of it", || {
        console.logs().contains(&format!("has stopped accepting changes: {kind}"))
    });
    wait_until("the console to stop", || console.health("/readyz").1 == "rolled_back");
    let [proof, offered, kept] = &files_under(&sensor.dir().join("evidence"))[..] else {
        panic!("expected the three files of one case");
    };
    let head = |path: &Path| {
        VerifiedCheckpoint::open(&fs::read_to_string(path).unwrap(), console.vkey()).unwrap().head()
    };
    assert_eq!((head(kept), head(offered)), (seen, console.checkpoint().head()));
    assert_eq!(fs::read(proof).unwrap().is_empty(), console.size() <= seen.size);
    assert_eq!(
        console.verify(console.backup(), &["--since", kept.to_str().unwrap()]).code,
        Some(1)
    );
}

#[test]
fn a_console_restored_from_a_backup_is_caught_as_a_rollback() {
    let (console, sensor, seen) = after_a_restore();
    assert_caught(&console, &sensor, seen, "rollback");
}

#[test]
fn a_history_rewritten_to_the_same_size_is_caught_as_a_fork() {
    let (console, sensor, seen) = after_a_restore();
    console.record("other");
    console.record("other too");
    assert_eq!(console.size(), seen.size);
    assert_caught(&console, &sensor, seen, "fork");
}

#[test]
fn a_history_rewritten_past_the_checkpoint_is_caught_as_a_fork() {
    let (console, sensor, seen) = after_a_restore();
    for _ in 0..5 {
        console.record("other");
    }
    assert_caught(&console, &sensor, seen, "fork");
}

#[test]
fn a_halt_blocks_changes_across_restarts_until_a_person_clears_it() {
    let (mut console, sensor, seen) = after_a_restore();
    let (id, halted) = (sensor.id(), sensor.dir().join("halted"));
    let token = console.approved_token(1);
    assert_caught(&console, &sensor, seen, "rollback");
    sensor.enroll(token, &[]).wait().fails_with("accepts no changes");

    // If the halt is cleared before the console is repaired, the sensor does not adopt the false
    // history.
    restore(&mut console, "early");
    fs::remove_file(&halted).unwrap();
    sensor.run().wait_for_text("halted: ");

    restore(&mut console, "whole");
    console.decide(&id, "renew", None);
    let mut run = sensor.run();
    run.wait_for_text(&format!("delete {}", halted.display()));
    console.wait_for_heartbeats(&id);
    assert!(console.entries("sensor.renewed").is_empty());
    assert_eq!(sensor.wait_for_status("halted")["checkpoint"]["size"], seen.size);

    fs::remove_file(&halted).unwrap();
    run.wait_for_text("renewed in entry");
    sensor.wait_for_status("enrolled");
    wait_until("the console to hear of it", || console.sensor(&id).halted.is_none());
    console.audit();
}

#[test]
fn a_restore_from_before_a_renewal_is_caught_as_a_rollback() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    back_up(&mut console, "early");
    console.decide(&sensor.id(), "renew", None);
    let mut run = sensor.run();
    run.wait_for_text("renewed in entry");
    console.wait_for_heartbeats(&sensor.id());
    sensor.wait_until_current(&console);
    run.kill();
    let seen = console.checkpoint().head();
    restore(&mut console, "early");
    assert_eq!(console.sensor(&sensor.id()).next_certificate, None);

    sensor.run().wait_for_text("halted: rollback");
    assert_eq!(sensor.wait_for_status("halted")["checkpoint"], serde_json::to_value(seen).unwrap());
    assert_eq!(files_under(&sensor.dir().join("evidence")).len(), 3);
}

#[test]
fn a_sensor_whose_copy_has_renewed_says_so_and_does_not_blame_the_history() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let copy = console.scratch().join("copy");
    copy_folder(&sensor.dir(), &copy);
    console.decide(&sensor.id(), "renew", None);
    let mut run = sensor.run();
    run.wait_for_text("renewed in entry");
    console.wait_for_heartbeats(&sensor.id());
    run.kill();

    copy_folder(&copy, &sensor.dir());
    sensor.run().wait_for_text("certificate_replaced");
    assert!(!sensor.dir().join("halted").exists());
}

#[test]
fn a_new_ledger_at_the_old_address_is_reported_and_never_adopted() {
    let (mut console, mut newcomer) = (Console::start(), Console::init());
    let sensor = Sensor::enrolled(&console);
    let (state, mut run) = (sensor.file("state.json"), sensor.run());
    console.stop();
    newcomer.serve_in_place_of(&console);
    run.wait_for_text("a different ledger");
    run.wait_for_text("its certificate is from the CA ");
    sensor.wait_for_status("other_ledger");
    run.kill();

    sensor.enroll(newcomer.approved_token(1), &[]).wait().fails_with("a different ledger");
    assert!(newcomer.entries("enrollment.requested").is_empty());
    assert_eq!(sensor.file("state.json"), state);

    newcomer.stop();
    console.serve(&[]);
    let _run = sensor.run();
    sensor.wait_for_status("enrolled");
    console.audit();
}

#[test]
fn a_token_is_not_shown_to_another_ledgers_console() {
    let (console, other) = (Console::start(), Console::start());
    let url = format!("https://{}", other.sensor_address());
    let sensor = Sensor::default();
    let enroll = sensor.enroll(console.approved_token(1), &["--url", &url]);
    enroll.wait().fails_with("a different ledger");
}

#[test]
fn a_revocation_on_a_rewritten_history_halts_the_sensor_and_takes_nothing_from_it() {
    let (mut console, sensor, seen) = after_a_restore();
    console.decide(&sensor.id(), "revoke", None);
    sensor.run().wait_for_text("halted: rollback");
    assert_eq!(sensor.wait_for_status("halted")["checkpoint"], serde_json::to_value(seen).unwrap());
    assert_eq!(files_under(&sensor.dir().join("evidence")).len(), 3);
    assert!(sensor.dir().join("client.pem").exists());

    // `enroll` also contacts the console, and makes the same check.
    restore(&mut console, "early");
    console.decide(&sensor.id(), "revoke", None);
    fs::remove_file(sensor.dir().join("halted")).unwrap();
    sensor.enroll(console.approved_token(1), &[]).wait().fails_with("accepts no changes");
    sensor.wait_for_status("halted");
}

#[test]
fn a_halted_sensor_accepts_no_revocation() {
    let console = Console::start();
    let sensor = Sensor::enrolled(&console);
    let halted = sensor.dir().join("halted");
    fs::write(&halted, "fork").unwrap();
    console.decide(&sensor.id(), "revoke", None);
    let mut run = sensor.run();
    run.wait_for_text("halted: fork");
    assert!(sensor.dir().join("client.pem").exists());
    fs::remove_file(halted).unwrap();
    run.wait().fails_with("was revoked");
}
