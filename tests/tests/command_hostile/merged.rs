//! A console that forces a new identity on the host, and merges it into a record of its own choice.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use serde_json::json;
use sigledger_api::sensor::{CERTIFICATE_REPLACED, HEARTBEAT, IDENTITY_REPLACED, REVOCATION};
use sigledger_core::approval::{By, Level, Manifest};
use sigledger_core::fleet::RenewalClaim;
use sigledger_core::{Digest, Id, Statement};
use sigledger_tests::{Author, wait_for, wait_until};

use crate::command_hostile::thief::{Offer, Thief};

/// Makes the console present this entry as the proof of any refusal.
fn prove_with(thief: &Thief, index: u64) {
    thief.console.state().route(REVOCATION, move |ledger, request| {
        let consistency = ledger.consistency(request["seen"].as_u64().unwrap());
        (200, json!({ "receipt": ledger.receipt(index), "consistency": consistency }))
    });
}

/// Forces a new identity on the host, and merges it into `record`. Returns the new key's id, once
/// the host has reported its decisions under that key.
fn merge(thief: &Thief, record: &str) -> Id {
    let key = || thief.sensor.status().json()["fingerprint"].as_str().unwrap().to_owned();
    let old = key();
    let (sensor, certificate) = (thief.sensor.id(), &thief.sensor.status().json()["certificate"]);
    let subject = format!("sensor:{sensor}");
    let claim = RenewalClaim { sensor, seq: 99, certificate_key: Digest::of(b""), generation: 0 };
    let statements = [Statement::sign(claim, "made up", &Author::default().0)];
    let data = json!({ "certificate": certificate, "statements": statements });
    prove_with(thief, thief.log(&subject, "sensor.renewed", &subject, data));
    thief.console.state().merge_into = record.parse().ok();
    let refused = AtomicBool::new(false);
    thief.console.state().route(HEARTBEAT, move |_, _| {
        // The console refuses only once, or it would turn away the new identity too.
        let first = !refused.swap(true, SeqCst);
        let code = if first { CERTIFICATE_REPLACED } else { "busy" };
        (403, json!({ "status": 403, "title": "", "code": code, "detail": "" }))
    });
    let new = wait_for("the new identity", || Some(key()).filter(|key| *key != old));
    thief.console.state().reset(HEARTBEAT);
    thief.on_host(&["quorum", "1"]);
    assert_eq!(thief.sensor.id().as_str(), record);
    new.parse::<Digest>().unwrap().into()
}

/// Returns a command that the approver really approved, for the host with this identity.
fn approved(thief: &Thief, id: &str, identity: Option<Id>) -> Offer {
    let command = thief.request_as(Manifest { identity, ..thief.manifest(id, id) }, id);
    thief.dispatch(&command, By::Approvers, &[thief.approve(&thief.approver, &command)])
}

#[test]
fn a_merged_host_runs_nothing_that_was_approved_for_the_records_other_hosts() {
    let thief = Thief::new();
    let other = || Some(Author::default().0.public().id());
    thief.is_refused(&approved(&thief, "early", other()), "it is for another host");

    let own = merge(&thief, "victim");
    thief.is_refused(&approved(&thief, "first", None), "it is for another host");
    thief.is_refused(&approved(&thief, "later", other()), "it is for another host");
    let grant @ (terms, entry) = &thief.grant(9, Level::Commands);
    thief.is_refused(&thief.use_grant("plain", "granted", grant), "it is for another host");
    let (template, identity) = (Some(terms.template.clone()), Some(own.clone()));
    let named = Manifest { template, identity, ..thief.manifest("named", "granted") };
    let named =
        thief.dispatch(&thief.request_as(named, "granted"), By::Preapproval(terms.id()), &[*entry]);
    thief.is_refused(&named, "preapproval-covers-command");

    thief.offer(&approved(&thief, "control", Some(own)));
    wait_until("its own command to run", || thief.ran() == "control");
}

#[test]
fn only_a_later_takeover_by_another_key_ends_an_identity() {
    let thief = Thief::new();
    let certificate = &thief.sensor.status().json()["certificate"];
    let takeover = |record: &str| {
        let key = Author::default().0.public();
        let data = json!({ "request": key.id(), "identity_key": key, "certificate": certificate, "labels": [] });
        thief.log("system:console", "sensor.reenrolled", &format!("sensor:{record}"), data)
    };
    let earlier = takeover("victim");
    merge(&thief, "victim");
    thief.console.state().refuse(HEARTBEAT, 403, IDENTITY_REPLACED);
    // The host's own takeover comes after the made-up renewal and its request.
    for index in [earlier, earlier + 3, takeover("bystander")] {
        prove_with(&thief, index);
        thief.wait_for_alarm(&format!("in entry {index})"));
        thief.wait_for_alarm("its receipt is for sensor.reenrolled");
    }
    prove_with(&thief, takeover("victim"));
    thief.sensor.wait_for_status("replaced");
}
