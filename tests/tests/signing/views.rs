//! The API, the command line, the pages and the monitor say who signed each entry.

use std::fs;

use serde_json::{Value, json};
use sigledger_api::Page;
use sigledger_api::log::Found;
use sigledger_core::SecretKey;
use sigledger_core::signing::SshKey;
use sigledger_tests::{ScriptedSensor, Signer};

use crate::sign_in::site::Site;

#[test]
fn every_view_of_an_entry_says_who_signed_it() {
    let site = Site::start();
    let (console, viewer) = (&site.console, site.waived("viewer", "viewer"));
    let sensor = ScriptedSensor::enrolled(console, "web-1");
    let admin = console.turn_signing_on();
    let bob = console.add_signer("Bob", "operator", &[&admin]);
    console.decide(&sensor.id(), "quarantine", None);
    let asked = admin.ask("/api/v1/sensors/web-1/release", &json!({})).proposal;
    // With no signature, the admin's request becomes a proposal for others to sign.
    admin
        .client
        .post::<Value>(&format!("/api/v1/proposals/{}/sign", asked.id), &json!({}))
        .unwrap();
    bob.sign(&asked).unwrap();
    let [granted, released] =
        ["token.created", "sensor.released"].map(|kind| console.entries(kind)[0].body().index);

    // The release is in the admin's name, and only Bob's signature ties it to him.
    let fingerprint = SshKey::from(bob.key.public()).fingerprint();
    for mentions in ["Bob", &fingerprint, &format!("proposal:{}", asked.id)] {
        let query = [("mentions", mentions), ("type", "sensor.released")];
        let found = console.api().get::<Page<Found>>("/api/v1/entries", &query).unwrap().items;
        let [found] = &found[..] else { panic!("{mentions} finds {found:?}") };
        assert_eq!(
            (found.assurance.as_deref(), &found.proposal),
            (Some("signed"), &Some(asked.id.clone()))
        );
        assert_eq!(found.signers[0].operator.as_ref(), Some(&bob.id));
    }

    let listed = console.cli(&["log", "list"]).succeeds().stdout;
    let row = |kind| listed.lines().rfind(|line| line.contains(kind)).unwrap();
    assert!(row("token.created").contains("console's word"), "{listed}");
    assert!(row("sensor.released").contains("by Bob"), "{listed}");
    let shown = console.cli(&["log", "show", &released.to_string()]).succeeds().stdout;
    assert!(shown.contains("by Bob") && shown.contains(asked.id.as_str()), "{shown}");

    let page = |path: &str| {
        let answer = viewer.bare("GET", path).send().unwrap();
        assert_eq!(answer.status(), 200, "{path}");
        answer.text().unwrap().replace("&#39;", "'")
    };
    let mark = format!("href=\"/proposals/{}\">signed by Bob</a>", asked.id);
    let timeline = format!("/fleet/sensors/{}/history", sensor.id());
    for path in ["/ledger", &timeline] {
        let html = page(path);
        assert!(html.contains(&mark) && html.contains("granted on the console's word"), "{html}");
    }
    assert!(page("/ledger?type=proposal.signed").contains("<tr class=\"neutral\">"));
    let html = page(&format!("/ledger/{released}"));
    assert!(html.contains(&mark) && html.contains(&fingerprint), "{html}");
    assert!(page(&format!("/ledger/{granted}")).contains("granted on the console's word"));
    assert!(page("/time-travel?kind=signing_key").contains(&fingerprint));
    assert!(page("/time-travel?kind=proposal").contains(&format!("/proposals/{}", asked.id)));
    let changes = page(&format!("/time-travel/changes?from_entry={granted}"));
    assert!(changes.contains("Operators must sign: </span>off → on"), "{changes}");

    let pem = fs::read_to_string(console.scratch().join("recovery-key.pem")).unwrap();
    let recovery = Signer { key: SecretKey::from_pem(&pem).unwrap(), ..admin };
    recovery.act::<Value>("/api/v1/tokens", &json!({}), &[]);
    let told = console.monitor(&console.scratch().join("monitor"), console.vkey()).succeeds();
    assert!(told.stderr.contains("The recovery key signed the proposal"), "{}", told.stderr);
}
