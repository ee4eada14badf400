//! The real sensor against a console whose attacker holds the ledger key and the CA's key, and
//! obeys no rule.

mod keys;
mod thief;

use serde_json::json;
use sigledger_api::policy::File;
use sigledger_api::sensor;
use sigledger_tests::{Author, HostileConsole, wait_until};

use crate::policy_hostile::thief::{ORIGIN, Offer, Thief, pin};

#[test]
fn an_unsigned_version_and_then_an_old_one_with_no_new_assignment_are_both_refused() {
    let mut thief = Thief::new();
    thief.restart(&["--allow-unsigned-policy"]);
    let mut unsigned = thief.log(thief.author.pack(ORIGIN, 3), &thief.own);
    unsigned.files.iter_mut().for_each(|file| file.sig = None);
    let claim = thief.is_refused(&unsigned, "version 3 of base: a.yaml: it is unsigned");
    assert_eq!(claim["assignment"], unsigned.assignment);
    thief.is_refused(&thief.honest[0], "is not newer than");

    thief.restart(&[]);
    thief.console.wait_for_heartbeats();
    assert_eq!((thief.sensor.installed(), thief.claims("applied").len()), (Some(2), 1));
    let assignment = thief.assign(1, &thief.own);
    thief.is_applied(&Offer { assignment, ..thief.honest[0].clone() }, 1);
}

#[test]
fn a_stolen_ledger_key_yields_no_policy_that_a_sensor_accepts() {
    let thief = Thief::new();
    let ledger_key = Author(thief.console.state().ledger.key.secret().clone());
    thief.is_refused(&thief.log(ledger_key.pack(ORIGIN, 3), &thief.own), "pack-needs-pinned-key");

    // The attacker pins a new key, endorsed by nobody, by itself or by the ledger key.
    let keys = [(); 3].map(|()| Author::default());
    for (own, endorser) in keys.iter().zip([None, Some(&keys[1]), Some(&ledger_key)]) {
        let keys = vec![pin(&thief.console, own, endorser)];
        let offer = Offer { keys, ..thief.log(own.pack(ORIGIN, 4), &thief.own) };
        thief.is_refused(&offer, "pack-needs-pinned-key");
    }
    assert_eq!(thief.rejections("policy-key-needs-endorsement").len(), 3);

    // Unpinning the real key first does not help the attacker.
    let subject = format!("policy_key:{}", thief.author.0.public().id());
    let unpinned = thief.append("policy_key.unpinned", &subject, json!({ "compromised": false }));
    let own = Author::default();
    let keys = vec![unpinned, pin(&thief.console, &own, None)];
    let offer = Offer { keys, ..thief.log(own.pack(ORIGIN, 5), &thief.own) };
    thief.is_refused(&offer, "pack-needs-pinned-key");
    assert_eq!((thief.sensor.installed(), thief.claims("applied").len()), (Some(2), 1));
}

#[test]
fn a_refused_key_is_reported_once_and_does_not_stop_a_later_one() {
    let mut thief = Thief::new();
    let (bad, good) = (Author::default(), Author::default());
    let refused = pin(&thief.console, &bad, None);
    let offer = Offer { keys: vec![refused], ..thief.honest[1].clone() };
    thief.is_refused(&offer, "policy-key-needs-endorsement");
    thief.restart(&[]);
    let keys = vec![refused, pin(&thief.console, &good, Some(&thief.author))];
    thief.is_applied(&Offer { keys, ..thief.log(good.pack(ORIGIN, 3), &thief.own) }, 3);
    thief.console.wait_for_heartbeats();
    assert_eq!(thief.claims("rejected").len(), 1);
}

#[test]
fn a_key_that_was_unpinned_signs_no_later_pack() {
    let thief = Thief::new();
    let subject = format!("policy_key:{}", thief.author.0.public().id());
    let keys = vec![thief.append("policy_key.unpinned", &subject, json!({ "compromised": false }))];
    let offer = Offer { keys, ..thief.log(thief.author.pack(ORIGIN, 3), &thief.own) };
    thief.is_refused(&offer, "unpinned");
}

#[test]
fn a_dropped_mixed_or_added_file_is_refused() {
    let thief = Thief::new();
    let offer = thief.log(thief.author.pack(ORIGIN, 3), &thief.own);
    let with = |files: &[&File]| Offer {
        files: files.iter().copied().cloned().collect(),
        ..offer.clone()
    };
    let (a, b, old) = (&offer.files[0], &offer.files[1], &thief.honest[0].files[1]);
    thief.is_refused(&with(&[a]), "b.yaml: it is part of version 3 of base, and is missing");
    thief.is_refused(&with(&[a, old]), "b.yaml: it is signed, but is not part of version 3");
    thief.is_refused(&with(&[a, b, &thief.author.file("c.yaml", "c: 1\n")]), "c.yaml");

    // The attacker offers version 1 under the assignment of version 3.
    let swapped = Offer { assignment: offer.assignment, ..thief.honest[0].clone() };
    thief.is_refused(&swapped, "signs version 1 of base");
    thief.is_applied(&offer, 3);
}

#[test]
fn an_assignment_to_another_sensor_or_label_is_refused() {
    let thief = Thief::new();
    let other = thief.log(thief.author.pack(ORIGIN, 3), "sensor:other");
    assert_eq!(thief.is_refused(&other, "is for sensor:other").get("assignment"), None);
    let db = Offer { assignment: thief.assign(3, "label:db"), ..other };
    thief.is_refused(&db, "is for label:db");
    let label =
        |subject, label| thief.append("sensor.labeled", subject, json!({ "labels": [label] }));
    let borrowed = Offer { labels: label("sensor:other", "db"), ..db.clone() };
    thief.is_refused(&borrowed, "does not give this sensor its labels");

    // Once the sensor has seen new labels, the labels of its token no longer count.
    thief.is_applied(&Offer { labels: label(&thief.own, "db"), ..db.clone() }, 3);
    let stale = Offer { assignment: thief.assign(1, "label:web"), ..thief.honest[0].clone() };
    thief.is_refused(&stale, "the labels in entry 2 are older");
}

