//! Sensors follow the ledger to its new key, and never back.

use serde_json::{Value, json};
use sigledger_api::fleet::NewToken;
use sigledger_core::approval::Decision::Approve;
use sigledger_tests::{Console, Sensor, wait_until};

use crate::command_sensor::site::Site;
use crate::ledger_keys::swap;

#[track_caller]
fn wait_until_following(console: &Console, sensor: &Sensor) {
    wait_until("the sensor to follow", || sensor.status().json()["vkey"] == json!(console.vkey()));
    console.wait_for_heartbeats(&sensor.id());
    sensor.wait_for_status("enrolled");
}

/// Rotates the CA, and retires the old CA while sensors still use it.
fn replace_ca(console: &Console) {
    console.cli(&["ca", "create"]).succeeds();
    let cas: Value = console.cli(&["ca", "list", "--json"]).json();
    let [old, new] = [0, 1].map(|at| cas["items"][at]["id"].as_str().unwrap());
    console.cli(&["ca", "activate", new]).succeeds();
    console.cli(&["ca", "retire", old, "--force"]).succeeds();
}

#[test]
fn a_running_sensor_follows_at_once_and_keeps_what_it_stored_under_the_old_key() {
    let mut site = Site::new();
    let (author, target) = (site.console.pin_author(None), format!("sensor:{}", site.id));
    (1..=2).for_each(|version| site.console.publish(&author, version));
    site.console.wait_for_applied(&site.id, site.console.assign(1, &target));
    let held = site.run("echo before");
    for overlap in ["1h", "0"] {
        site.console.rotate_key(overlap);
        wait_until_following(&site.console, &site.sensor);
    }

    site.console.stop();
    site.restart();
    site.sensor.wait_for_status("unreachable");
    assert_eq!(site.sensor.installed(), Some(1));
    site.console.serve(&[]);
    site.release(&site.approver, Approve, &held);
    assert_eq!(site.delivered(&held)[0], b"before\n");
    site.console.wait_for_applied(&site.id, site.console.assign(2, &target));
    site.run("true");
    site.renew();
    assert!(site.console.entries("policy.rejected").is_empty());
    site.console.audit();
}

#[test]
fn a_sensor_and_a_token_that_missed_two_rotations_catch_up_also_across_a_new_ca() {
    for new_ca in [false, true] {
        let mut console = Console::start();
        let (token, offline) = (console.approved_token(1), Sensor::enrolled(&console));
        console.rotate_key("0");
        new_ca.then(|| replace_ca(&console));
        console.rotate_key("0");

        let newcomer = Sensor::default();
        newcomer.enroll(&token, &["--name", "newcomer"]).wait().succeeds();
        for sensor in [&offline, &newcomer] {
            let _run = sensor.run();
            wait_until_following(&console, sensor);
        }
        let again = newcomer.enroll(&token, &[]).wait().succeeds();
        assert!(again.stdout.contains("Already enrolled"), "{again:?}");
        console.audit();
    }
}

#[test]
fn a_sensor_whose_certificate_lapsed_or_was_revoked_meanwhile_learns_that_under_the_new_key() {
    let mut console = Console::start();
    let revoked = Sensor::enrolled_with(&console, &["--name", "revoked"]);
    console.set_certificate_seconds(5);
    let lapsed = Sensor::enrolled(&console);
    console.set_certificate_seconds(3600);
    console.decide(&revoked.id(), "revoke", None);
    console.rotate_key("0");
    revoked.run().wait().fails_with("was revoked");
    lapsed.wait_for_status("expired");
    let mut run = lapsed.run();
    run.wait_for_text("recovered in entry");
    wait_until_following(&console, &lapsed);
}

#[test]
fn tokens_from_before_and_after_a_sensors_own_key_are_for_the_same_ledger() {
    let mut console = Console::start();
    let older = console.approved_token(1);
    console.rotate_key("0");
    let (author, sensor) = (console.pin_author(None), Sensor::enrolled(&console));
    assert!(sensor.enroll(&older, &[]).wait().succeeds().stdout.contains("Already enrolled"));
    let (id, run) = (sensor.id(), sensor.run());
    console.publish(&author, 1);
    console.wait_for_applied(&id, console.assign(1, &format!("sensor:{id}")));
    run.kill();

    console.rotate_key("0");
    let (bound, needs_approval) = (Some(id.to_string()), Some(false));
    let newer =
        console.create_token(&NewToken { sensor: bound, needs_approval, ..NewToken::default() });
    sensor.enroll(newer.token, &[]).wait().succeeds();
    assert_eq!(console.entries("sensor.reenrolled").len(), 1);
    let _run = sensor.run();
    wait_until_following(&console, &sensor);
    assert_eq!(sensor.installed(), Some(1));
    assert!(console.entries("policy.rejected").is_empty());
}

/// A console restored from before the rotation has everything that a thief of the old key could
/// show.
#[test]
fn a_retired_key_neither_wins_a_sensor_back_nor_halts_it_even_during_the_overlap() {
    let mut console = Console::start();
    let (author, sensor) = (console.pin_author(None), Sensor::enrolled(&console));
    console.publish(&author, 1);
    swap(&mut console, "before", false, &[]);
    console.rotate_key("1h");
    let (_run, followed) = (sensor.run(), json!(console.vkey()));
    wait_until_following(&console, &sensor);
    // The console does not start between the two copies. A sensor that saw the entry for that start
    // would take "after" for a fork.
    console.stop();
    sigledger_tests::copy_folder(&console.dir(), &console.scratch().join("after"));
    console.restore_unguarded(&console.scratch().join("before"));
    console.serve(&[]);

    for rotate in [false, true] {
        console.assign(1, &format!("sensor:{}", sensor.id()));
        rotate.then(|| console.rotate_key("1h"));
        console.wait_for_heartbeats(&sensor.id());
        let status = sensor.wait_for_status("other_ledger");
        assert!(status["detail"].as_str().unwrap().contains("a different ledger"));
        assert_eq!((&status["vkey"], sensor.installed()), (&followed, None));
    }
    swap(&mut console, "after", true, &[]);
    sensor.wait_for_status("enrolled");
}

#[test]
fn a_rotation_on_another_history_is_a_fork_and_is_not_followed() {
    let mut console = Console::start();
    let sensor = Sensor::enrolled(&console);
    swap(&mut console, "early", false, &[]);
    console.record("lost");
    let run = sensor.run();
    sensor.wait_until_current(&console);
    run.kill();
    swap(&mut console, "early", true, &[]);
    let old = console.rotate_key("0");
    sensor.run().wait_for_text("halted: fork");
    assert_eq!(sensor.wait_for_status("halted")["vkey"], json!(old));
}
