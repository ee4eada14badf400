//! The rules for tokens, requests and decisions.

use serde_json::{Value, json};
use sigledger_core::PublicKey;

use super::Case;
use crate::builder::{DAY, Ledger, OPERATOR, certificate_key, id, secret, sensor, token};

const APPROVED: &str = "enrollment.approved";
const DENIED: &str = "enrollment.denied";

pub(super) const CASES: &[Case] = &[
    ("subject-is-new", "a token made again", |l| l.token(OPERATOR, l.pick("t", "gate"), json!({}))),
    ("id-from-fingerprint", "a token under another id", |l| {
        l.token(OPERATOR, "t", json!({"key": secret(l.pick("t", "u")).public()}))
    }),
    ("key-is-strong", "a token that anyone can sign for", |l| {
        let key = l.pick(secret("t").public(), PublicKey([0; 32]));
        let subject = format!("token:{}", key.id());
        l.token(OPERATOR, "t", json!({"key": key})).amend(|body| body["subject"] = json!(subject))
    }),
    ("expiry-in-future", "a token that is born expired", |l| expiring(l, 1, 0)),
    ("token-within-limits", "too long a life", |l| expiring(l, 730 * DAY, 730 * DAY + 1)),
    ("token-within-limits", "no uses", |l| l.token(OPERATOR, "t", json!({"uses": l.pick(1, 0)}))),
    ("subject-exists", "an unknown owner", |l| {
        l.token(OPERATOR, "t", json!({"owner": l.pick("viewer", "nobody")}))
    }),
    ("subject-exists", "an unknown token", |l| l.request("db", l.pick("gate", "t"))),
    ("subject-exists", "approving no request", |l| {
        let name = l.pick("db", "other");
        l.request("db", "gate").act(OPERATOR, APPROVED, name)
    }),
    ("token-not-revoked", "using a revoked token", |l| maybe_revoked(l).request("db", "gate")),
    ("token-not-revoked", "revoking it again", |l| revoke(maybe_revoked(l), "gate")),
    ("token-not-expired", "a use as it expires", |l| l.reach(900).request("db", "gate")),
    ("token-has-uses", "a second use of one", |l| {
        l.token(OPERATOR, "t", json!({"uses": l.pick(2, 1)})).request("a", "t").request("b", "t")
    }),
    ("token-has-uses", "a use after a denied one", |l| {
        l.token(OPERATOR, "t", json!({"uses": l.pick(2, 1)}));
        l.request("a", "t").act(OPERATOR, DENIED, "a").request("b", "t")
    }),
    ("subject-is-new", "a revoked sensor asking again", |l| {
        let name = l.pick("db", "web");
        l.act(OPERATOR, "sensor.revoked", "web").request(name, "gate")
    }),
    ("statement-signature", "a token's claim changed after signing", |l| altered(l, 0)),
    ("statement-signature", "a sensor's claim changed after signing", |l| altered(l, 1)),
    ("statement-origin", "a token's claim for another ledger", |l| {
        by_token(l, json!({"origin": "example.com/other"}))
    }),
    ("statement-origin", "a sensor's claim for another ledger", |l| {
        by_sensor(l, json!({"origin": "example.com/other"}))
    }),
    ("event-data", "a claim of another kind", |l| by_token(l, json!({"kind": "sensor.renewal"}))),
    ("event-data", "a claim with a field too many", |l| by_sensor(l, json!({"extra": 1}))),
    ("statement-signer", "a token's claim reused for another identity", |l| {
        by_token(l, json!({"identity_key": secret("web").public()}))
    }),
    ("statement-signer", "a claim on a token that did not sign", |l| {
        by_sensor(
            l.token(OPERATOR, "t", json!({"needs_approval": false})),
            json!({"token": id("t")}),
        )
    }),
    ("id-from-fingerprint", "a sensor under another id", |l| {
        by_sensor(l, json!({"sensor": id("other")}))
    }),
    ("statement-fits-entry", "another name than the token's", |l| {
        by_sensor(l, json!({"name": "x"}))
    }),
    ("statement-fits-entry", "another key than the token's", |l| {
        by_sensor(l, json!({"certificate_key": certificate_key("other")}))
    }),
    ("statement-fits-entry", "both claims filed under another sensor", |l| {
        let subject = json!(sensor(l.pick("db", "other")));
        let file = |body: &mut Value| (body["subject"], body["actor"]) = (subject.clone(), subject);
        l.request("db", "gate").amend(file)
    }),
    ("claims-count-up", "claim 0", |l| by_sensor(l, json!({"seq": 0}))),
    ("decision-needs-pending-request", "approving twice", |l| decided(l, APPROVED, APPROVED)),
    ("decision-needs-pending-request", "approving the denied", |l| decided(l, DENIED, APPROVED)),
    ("decision-needs-pending-request", "denying the approved", |l| decided(l, APPROVED, DENIED)),
    ("enrollment-needs-approval", "no approval", |l| {
        l.token(OPERATOR, "t", json!({"needs_approval": l.faulty})).request("db", "t").enroll("db")
    }),
    ("enrollment-needs-approval", "a denial", |l| {
        let decision = l.pick(APPROVED, DENIED);
        l.request("db", "gate").act(OPERATOR, decision, "db").enroll("db")
    }),
    ("enrollment-needs-approval", "another sensor's approval", |l| {
        let name = l.pick("a", "b");
        l.approved("a").request("b", "gate").enroll(name)
    }),
    ("enrollment-needs-approval", "one approval used twice", |l| {
        let name = l.pick("db", "web");
        l.approved("db").wait(1).enroll(name)
    }),
];

fn expiring(l: &mut Ledger, right: u64, wrong: u64) -> &mut Ledger {
    l.token(OPERATOR, "t", json!({"expires_at": l.after(l.pick(right, wrong))}))
}

fn revoke<'a>(l: &'a mut Ledger, name: &str) -> &'a mut Ledger {
    l.add(OPERATOR, "token.revoked", &token(name), json!({}))
}

fn maybe_revoked(l: &mut Ledger) -> &mut Ledger {
    let name = l.pick("t", "gate");
    revoke(l.token(OPERATOR, "t", json!({})), name)
}

fn by_token(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.request_with("db", "gate", l.pick(json!({}), wrong), json!({}))
}

fn by_sensor(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.request_with("db", "gate", json!({}), l.pick(json!({}), wrong))
}

/// Signs one of the claims with the name `old`, and then writes `db` in its place.
fn altered(l: &mut Ledger, which: usize) -> &mut Ledger {
    let write = [by_token, by_sensor][which];
    write(l, json!({"name": "old"}))
        .amend(|body| body["data"]["statements"][which]["claim"]["name"] = json!("db"))
}

fn decided<'a>(l: &'a mut Ledger, first: &str, second: &str) -> &'a mut Ledger {
    let name = l.pick("a", "b");
    l.request("a", "gate")
        .request("b", "gate")
        .act(OPERATOR, first, name)
        .act(OPERATOR, second, "b")
}

#[test]
fn each_broken_rule_of_enrollment_is_named() {
    super::check(CASES);
}
