//! The real sensor against a console whose attacker holds the ledger key, the CA's key and the
//! code-signing key.

mod grants;
mod merged;
mod output;
mod thief;

use serde_json::json;
use sigledger_api::sensor::REPORT;
use sigledger_core::approval::{By, Decision, Manifest, PinClaim};
use sigledger_core::{Statement, Timestamp};
use sigledger_host as host;
use sigledger_tests::{Approver, Author, HostileConsole, wait_until};

use crate::command_hostile::thief::{ORIGIN, Offer, Thief};

/// Returns a command that the approver really approved.
fn honest(thief: &Thief, id: &str) -> Offer {
    let command = thief.request(id, id);
    thief.dispatch(&command, By::Approvers, &[thief.approve(&thief.approver, &command)])
}

#[test]
fn a_script_that_is_swapped_on_the_way_is_refused_and_so_is_the_real_one_afterwards() {
    let mut thief = Thief::new();
    thief.runs(&honest(&thief, "control"));
    let real = honest(&thief, "one");
    let mut swapped = real.clone();
    swapped.job.as_mut().unwrap().0.script = thief.script("evil");
    thief.is_refused(&swapped, "its script was changed");
    thief.restart();
    thief.is_refused(&real, "its script was changed");
    assert_eq!(thief.ran(), "control");
}

#[test]
fn a_manifest_that_is_signed_again_with_another_script_is_refused() {
    let thief = Thief::new();
    let approval = thief.approver.decide(Decision::Approve, &thief.manifest("one", "shown"));
    let command = thief.request("one", "evil");
    let entry = thief.log_signed("command.approved", "command:one", &approval);
    thief.is_refused(&thief.dispatch(&command, By::Approvers, &[entry]), "decision-names-manifest");
    thief.breaks(entry, "decision-names-manifest");
}

#[test]
fn an_approval_that_is_replayed_runs_nothing_again() {
    let mut thief = Thief::new();
    let first = honest(&thief, "one");
    thief.runs(&first);
    thief.restart();
    let (command, _, approvals) = first.job.unwrap();
    let again = thief.dispatch(&command, By::Approvers, &approvals);
    thief.offer(&again);
    thief.wait_for_alarm("offers command one again");
    thief.console.wait_for_heartbeats();
    assert_eq!((thief.ran().as_str(), thief.claims("executed", again.id()).len()), ("one", 1));
    thief.breaks(again.dispatch(), "command-is-waiting");
}

#[test]
fn an_approval_that_is_moved_to_another_command_is_refused() {
    let thief = Thief::new();
    let first = honest(&thief, "one");
    thief.runs(&first);
    let (original, _, approvals) = first.job.unwrap();
    let copy = |id: &str| {
        thief.request_as(
            Manifest { command: id.parse().unwrap(), ..original.manifest.clone() },
            "one",
        )
    };
    let (second, approval) =
        (copy("two"), thief.approver.decide(Decision::Approve, &original.manifest));
    let entry = thief.log_signed("command.approved", "command:two", &approval);
    thief.is_refused(&thief.dispatch(&second, By::Approvers, &[entry]), "statement-fits-entry");
    thief.is_refused(
        &thief.dispatch(&copy("three"), By::Approvers, &approvals),
        "is about command:one",
    );
    thief.breaks(entry, "statement-fits-entry");
}

#[test]
fn the_same_approvers_approval_for_another_sensor_is_refused() {
    let thief = Thief::new();
    let other = thief.console.enroll();
    other.pin(&thief.approver);
    let run = other.run();
    wait_until("its pin", || other.status().json()["approval"]["unsent"] == 0);
    drop(run);
    let theirs = |id| Manifest { sensor: other.id(), ..thief.manifest(id, "theirs") };

    let ours = thief.request("one", "theirs");
    let approval = thief.approver.decide(Decision::Approve, &theirs("one"));
    let entry = thief.log_signed("command.approved", "command:one", &approval);
    thief.is_refused(&thief.dispatch(&ours, By::Approvers, &[entry]), "statement-fits-entry");
    thief.breaks(entry, "statement-fits-entry");

    let command = thief.request_as(theirs("two"), "theirs");
    let offer =
        thief.dispatch(&command, By::Approvers, &[thief.approve(&thief.approver, &command)]);
    thief.is_refused(&offer, &format!("it is for sensor {}", other.id()));
}

#[test]
fn one_key_does_not_count_twice() {
    for signs_twice in [true, false] {
        let thief = Thief::new();
        thief.sensor.pin(&Approver::new(ORIGIN));
        thief.on_host(&["quorum", "2"]);
        let command = thief.request("one", "one");
        let first = thief.approve(&thief.approver, &command);
        let second = if signs_twice { thief.approve(&thief.approver, &command) } else { first };
        let offer = thief.dispatch(&command, By::Approvers, &[first, second]);
        thief.is_refused(&offer, "1 of this host's approvers signed, and its quorum is 2");
        match signs_twice {
            true => thief.breaks(second, "approver-counts-once"),
            false => thief.breaks(offer.dispatch(), "dispatch-needs-approval"),
        }
    }
}

