//! Recording events, repeating requests, and finding entries.

use std::thread;

use serde_json::{Value, json};
use sigledger_api::log::{Found, Search};
use sigledger_api::{Client, Page};
use sigledger_core::{Receipt, Timestamp};
use sigledger_tests::{Console, ScriptedSensor, problem, wait_until};

const EVENTS: &str = "/api/v1/events";

fn event(source: &str, about: &str) -> Value {
    json!({ "source": source, "name": "deployed", "about": about, "data": { "tag": "v1 \u{e9}" } })
}

fn client_for(console: &Console, key: &Value) -> Client {
    let made: Value = console.api().post("/api/v1/api-keys", key).unwrap();
    console.client(made["api_key"].as_str().unwrap())
}

#[test]
fn an_event_gets_a_receipt_that_verifies() {
    let console = Console::start();
    let receipt: Receipt = console.api().post(EVENTS, &event("ci", "web")).unwrap();
    let verified = receipt.verify(console.vkey()).unwrap();
    let body = verified.entry.body();
    assert_eq!((body.kind.as_str(), body.subject.as_str()), ("event.recorded", "source:ci"));
    assert_eq!(
        body.data.0,
        json!({ "name": "deployed", "about": "web", "data": { "tag": "v1 \u{e9}" } })
    );
    assert_eq!(verified.checkpoint.head(), console.checkpoint().head());

    console.record("later");
    let again: Receipt =
        console.api().get(&format!("/api/v1/entries/{}", receipt.index), &()).unwrap();
    assert_eq!(again.entry, receipt.entry);
    assert_eq!(again.verify(console.vkey()).unwrap().checkpoint.head().size, receipt.index + 2);
}

#[test]
fn a_retry_gets_the_first_answer_also_after_a_restart_or_a_kill() {
    let mut console = Console::start();
    let requests = [
        (EVENTS, event("ci", "web")),
        ("/api/v1/tokens", json!({ "needs_approval": false })),
        ("/api/v1/api-keys", json!({ "name": "second", "ttl_seconds": 3600 })),
        ("/api/v1/operators", json!({ "name": "auditor", "role": "viewer" })),
        ("/api/v1/operators/auditor/disable", json!({})),
        ("/api/v1/exports", json!({})),
    ];
    let send = |console: &Console| -> Vec<Value> {
        let send = |(path, body): &(&str, Value)| console.api().append(path, body, Some(path));
        requests.iter().map(|request| send(request).unwrap()).collect()
    };
    let first = send(&console);
    let size = console.record("later").index + 1;
    assert_eq!(send(&console), first);
    console.kill();
    console.serve(&[]);
    assert_eq!(send(&console), first);
    console.restart();
    assert_eq!(send(&console), first);
    // The three new entries record two starts and a stop.
    assert_eq!(console.size(), size + 3);

    let sensor = ScriptedSensor::new(first[1]["token"].as_str().unwrap(), "web-1");
    assert!(sensor.enroll().unwrap().grant.is_some());
    let second = console.client(first[2]["api_key"].as_str().unwrap());
    second.post::<Receipt>(EVENTS, &event("ci", "web")).unwrap();
    console.audit();
}

#[test]
fn simultaneous_repeats_make_one_entry() {
    let console = Console::start();
    let (api, before) = (console.api(), console.size());
    let answers = thread::scope(|scope| {
        let send = || api.append::<Value>("/api/v1/tokens", &json!({}), Some("key")).unwrap();
        [(); 8].map(|()| scope.spawn(send)).map(|sender| sender.join().unwrap())
    });
    assert!(answers.iter().all(|answer| *answer == answers[0]));
    assert_eq!(console.size(), before + 1);
}

#[test]
fn an_idempotency_key_belongs_to_one_request_of_one_api_key() {
    let console = Console::start();
    let other = client_for(&console, &json!({ "name": "other" }));
    let send = |api: &Client, path, body| api.append::<Value>(path, &body, Some("key"));
    let first = send(console.api(), "/api/v1/tokens", json!({})).unwrap();
    for (path, body) in [("/api/v1/tokens", json!({ "uses": 2 })), ("/api/v1/exports", json!({}))] {
        assert_eq!(problem(send(console.api(), path, body)).code, "idempotency_key_reused");
    }
    assert_ne!(send(&other, "/api/v1/tokens", json!({})).unwrap()["token"], first["token"]);
    assert_eq!(console.entries("token.created").len(), 2);
}

#[test]
fn a_key_for_one_source_records_only_that_source() {
    let console = Console::start();
    let ci = client_for(&console, &json!({ "name": "pipeline", "source": "ci" }));
    ci.post::<Receipt>(EVENTS, &event("ci", "web")).unwrap().verify(console.vkey()).unwrap();
    let refused = problem(ci.post::<Receipt>(EVENTS, &event("ca", "web")));
    assert_eq!((refused.status, refused.rule.as_deref()), (403, Some("api-key-keeps-to-source")));
    assert_eq!(console.entries("event.recorded").len(), 1);
    console.audit();
}

#[test]
fn search_filters_and_pages_in_both_directions() {
    let console = Console::start();
    let ci = client_for(&console, &json!({ "name": "pipeline", "source": "ci" }));
    let recorded: Vec<(u64, Timestamp)> = (0..12)
        .map(|n| {
            let (api, source) = if n % 2 == 0 { (&ci, "ci") } else { (console.api(), "ca") };
            let receipt: Receipt =
                api.post(EVENTS, &event(source, &format!("web-{}", n % 3))).unwrap();
            let at = receipt.verify(console.vkey()).unwrap().entry.body().at;
            wait_until("the next millisecond", || sigledger_host::now() > at);
            (receipt.index, at)
        })
        .collect();
    let all: Vec<_> = (0..12).collect();
    for (filter, expected) in [
        (json!({ "type": "event.recorded" }), &all[..]),
        (json!({ "subject": "source:ca" }), &[1, 3, 5, 7, 9, 11]),
        (json!({ "actor": "pipeline" }), &[0, 2, 4, 6, 8, 10]),
        (json!({ "actor": "admin", "type": "event.recorded" }), &all),
        (json!({ "subject": "ci", "mentions": "web-0" }), &[0, 6]),
        (json!({ "since": recorded[3].1, "until": recorded[6].1 }), &[3, 4, 5]),
        (json!({ "mentions": "nothing" }), &[]),
    ] {
        let mut expected: Vec<_> = expected.iter().map(|n: &usize| recorded[*n].0).collect();
        for reverse in [Some(false), Some(true)] {
            let search = Search {
                reverse,
                limit: Some(2),
                ..serde_json::from_value(filter.clone()).unwrap()
            };
            let found: Vec<_> =
                console.search(search).iter().map(|entry| entry.body().index).collect();
            assert_eq!(found, expected, "{filter}");
            expected.reverse();
        }
    }
    let last: Page<Found> =
        console.api().get("/api/v1/entries", &[("actor", "pipeline"), ("limit", "6")]).unwrap();
    assert_eq!((last.items.len(), last.next), (6, None));
}

#[test]
fn a_page_of_large_entries_ends_early_and_the_next_goes_on() {
    let console = Console::start();
    let large = json!({ "source": "ci", "name": "large", "data": "x".repeat(65_000) });
    (0..70).for_each(|_| drop(console.api().post::<Receipt>(EVENTS, &large).unwrap()));
    let page: Page<Found> = console.api().get("/api/v1/entries", &[("subject", "ci")]).unwrap();
    assert!(page.items.len() < 70 && page.next.is_some());
    assert_eq!(console.entries("event.recorded").len(), 70);
}
