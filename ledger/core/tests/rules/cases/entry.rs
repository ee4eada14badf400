//! The rules for entries of every type.

use std::time::Duration;

use serde_json::{Value, json};
use sigledger_core::{Envelope, Link, MAX_ENTRY_BYTES};

use super::{Case, restart};
use crate::builder::{ADMIN, LEDGER, Ledger, OPERATOR, ledger_key};

pub(super) const CASES: &[Case] = &[
    ("entry-size", "one byte too long", |l| {
        let room = MAX_ENTRY_BYTES - event(l, json!("")).lines.last().unwrap().len();
        let text = "x".repeat(l.pick(room, room + 1));
        l.amend(|body| body["data"]["data"] = json!(text))
    }),
    ("entry-canonical", "a space", |l| spelt(l, "[1,2]", "[1, 2]")),
    ("entry-canonical", "keys out of order", |l| spelt(l, r#"{"a":1,"b":1}"#, r#"{"b":1,"a":1}"#)),
    ("entry-canonical", "a key twice", |l| spelt(l, r#"{"a":1}"#, r#"{"a":1,"a":1}"#)),
    ("entry-canonical", "a needless escape", |l| spelt(l, r#""a""#, r#""\u0061""#)),
    ("entry-canonical", "a lone surrogate", |l| spelt(l, r#""\u0000""#, r#""\ud800""#)),
    ("entry-canonical", "a needless fraction", |l| spelt(l, "1", "1.0")),
    ("entry-canonical", "2^53", |l| spelt(l, "9007199254740991", "9007199254740992")),
    ("entry-canonical", "65 levels", |l| {
        let nested = |depth| "[".repeat(depth) + &"]".repeat(depth);
        spelt(l, &nested(61), &nested(62))
    }),
    ("entry-format", "a field too many", |l| set(l, "extra", json!(1))),
    ("entry-format", "format 0", |l| set(l, "v", json!(0))),
    ("entry-format", "a version in quotes", |l| set(l, "v", json!("2"))),
    ("entry-format", "null for absent", |l| set(l, "follows", Value::Null)),
    ("entry-format", "a time in seconds", |l| set(l, "at", json!("2026-01-01T00:00:00Z"))),
    ("entry-format", "an unknown kind of actor", |l| set(l, "actor", json!("system:root"))),
    ("entry-format", "no actor", |l| unset(l, "actor")),
    ("entry-key", "another key's id", |l| set(l, "key", json!(ledger_key("other").vkey().id()))),
    ("entry-key", "a first entry that declares another key", |l| {
        let key = ledger_key(l.pick("ledger", "other"));
        restart(l).genesis(json!({"ledger_key": key.vkey()}))
    }),
    ("entry-signature", "another key's signature", |l| {
        let key = ledger_key(l.pick("ledger", "other"));
        let line = event(l, json!(0)).lines.pop().unwrap();
        let body = Envelope::parse(line.as_bytes()).unwrap().body().clone();
        l.lines.push(Envelope::seal(&sigledger_core::json::canonical(&body), &key));
        l
    }),
    ("entry-index", "an index skipped", |l| set(l, "index", json!(l.size() + 1))),
    ("entry-prev", "a link to something else", |l| set(l, "prev", json!(Link::of(b"")))),
    ("entry-prev", "no link", |l| unset(l, "prev")),
    ("entry-prev", "a link in the first entry", |l| {
        restart(l).genesis(json!({})).spoil(|body| body["prev"] = json!(Link([0; 32])))
    }),
    ("entry-follows", "following on a new subject", |l| set(l, "follows", json!(0))),
    ("entry-follows", "hiding the entry before", |l| unset(event(l, json!(0)), "follows")),
    ("entry-follows", "skipping an entry", |l| {
        let first = l.size();
        set(event(event(l, json!(0)), json!(0)), "follows", json!(first))
    }),
    ("entry-time", "a millisecond back", |l| set(l, "at", json!(l.now - Duration::from_millis(1)))),
    ("event-data", "a field too many", |l| export(l, json!({"extra": 1}))),
    ("event-data", "null for absent", |l| export(l, json!({"size": null}))),
    ("event-data", "a number in quotes", |l| export(l, json!({"size": "1"}))),
    ("event-data", "an array", |l| export(l, json!([]))),
    ("event-data", "a field missing", |l| {
        event(l, json!(0)).spoil(|body| body["data"] = json!({"name": "n"}))
    }),
    ("event-data", "a name that moves the cursor", |l| {
        event(l, json!(0)).spoil(|body| body["data"]["name"] = json!("\u{1b}[2J"))
    }),
    ("subject-fits-type", "an event about a token", |l| set(l, "subject", json!("token:a"))),
    ("subject-fits-type", "another ledger", |l| {
        l.add(ADMIN, "export.created", l.pick(LEDGER, "ledger:other"), json!({}))
    }),
    ("blob-address", "a changed blob", |l| {
        let before = l.blobs.clone();
        let faulty = l.operator(ADMIN, "new", "viewer").faulty;
        let (_, blob) = l.blobs.iter_mut().find(|(at, _)| !before.contains_key(at)).unwrap();
        blob[0] ^= u8::from(faulty);
        l
    }),
];

fn event(l: &mut Ledger, data: Value) -> &mut Ledger {
    l.add(OPERATOR, "event.recorded", "source:ci", json!({"name": "n", "data": data}))
}

fn set<'a>(l: &'a mut Ledger, field: &str, wrong: Value) -> &'a mut Ledger {
    event(l, json!(0)).spoil(|body| body[field] = wrong)
}

fn unset<'a>(l: &'a mut Ledger, field: &str) -> &'a mut Ledger {
    event(l, json!(0)).spoil(|body| drop(body.as_object_mut().unwrap().remove(field)))
}

fn export(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.add(ADMIN, "export.created", LEDGER, l.pick(json!({}), wrong))
}

/// Signs an event whose data is exactly the text `right`, or `wrong` if the ledger is faulty.
fn spelt<'a>(l: &'a mut Ledger, right: &str, wrong: &str) -> &'a mut Ledger {
    let line = event(l, json!("here")).lines.pop().unwrap();
    let body = &line[r#"{"body":"#.len()..line.rfind(r#","sig""#).unwrap()];
    l.seal(&body.replace(r#""here""#, l.pick(right, wrong)))
}

#[test]
fn each_broken_rule_of_entries_is_named() {
    super::check(CASES);
}
