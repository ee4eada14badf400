//! The rules for who may request enrollment, how many requests may wait, and which names a token
//! approves automatically.

use serde_json::json;

use super::Case;
use crate::builder::{Ledger, OPERATOR};

const QUEUE: &str = "queue-within-limit";
const APPROVAL: &str = "enrollment-needs-approval";
const DENIED: &str = "enrollment.denied";

pub(super) const CASES: &[Case] = &[
    (QUEUE, "one request too many", |l| {
        l.set(json!({"queue_limit": l.pick(2, 1)})).request("a", "gate").request("b", "gate")
    }),
    (QUEUE, "a place that no denial freed", |l| {
        full(l).if_sound(|l| l.act(OPERATOR, DENIED, "a")).request("b", "gate")
    }),
    (QUEUE, "a place that no approval freed", |l| {
        full(l).if_sound(|l| l.act(OPERATOR, "enrollment.approved", "a")).request("b", "gate")
    }),
    (QUEUE, "a place that revoking another sensor would free", |l| {
        let name = l.pick("a", "web");
        full(l).revoke(name).request("b", "gate")
    }),
    (QUEUE, "a place that a denial and a revocation would free twice", |l| {
        l.set(json!({"queue_limit": 2})).request("a", "gate").request("b", "gate");
        l.act(OPERATOR, DENIED, "a").revoke("a").request("c", "gate");
        l.if_faulty(|l| l.request("d", "gate"))
    }),
    (QUEUE, "a contested name, which has to wait", |l| {
        let name = l.pick("db", "web");
        site(full(l)).request_as("db", "site", name)
    }),
    (QUEUE, "a sensor's word in a full queue", |l| l.if_faulty(full).request("b", "web")),
    (QUEUE, "a 33rd request on one sensor's word", |l| {
        for number in 0..32 {
            l.request(&number.to_string(), "web");
        }
        l.if_sound(|l| l.act(OPERATOR, DENIED, "0")).request("last", "web")
    }),
    (APPROVAL, "a sensor's word alone", |l| {
        l.request("db", "web")
            .if_sound(|l| l.act(OPERATOR, "enrollment.approved", "db"))
            .enroll("db")
    }),
    (APPROVAL, "a reusable token and an enrolled sensor's name", |l| {
        let uses = l.pick(1, 2);
        claim(l.token(OPERATOR, "site", json!({"uses": uses, "needs_approval": false})), "web")
    }),
    (APPROVAL, "a reusable token and a waiting request's name", |l| {
        claim(site(l).request("a", "gate").if_sound(|l| l.act(OPERATOR, DENIED, "a")), "a")
    }),
    (APPROVAL, "a reusable token that brings a revoked sensor back", |l| {
        claim(if l.faulty { site(l).revoke("web") } else { site(l.revoke("web")) }, "web")
    }),
    (APPROVAL, "a reusable token and a name that was denied, then revoked", |l| {
        claim(
            site(l).request("a", "gate").act(OPERATOR, DENIED, "a").if_faulty(|l| l.revoke("a")),
            "a",
        )
    }),
    (APPROVAL, "a reusable token and the name of a request that is yet to merge", |l| {
        claim(site(l).bound_request("a").if_sound(|l| l.reenroll("web", "a")), "a")
    }),
    ("sensor-is-enrolled", "the word of a request", |l| {
        l.approved("a").if_sound(|l| l.enroll("a")).request("b", "a")
    }),
    ("revocation-is-final", "the word of a revoked sensor", |l| {
        l.if_faulty(|l| l.revoke("web")).request("db", "web")
    }),
    ("subject-exists", "the word of a key that was replaced", |l| {
        let sponsor = l.pick("heir", "web");
        l.replaced().request("db", sponsor)
    }),
    ("subject-exists", "a key's word for itself", |l| l.request("db", l.pick("web", "db"))),
];

/// Limits the queue to one request, and fills it with the request `a`.
fn full(l: &mut Ledger) -> &mut Ledger {
    l.set(json!({"queue_limit": 1})).request("a", "gate")
}

fn site(l: &mut Ledger) -> &mut Ledger {
    l.token(OPERATOR, "site", json!({"uses": 9, "needs_approval": false}))
}

/// Enrolls a new key under `name`, approved only by the token `site`.
fn claim<'a>(l: &'a mut Ledger, name: &str) -> &'a mut Ledger {
    l.request_as("db", "site", name).enroll("db")
}

#[test]
fn each_broken_rule_of_admission_is_named() {
    super::check(CASES);
}
