//! Two machines with one identity, or with one name.

use serde_json::json;
use sigledger_api::fleet::ConflictKind;
use sigledger_core::fleet::Stage;
use sigledger_tests::{Console, Sensor, wait_until};

use crate::fleet_sensor::{
    ENDED, alerts, post, reenrollment_token, renew, request_of, resolve, wait_until_trusted,
};

#[test]
fn an_original_whose_clone_renewed_first_is_merged_back_and_the_clone_stops() {
    let console = Console::start();
    let original = Sensor::enrolled(&console);
    let (id, clone) = (original.id(), original.cloned());
    let copy = clone.run();
    renew(&console, &id);

    let mut run = original.run();
    let request = request_of(&original, &mut run);
    assert!(
        console
            .sensor(&request)
            .conflicts
            .iter()
            .any(|conflict| conflict.kind == ConflictKind::Fingerprint)
    );
    // A restart goes on with the same request, and leaves the clone's certificate alone.
    run.kill();
    let mut run = original.run();
    assert_eq!(request_of(&original, &mut run), request);
    console.wait_for_heartbeats(&id);
    assert_eq!(console.entries("sensor.renewed").len(), 1);

    resolve(&console, &request, "merge");
    assert_eq!(copy.wait().fails_with(&format!("the key {request} took over")).code, ENDED);
    clone.wait_for_status("replaced");
    assert!(!clone.dir().join("client.pem").exists());
    wait_until_trusted(&console, &original);
    assert_eq!((original.id(), console.sensor(&id).identity), (id.clone(), Some(request)));
    renew(&console, &id);
    assert_eq!(alerts(&console, "sensor_cloned"), 1);
    console.audit();
}

#[test]
fn of_two_running_copies_one_renews_and_the_other_waits_until_it_is_kept_too() {
    let console = Console::start();
    let first = Sensor::enrolled(&console);
    let id = first.id();
    let copies = [first.cloned(), first];
    let mut runs = copies.each_ref().map(Sensor::run);
    wait_until("the alert", || alerts(&console, "sensor_cloned") > 0);
    renew(&console, &id);

    let waits = |sensor: &Sensor| sensor.status().json()["status"] == "waiting";
    wait_until("one of them to ask", || copies.iter().any(waits));
    let loser = copies.iter().position(waits).unwrap();
    let request = request_of(&copies[loser], &mut runs[loser]);
    wait_until_trusted(&console, &copies[1 - loser]);
    resolve(&console, &request, "keep_both");
    wait_until_trusted(&console, &copies[loser]);
    assert_eq!([copies[loser].id(), copies[1 - loser].id()], [request.clone(), id.clone()]);
    renew(&console, &request);
    renew(&console, &id);
    assert_eq!(alerts(&console, "sensor_cloned"), 1);
    console.audit();
}

#[test]
fn a_copy_that_is_kept_and_then_revoked_before_it_asks_again_stops() {
    let console = Console::start();
    let original = Sensor::enrolled(&console);
    let (id, clone, _run) = (original.id(), original.cloned(), original.run());
    renew(&console, &id);
    let mut copy = clone.run();
    let request = request_of(&clone, &mut copy);
    copy.kill();
    resolve(&console, &request, "keep_both");
    console.decide(&request, "revoke", Some("kept by mistake"));
    for _ in 0..2 {
        assert_eq!(clone.run().wait().fails_with("kept by mistake").code, ENDED);
        clone.wait_for_status("revoked");
    }
    wait_until_trusted(&console, &original);
}

#[test]
fn a_clone_whose_original_renewed_first_stops_when_it_is_denied() {
    let console = Console::start();
    let original = Sensor::enrolled(&console);
    let (id, clone, _run) = (original.id(), original.cloned(), original.run());
    renew(&console, &id);
    let mut copy = clone.run();
    console.decide(&request_of(&clone, &mut copy), "deny", Some("a stray copy"));
    assert_eq!(copy.wait().fails_with("a stray copy").code, ENDED);
    clone.wait_for_status("denied");
    assert_eq!(clone.run().wait().fails_with("a stray copy").code, ENDED);
    wait_until_trusted(&console, &original);
    assert_eq!(
        (alerts(&console, "sensor_cloned"), console.entries("sensor.renewed").len()),
        (1, 1)
    );
    console.audit();
}