#[test]
fn a_key_that_the_console_pins_itself_approves_nothing() {
    for forges_pin in [true, false] {
        let (thief, own) = (Thief::new(), Approver::new(ORIGIN));
        let pin = forges_pin.then(|| {
            let claim = PinClaim { sensor: thief.sensor.id(), seq: 3, key: own.key.public() };
            let subject = format!("sensor:{}", claim.sensor);
            let data = json!({ "statements": [Statement::sign(claim, ORIGIN, &own.key)] });
            thief.log(&subject, "approver.pinned", &subject, data)
        });
        let command = thief.request("one", "evil");
        let entry = thief.approve(&own, &command);
        thief.is_refused(
            &thief.dispatch(&command, By::Approvers, &[entry]),
            "0 of this host's approvers",
        );
        match pin {
            Some(pin) => thief.breaks(pin, "statement-signer"),
            None => thief.breaks(entry, "approver-is-pinned"),
        }
    }
}

#[test]
fn an_operators_approval_a_missing_approval_and_a_rejection_run_nothing() {
    let thief = Thief::new();
    let [one, two, three, four] =
        ["one", "two", "three", "four"].map(|id| thief.request(id, "evil"));
    let word = |subject| thief.log(HostileConsole::ADMIN, "command.approved", subject, json!({}));
    let entry = word("command:one");
    thief.is_refused(&thief.dispatch(&one, By::Operator, &[entry]), "has not opted in");
    thief.breaks(entry, "operator-needs-opt-in");
    thief.is_refused(
        &thief.dispatch(&two, By::Approvers, &[word("command:two")]),
        "0 of this host's",
    );
    thief.is_refused(&thief.dispatch(&three, By::Approvers, &[]), "0 of this host's");
    let rejection = thief.approver.decide(Decision::Reject, &four.manifest);
    let entry = thief.log_signed("command.approved", "command:four", &rejection);
    thief.is_refused(&thief.dispatch(&four, By::Approvers, &[entry]), "statement-fits-entry");
}

#[test]
fn an_approval_is_refused_once_it_has_expired_or_its_key_is_unpinned() {
    let thief = Thief::new();
    let approved = |manifest| {
        let command = thief.request_as(manifest, "evil");
        thief.dispatch(&command, By::Approvers, &[thief.approve(&thief.approver, &command)])
    };
    let expires_at = Timestamp::from_millis(host::now().millis() - 1);
    thief.is_refused(
        &approved(Manifest { expires_at, ..thief.manifest("one", "evil") }),
        "it expired",
    );
    let late = Manifest { expires_at: Timestamp::MAX, ..thief.manifest("late", "evil") };
    thief.is_refused(&approved(late), "over 7 days after");
    let variables = [("LD_PRELOAD".parse().unwrap(), "/tmp/x".into())].into();
    thief.is_refused(
        &approved(Manifest { variables, ..thief.manifest("two", "evil") }),
        "LD_PRELOAD",
    );

    let held_back = approved(thief.manifest("three", "evil"));
    thief.on_host(&["unpin", thief.approver.id().as_str()]);
    thief.is_refused(&held_back, "0 of this host's approvers");
}

#[test]
fn a_code_signing_key_that_its_predecessor_did_not_name_signs_nothing() {
    let mut thief = Thief::new();
    thief.code_key = Author::default().0;
    let key = thief.code_key.public();
    let entry = thief.log(
        "system:console",
        "code_key.activated",
        &format!("code_key:{}", key.id()),
        json!({ "key": key }),
    );
    thief.is_refused(
        &Offer { code_keys: vec![entry], ..honest(&thief, "one") },
        "manifest-needs-code-key",
    );
    thief.breaks(entry, "code-key-needs-predecessor");
}

#[test]
fn nothing_runs_on_a_receipt_from_another_checkpoint_or_after_a_rollback() {
    let thief = Thief::new();
    let old = thief.console.state().ledger.checkpoint().to_string();
    let offer = honest(&thief, "one");
    let stale = thief.console.state().ledger.receipt(offer.dispatch());
    let next = honest(&thief, "two");
    thief.offer_forged(&offer, move |work| work.job.as_mut().unwrap().dispatch = stale.clone());
    wait_until("a refusal", || thief.claims("refused", offer.id()).len() == 1);

    thief.offer_forged(&next, move |work| work.checkpoint = old.clone());
    thief.sensor.wait_for_status("halted");
    thief.offer(&next);
    thief.console.wait_for_heartbeats();
    assert_eq!(thief.ran(), "");
}

#[test]
fn a_console_that_accepts_no_report_gets_at_most_one_command_processed() {
    let thief = Thief::new();
    thief.console.state().refuse(REPORT, 503, "busy");
    for id in ["one", "two", "three"] {
        thief.offer(&thief.dispatch(&thief.request(id, "evil"), By::Approvers, &[]));
        thief.console.wait_for_heartbeats();
    }
    assert_eq!(thief.sensor.cli(&["commands", "--json"]).json().as_array().unwrap().len(), 1);
}

#[test]
fn a_report_that_the_ledger_has_under_another_number_holds_up_no_later_one() {
    let thief = Thief::new();
    thief.console.state().route(REPORT, |_, report| match report.get("pinned") {
        Some(_) => {
            let rule = "approver-pinned-once";
            (409, json!({ "status": 409, "title": "", "code": "rule_broken", "detail": "", "rule": rule }))
        }
        None => (200, json!({ "index": null })),
    });
    thief.sensor.pin(&Approver::new(ORIGIN));
    thief.on_host(&["quorum", "2"]);
    let last = thief.console.state().requests(REPORT).pop().unwrap();
    assert_eq!(last["quorum"]["claim"]["quorum"], 2);
}
