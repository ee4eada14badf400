//! What people read: the refusal of every rule, and the sentences of events.

use serde_json::json;
use sigledger_core::access::{AccessRefused, Method, SignedIn};
use sigledger_core::ledger::SettingsChanged;
use sigledger_core::{Actor, BlobRef, Draft, Entry, Name, Subject, fleet, rules};

use crate::builder::{ADMIN, Ledger};
use crate::judge;

#[test]
fn every_rule_refuses_in_whole_sentences() {
    for rule in rules::all() {
        let said = rule.broken("x", "y").refusal();
        assert!(said.starts_with(char::is_uppercase) && said.ends_with('.'), "{said}");
        assert!(said.contains(". Nothing was changed."), "{said}");
        for jargon in ["Expected", "found", "The rule is", "{", "}", "_", rule.name] {
            assert!(!said.contains(jargon), "{}: {said}", rule.name);
        }
    }
}

#[test]
fn a_bulk_refusal_names_ten_members_and_counts_the_rest() {
    let member = |number: u32| {
        let name: Name = format!("{{found}}-{number}").parse().unwrap();
        fleet::SENSOR_NOT_QUARANTINED.broken("x", "y").of_sensor(&name)
    };
    let said = member(1).among((2..=13).map(member).collect()).refusal();
    assert!(said.starts_with("{found}-1 is in quarantine. {found}-2 is in quarantine."), "{said}");
    let end = "-10 is in quarantine. 3 more were refused. Nothing was changed. Release it first.";
    assert!(said.ends_with(end), "{said}");
}

#[test]
fn a_change_of_settings_is_told_in_words() {
    let state = judge::assert_accepted(&Ledger::with_fleet(), "a fleet");
    let change = SettingsChanged {
        certificate_seconds: Some(14 * 86_400),
        stale_seconds: Some(90),
        ..SettingsChanged::default()
    };
    let draft = Draft::new(Actor::Console, &Subject::ledger().id(), change);
    let entry = Entry::place(draft, Some(&state), state.at(), state.ledger_key().id()).unwrap();
    assert_eq!(
        entry.sentence(None, &|_| None),
        "Certificates now last 14 days. A sensor is now stale after 1 minute 30 seconds of silence"
    );
}

#[test]
fn a_command_is_called_by_what_it_is_and_where_it_runs() {
    let mut ledger = Ledger::with_fleet();
    assert_eq!(
        last_sentence(ledger.requested()),
        "Requested the command greet on web, from version 1 of its template: \"to greet\""
    );
    assert_eq!(last_sentence(ledger.approve("c", "sec")), "Approved the command greet on web");
    let sent = last_sentence(ledger.dispatch("c", "approvers"));
    assert!(sent.starts_with("Sent the command greet to web, on "), "{sent}");
    ledger.execute("c").restate("web", json!({"outcome": "timed_out", "exit_code": 137}));
    assert_eq!(last_sentence(&ledger), "Ran the command greet on web, until it timed out");

    let state = judge::assert_accepted(&ledger, "a command that ran");
    let entry =
        Entry::read(ledger.approve("c", "sec").lines.last().unwrap().as_bytes(), None).unwrap();
    let refused = rules::apply(Some(state.clone()), &entry, || None).err().unwrap();
    let refused = refused.of_entry(&entry, &state, |_| None);
    assert!(refused.refusal().starts_with("The command greet on web no longer waits"));
    assert!(refused.to_string().starts_with("The command greet on web no longer waits"));
    assert!(refused.among(Vec::new()).refusal().starts_with("The command greet on web (c) no"));
}

#[test]
fn a_script_is_quoted_whole_or_not_at_all() {
    let quoted = |script: &str| Name::in_script(BlobRef::of(script.as_bytes()), script.as_bytes());
    assert_eq!(quoted("uptime\n").unwrap().as_str(), "`uptime`");
    for script in ["", "uptime\nreboot", "uptime\rreboot", "a` on db `b", &"x".repeat(61)] {
        assert_eq!(quoted(script), None, "{script:?}");
    }
    assert_eq!(Name::in_script(BlobRef::of(b"reboot"), b"uptime"), None);
}

#[test]
fn a_new_account_and_its_reason_are_told_in_words() {
    let mut ledger = Ledger::with_fleet();
    let added = last_sentence(ledger.operator(ADMIN, "dana", "sensor_owner"));
    assert_eq!(added, "Added dana with the sensor owner role");
    for (decision, said) in [("operator.created", "adding"), ("a.b", "a decision about operator")] {
        let data = json!({"of": "operator:dana", "decision": decision, "reason": "new"});
        ledger.add(ADMIN, "reason.given", "operator:dana", data);
        assert_eq!(last_sentence(&ledger), format!("Gave the reason for {said} dana: \"new\""));
    }
}

#[test]
fn sign_ins_and_refused_requests_are_told_in_words() {
    let state = judge::assert_accepted(&Ledger::with_fleet(), "a fleet");
    let said = |draft| {
        let entry = Entry::place(draft, Some(&state), state.at(), state.ledger_key().id());
        entry.unwrap().sentence(None, &|_| None)
    };
    let dana = "dana".parse().unwrap();
    assert_eq!(
        said(Draft::new(Actor::Console, &dana, SignedIn::by(Method::Totp))),
        "Signed in as dana with a password and an authenticator"
    );
    let counts = [("sensor_quarantined".parse().unwrap(), 37)].into();
    let refused = AccessRefused { since: state.at(), counts };
    let refused = said(Draft::new(Actor::Console, &"sensors".parse().unwrap(), refused));
    assert!(refused.ends_with(": sensor quarantined (37 times)"), "{refused}");
}

fn last_sentence(ledger: &Ledger) -> String {
    let state = judge::assert_accepted(ledger, "the ledger");
    let entry = Entry::read(ledger.lines.last().unwrap().as_bytes(), None).unwrap();
    entry.sentence(Some(&state), &|subject| {
        state.name_of(subject, |_| None).or_else(|| state.title_of(subject, |_| None))
    })
}