#[test]
fn a_reenrollment_token_keeps_the_original_and_ends_every_copy() {
    let console = Console::start();
    let original = Sensor::enrolled(&console);
    let (id, clone) = (original.id(), original.cloned());
    let (copy, token) = (clone.run(), reenrollment_token(&console, &id));
    original.enroll(&token, &["--name", "another"]).wait().succeeds();
    assert_eq!(copy.wait().fails_with("took over its record").code, ENDED);

    let size = console.size();
    assert!(original.enroll(&token, &[]).wait().succeeds().stdout.contains("Already enrolled"));
    assert_eq!((original.id(), console.size()), (id.clone(), size));
    let _run = original.run();
    renew(&console, &id);
    console.audit();
}

#[test]
fn a_second_key_under_one_name_waits_while_the_first_works_and_the_operator_chooses() {
    for (how, first_ends) in
        [("keep_both", None), ("replace", Some("revoked")), ("merge", Some("replaced"))]
    {
        let (console, first, second) = (Console::start(), Sensor::default(), Sensor::default());
        let token = console.approved_token(5);
        first.enroll(&token, &["--name", "web-1"]).wait().succeeds();
        let (id, run) = (first.id(), first.run());
        let enroll = second.request(&token, &["--name", "web-1"]);
        let request = second.id();
        let conflict = &console.sensor(&request).conflicts[0];
        assert_eq!((conflict.kind, &conflict.sensor), (ConflictKind::Name, &id));
        console.wait_for_heartbeats(&id);

        resolve(&console, &request, how);
        enroll.wait().succeeds();
        assert_eq!(second.id(), if how == "merge" { id.clone() } else { request });
        match first_ends {
            Some(word) => assert_eq!(run.wait().fails_with(word).code, ENDED),
            None => console.wait_for_heartbeats(&id),
        }
        let _run = second.run();
        renew(&console, &second.id());
        console.audit();
    }
}

#[test]
fn a_revoked_sensor_needs_an_operator_even_with_its_folder_wiped() {
    let (console, sensor) = (Console::start(), Sensor::default());
    let token = console.approved_token(10);
    sensor.enroll(&token, &["--name", "web-1"]).wait().succeeds();
    console.decide(&sensor.id(), "revoke", None);
    assert_eq!(
        sensor.enroll(&token, &["--name", "web-1"]).wait().fails_with("revoked").code,
        ENDED
    );
    assert_eq!(sensor.run().wait().code, ENDED);

    std::fs::remove_dir_all(sensor.dir()).unwrap();
    let enroll = sensor.request(&token, &["--name", "web-1"]);
    assert_eq!(console.sensor(&sensor.id()).status, Stage::Pending);
    assert_eq!(console.entries("sensor.enrolled").len(), 1);
    post(&console, &format!("sensors/{}/approve", sensor.id()), json!({}));
    enroll.wait().succeeds();
    console.audit();
}

#[test]
fn a_waiting_copy_ends_with_the_key_that_vouched_for_it_and_is_never_approved() {
    for revoke in [true, false] {
        let console = Console::start();
        let original = Sensor::enrolled(&console);
        let (id, clone, run) = (original.id(), original.cloned(), original.run());
        renew(&console, &id);
        let mut copy = clone.run();
        let request = request_of(&clone, &mut copy);
        let approve = |how| console.cli(&["sensor", "approve", request.as_str(), how, "--json"]);

        console.decide(&id, "quarantine", None);
        approve("--keep-both").fails_with("sensor-not-quarantined");
        console.decide(&id, "release", None);
        run.kill();
        if revoke {
            console.decide(&id, "revoke", None);
        } else {
            original.enroll(reenrollment_token(&console, &id), &[]).wait().succeeds();
        }
        assert_eq!(copy.wait().code, ENDED);
        let all = console.cli(&["sensor", "approve", "--all", "--merge"]).succeeds();
        assert!(all.stdout.contains("which vouched for it"), "{}", all.stdout);
        approve("--merge").fails_with(if revoke {
            "revocation-is-final"
        } else {
            "takeover-voids-requests"
        });
        assert_eq!(console.sensor(&request).status, Stage::Pending);
        console.audit();
    }
}

#[test]
fn approving_all_passes_over_a_request_whose_token_was_revoked() {
    let console = Console::start();
    let (sensor, token) = (Sensor::default(), console.create_token(&Default::default()));
    let _enroll = sensor.request(&token.token, &[]);
    post(&console, &format!("tokens/{}/revoke", token.id), json!({}));
    let all = console.cli(&["sensor", "approve", "--all"]).succeeds();
    assert!(all.stdout.contains("its token has been revoked"), "{}", all.stdout);
    assert_eq!(console.sensor(&sensor.id()).status, Stage::Pending);
}
