//! What the pages say about an action before it is signed.

use serde_json::{Value, json};
use sigledger_api::signing::ProposalView;
use sigledger_tests::{ScriptedSensor, reserve_address};

use crate::sign_in::pages::{Seen, between};
use crate::sign_in::site::Site;

#[test]
fn a_form_leads_to_a_page_that_says_what_it_needs_and_what_it_makes() {
    let site = Site::start();
    let (console, desk) = (&site.console, site.waived("desk", "admin"));
    let page = |path: &str| desk.bare("GET", path).send().unwrap().text().unwrap();
    // A draft's id depends on its time, so these forms are sent only once.
    let send = |path: &str, fields: &str| {
        let body = format!("csrf={}&_once=1&{fields}", desk.csrf());
        let seen = Seen::of(desk.bare("POST", path).body(body).send().unwrap());
        seen.location.unwrap_or_else(|| panic!("{path}: {}", seen.html))
    };
    let sensor = ScriptedSensor::enrolled(console, "web-1").id();
    let usual = desk.submit("/settings/operators", "name=ann&email=ann@example.com&role=viewer");
    let site_of = |html: &str| {
        let before = html.split_once("/invitation#").unwrap().0;
        before.rsplit_once("://").unwrap().1.to_owned()
    };
    assert!(page("/settings/signing").contains("Commands that have not gone to their sensors end"));
    let admin = console.turn_signing_on();

    // A waiting invitation has the usual link, and works once an admin has signed.
    let proposal = send("/settings/operators", "name=zed&email=zed@example.com&role=viewer");
    send(&format!("{proposal}/sign"), "ask=on");
    let waiting = page(&proposal);
    assert_eq!(site_of(&waiting), site_of(&usual.html));
    let code = between(&waiting, "/invitation#", "<");
    assert!(site.accept(code).is_err());
    let asked: ProposalView = console.api().get(&format!("/api/v1{proposal}"), &()).unwrap();
    admin.sign(&asked).unwrap();
    site.accept(code).unwrap();

    let url = format!("http://{}", reserve_address());
    let fields = format!("name=chat&kind=slack&url={url}&request_waiting=on");
    assert!(page(&send("/settings/notifications", &fields)).contains("Also sends"));

    let needs = |reason: &str| {
        let fields = format!("sensor={sensor}&script=true&timeout=60&reason={reason}");
        between(&page(&send("/commands/new", &fields)), "It needs ", ".").replace("&#39;", "'")
    };
    assert_eq!(needs("alone"), "the requester's signature");
    console.add_signer("Bob", "admin", &[&admin]);
    let quorum = json!({ "kinds": ["command_requests"], "signers": 1, "requester_counts": false });
    admin.act::<Value>("/api/v1/signing/quorums", &quorum, &[]);
    assert_eq!(needs("watched"), "1 signature, and the requester's signature");
}