#[test]
fn a_receipt_under_another_checkpoint_than_the_offers_is_refused() {
    let thief = Thief::new();
    let offer = thief.log(thief.author.pack(ORIGIN, 3), &thief.own);
    let earlier = thief.console.state().ledger.receipt(offer.assignment);
    thief.assign(1, "sensor:other");
    thief.offer_forged(&offer, move |forged| {
        forged.assigned.as_mut().unwrap().assignment = earlier.clone()
    });
    wait_until("a refusal", || !thief.rejections("has another checkpoint").is_empty());
    assert_eq!(thief.sensor.installed(), Some(2));
}

#[test]
fn an_offer_on_a_fork_halts_the_sensor_which_then_takes_no_policy() {
    let thief = Thief::new();
    let offer = thief.log(thief.author.pack(ORIGIN, 3), &thief.own);
    thief.offer_forged(&offer, |forged| {
        forged.consistency.push(sigledger_core::tree::Hash([0; 32]))
    });
    thief.sensor.wait_for_status("halted");
    thief.offer(&offer);
    thief.console.wait_for_heartbeats();
    assert_eq!(thief.sensor.installed(), Some(2));
}

#[test]
fn an_old_or_borrowed_mode_is_refused_and_a_new_one_holds_though_its_pack_is_refused() {
    let thief = Thief::new();
    let mode =
        |subject, mode| thief.append("enforcement.changed", subject, json!({ "mode": mode }));
    let with = |mode| Offer { mode: Some(mode), ..thief.honest[1].clone() };
    let [old, enforced] = ["observe", "enforced"].map(|to| mode(&thief.own, to));
    thief.offer(&with(enforced));
    wait_until("the mode", || thief.policy()["mode"] == "enforced");
    thief.is_refused(&with(old), &format!("entry {old} is older than entry {enforced}"));
    thief.is_refused(&with(mode("sensor:other", "observe")), "is about sensor:other");
    assert_eq!(thief.policy()["mode"], "enforced");

    let offer = Offer { mode: Some(mode(&thief.own, "observe")), ..thief.honest[0].clone() };
    thief.is_refused(&offer, "is not newer than");
    assert_eq!(thief.policy()["mode"], "observe");
}

#[test]
fn a_revocation_with_no_receipt_or_with_another_receipt_ends_no_identity() {
    let mut thief = Thief::new();
    let (console, sensor) = (&thief.console, &thief.sensor);
    let prove_with = |index| {
        console.state().route(sensor::REVOCATION, move |ledger, request| {
            let consistency = ledger.consistency(request["seen"].as_u64().unwrap());
            (200, json!({ "receipt": ledger.receipt(index), "consistency": consistency }))
        });
    };
    let other = thief.append("sensor.revoked", "sensor:other", json!({}));
    let harmless = thief.append("sensor.labeled", &thief.own, json!({ "labels": [] }));
    console.state().refuse(sensor::HEARTBEAT, 403, sensor::SENSOR_REVOKED);
    for (proof, cause) in
        [(None, "not_found"), (Some(other), "sensor:other"), (Some(harmless), "sensor.labeled")]
    {
        proof.map(prove_with);
        wait_until(cause, || {
            sensor.wait_for_status("refused")["detail"].to_string().contains(cause)
        });
        assert!(sensor.file("client.pem").contains("PRIVATE KEY"));
    }
    console.state().reset(sensor::HEARTBEAT);
    sensor.wait_for_status("enrolled");

    prove_with(thief.append("sensor.revoked", &thief.own, json!({ "reason": "for real" })));
    console.state().refuse(sensor::HEARTBEAT, 403, sensor::SENSOR_REVOKED);
    thief.run.take().unwrap().wait().fails_with("for real");
}

#[test]
fn a_console_that_takes_no_report_and_gives_no_offer_does_not_stop_a_renewal() {
    let mut thief = Thief::new();
    thief.console.state().refuse(sensor::REPORT, 503, "busy");
    thief.is_refused(&thief.honest[0], "is not newer than");
    let mut state = thief.console.state();
    state.refuse(sensor::POLICY, 500, "internal");
    (state.cursor, state.renew) = (99, true);
    drop(state);
    thief.run.as_mut().unwrap().wait_for_text("renewed in entry");

    thief.console.state().reset(sensor::REPORT);
    wait_until("the report", || thief.policy()["unsent"] == 0);
    let renewal = thief.console.state().requests(sensor::RENEW).remove(0);
    let renewal = renewal["statement"]["claim"]["seq"].as_u64().unwrap();
    assert_eq!(thief.claims("rejected").last().unwrap()["seq"], renewal + 1);
}

#[test]
fn an_unendorsed_key_in_the_grant_is_refused_too() {
    let console = HostileConsole::start();
    let keys = [(); 2].map(|()| pin(&console, &Author::default(), None));
    console.state().policy_keys = keys.into();
    let sensor = console.enroll();
    let _run = sensor.run();
    wait_until("a report", || !console.state().requests(sensor::REPORT).is_empty());
    let refused = sensor.status().json()["policy"]["rejected"].to_string();
    assert!(refused.contains(&format!("the policy key in entry {}", keys[1])), "{refused}");
}
