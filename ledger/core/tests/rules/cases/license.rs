//! The rules for the vendor's key, licenses, and what a license limits.

use serde_json::{Value, json};
use sigledger_core::PublicKey;

use super::Case;
use crate::builder::{ADMIN, CONSOLE, DAY, Ledger, ORIGIN, bundle, license_id};

const PAYLOAD: &str = "license-payload";
const SIGNATURE: &str = "license-signature";
const SUPERSEDED: &str = "license-not-superseded";
const NODES: &str = "enrollment-within-node-limit";

pub(super) const CASES: &[Case] = &[
    ("vendor-key-pinned-once", "a second key", |l| {
        l.pin_vendor("vendor").if_faulty(|l| l.pin_vendor("other"))
    }),
    ("id-from-fingerprint", "a vendor key under another id", |l| {
        l.pin_vendor("vendor").spoil(|body| body["subject"] = json!("license_key:a"))
    }),
    ("key-is-strong", "a vendor key that anyone can sign for", |l| {
        let key = PublicKey([0; 32]);
        l.pin_vendor("vendor").spoil(|body| {
            body["subject"] = json!(format!("license_key:{}", key.id()));
            body["data"]["key"] = json!(key);
        })
    }),
    ("actor-has-role", "an admin's key said to be embedded", |l| {
        let actor = l.pick(CONSOLE, ADMIN);
        l.pin_vendor("vendor")
            .amend(|body| (body["actor"], body["data"]["embedded"]) = (json!(actor), json!(true)))
    }),
    ("license-needs-vendor-key", "no key", |l| {
        if l.faulty { l } else { l.pin_vendor("vendor") }.import(1, json!({}))
    }),
    ("license-schema", "schema 2", |l| edited(l, "/schema_version", json!(2))),
    ("license-schema", "a schema in quotes", |l| edited(l, "/schema_version", json!("1"))),
    ("license-schema", "no bundle", |l| edited(l, "", json!([]))),
    ("license-algorithm", "none", |l| edited(l, "/signature_algorithm", json!("none"))),
    ("license-algorithm", "lower case", |l| edited(l, "/signature_algorithm", json!("ed25519"))),
    (SIGNATURE, "a forged license signature", |l| {
        let signed = bundle(l.pick("vendor", "ledger"), l.payload(1));
        l.pin_vendor("vendor").import_bundle(1, signed)
    }),
    (SIGNATURE, "no signature", |l| edited(l, "/signature", Value::Null)),
    (SIGNATURE, "a cut signature", |l| edited(l, "/signature", json!("AAAA"))),
    (SIGNATURE, "a changed digit", |l| edited(l, "/payload/max_protected_nodes", json!(6))),
    (SIGNATURE, "a changed unknown field", |l| edited(l, "/payload/note", json!("b"))),
    (PAYLOAD, "no node limit", |l| terms(l, json!({"max_protected_nodes": null}))),
    (PAYLOAD, "a negative limit", |l| terms(l, json!({"max_protected_nodes": -1}))),
    (PAYLOAD, "a date with no time", |l| terms(l, json!({"issued_at": "2026-01-01"}))),
    (PAYLOAD, "an end before the start", |l| terms(l, json!({"valid_from": l.after(DAY + 1)}))),
    (PAYLOAD, "grace before the end", |l| terms(l, json!({"grace_until": l.after(DAY - 1)}))),
    (PAYLOAD, "an id that is no UUID", |l| terms(l, json!({"supersedes_license_id": "lic-1"}))),
    (PAYLOAD, "another id than the subject", |l| terms(l, json!({"license_id": license_id(2)}))),
    ("license-for-this-console", "another console's", |l| {
        l.licensed(json!({"console_id": l.pick(ORIGIN, "example.com/other")}))
    }),
    ("subject-is-new", "the license in force again", |l| {
        let number = l.pick(2, 1);
        l.licensed(json!({})).import(number, json!({}))
    }),
    (SUPERSEDED, "one that a later import replaced", |l| {
        let number = l.pick(3, 1);
        l.licensed(json!({})).import(2, json!({})).import(number, json!({}))
    }),
    (SUPERSEDED, "one that is named and was never imported", |l| {
        let number = l.pick(3, 2);
        l.licensed(json!({"supersedes_license_id": license_id(2)})).import(number, json!({}))
    }),
    (SUPERSEDED, "an older one that does not name the one in force", |l| {
        let named = license_id(l.pick(1, 3));
        let older = json!({"issued_at": l.now, "supersedes_license_id": named});
        l.wait(1).licensed(json!({})).import(2, older)
    }),
    ("license-not-expired", "as its grace ends", |l| {
        let signed = bundle("vendor", l.payload(1));
        l.pin_vendor("vendor").reach(2 * DAY).import_bundle(1, signed)
    }),
    ("lapse-is-due", "no license", |l| l.if_faulty(|l| l.lapse(1, "grace"))),
    ("lapse-is-due", "too early", |l| {
        let seconds = l.pick(DAY, DAY - 1);
        l.licensed(json!({})).wait(seconds).lapse(1, "grace")
    }),
    ("lapse-is-due", "expired in the grace period", |l| {
        let phase = l.pick("grace", "expired");
        l.licensed(json!({})).wait(DAY).lapse(1, phase)
    }),
    ("lapse-is-due", "grace after expiry", |l| {
        let phase = l.pick("expired", "grace");
        l.licensed(json!({})).wait(2 * DAY).lapse(1, phase)
    }),
    ("lapse-is-due", "valid", |l| l.licensed(json!({})).if_faulty(|l| l.lapse(1, "valid"))),
    ("lapse-is-due", "twice", |l| {
        l.licensed(json!({})).wait(DAY).lapse(1, "grace").if_faulty(|l| l.lapse(1, "grace"))
    }),
    ("lapse-is-due", "of a replaced license", |l| {
        let number = l.pick(2, 1);
        l.licensed(json!({})).import(2, json!({})).wait(DAY).lapse(number, "grace")
    }),
    ("enrollment-needs-license", "a vendor key and no license", |l| {
        l.if_faulty(|l| l.pin_vendor("vendor")).approved("db").enroll("db")
    }),
    ("enrollment-needs-license", "past the grace period", |l| {
        l.licensed(json!({})).approved("db").reach(2 * DAY).enroll("db")
    }),
    (NODES, "past the node limit", |l| {
        l.licensed(json!({"max_protected_nodes": l.pick(2, 1)})).approved("db").enroll("db")
    }),
    (NODES, "two approved for the last node", |l| {
        l.licensed(json!({"max_protected_nodes": l.pick(3, 2), "plan": "scale"}));
        l.approved("a").approved("b").enroll("a").enroll("b")
    }),
    (NODES, "a smaller license since", |l| {
        let smaller = json!({"max_protected_nodes": l.pick(2, 0)});
        l.licensed(json!({})).approved("db").import(2, smaller).enroll("db")
    }),
    (NODES, "revoking one that held no node", |l| {
        let name = l.pick("web", "a");
        l.licensed(json!({"max_protected_nodes": 1})).approved("a").approved("b");
        l.act(ADMIN, "sensor.revoked", name).enroll("b")
    }),
    ("role-is-licensed", "a new operator", |l| {
        let role = l.pick("operator", "admin");
        allowing(l, json!(["manager"])).operator(ADMIN, "new", role)
    }),
    ("role-is-licensed", "a lower role than the one allowed", |l| {
        let role = json!({"role": l.pick("viewer", "analyst")});
        allowing(l, json!(["admin"])).add(ADMIN, "operator.role_changed", "operator:operator", role)
    }),
    ("role-is-licensed", "a key in another role than its owner's", |l| {
        let role = json!({"role": l.pick("admin", "operator")});
        allowing(l, json!([])).api_key("k", "admin", role)
    }),
    ("role-is-licensed", "a key for no source", |l| {
        let key = l.pick(json!({"role": "operator", "source": "ci"}), json!({"role": "operator"}));
        allowing(l, json!([])).api_key("k", "admin", key)
    }),
    ("role-is-licensed", "after expiry", |l| {
        let role = l.pick("analyst", "operator");
        allowing(l, json!(["analyst"])).wait(3 * DAY).operator(ADMIN, "new", role)
    }),
];

/// Changes a bundle after the vendor has signed it.
fn edited<'a>(l: &'a mut Ledger, pointer: &str, wrong: Value) -> &'a mut Ledger {
    l.licensed(json!({"note": "a"}))
        .spoil(|body| *body["data"]["bundle"].pointer_mut(pointer).unwrap() = wrong)
}

fn terms(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.licensed(l.pick(json!({}), wrong))
}

pub(super) fn allowing(l: &mut Ledger, roles: Value) -> &mut Ledger {
    l.licensed(json!({"allowed_roles": roles}))
}

#[test]
fn each_broken_rule_of_licenses_is_named() {
    super::check(CASES);
}
