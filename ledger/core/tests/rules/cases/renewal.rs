//! The rules for renewal and revocation.

use serde_json::json;

use super::Case;
use crate::builder::{DAY, Ledger, OPERATOR, OWNER, id};

const ASK: &str = "sensor.renewal_requested";
const REVOKE: &str = "sensor.revoked";

pub(super) const CASES: &[Case] = &[
    ("sensor-is-enrolled", "renewing before enrolling", |l| {
        maybe_enrolled(l).renew("db", 2, "new")
    }),
    ("sensor-is-enrolled", "asking it to", |l| maybe_enrolled(l).act(OPERATOR, ASK, "db")),
    ("revocation-is-final", "renewing", |l| maybe_revoked(l, "web").renew("web", 2, "new")),
    ("revocation-is-final", "revoking again", |l| {
        maybe_revoked(l, "web").act(OWNER, REVOKE, "web")
    }),
    ("revocation-is-final", "activating an earlier renewal", |l| {
        maybe_revoked(l.renew("web", 2, "new"), "web").activate("web", "new")
    }),
    ("revocation-is-final", "enrolling on an earlier approval", |l| {
        maybe_revoked(l.approved("db"), "db").enroll("db")
    }),
    ("revocation-is-final", "approving", |l| {
        maybe_revoked(l.request("db", "gate"), "db").act(OPERATOR, "enrollment.approved", "db")
    }),
    ("owner-manages-own-sensors", "revoking another's sensor", |l| {
        let owner = json!({"owner": l.pick("sensor_owner", "viewer")});
        l.token(OPERATOR, "t", owner).request("db", "t").act(OWNER, REVOKE, "db")
    }),
    ("owner-manages-own-sensors", "renewing nobody's sensor", |l| {
        let actor = l.pick(OPERATOR, OWNER);
        l.token(OPERATOR, "t", json!({"needs_approval": false}));
        l.request("db", "t").enroll("db").act(actor, ASK, "db")
    }),
    ("owner-manages-own-sensors", "the key of another owner", |l| {
        let owner = json!({"operator": l.pick("sensor_owner", "admin")});
        l.api_key("k", "sensor_owner", owner).act("api_key:k", REVOKE, "web")
    }),
    ("statement-signer", "a renewal that another key asks for", |l| {
        l.renew_with("web", l.pick("web", "other"), "new", json!({}))
    }),
    ("statement-fits-entry", "a claim about another sensor", |l| {
        l.renew_with("web", "web", "new", json!({"sensor": id(l.pick("web", "other"))}))
    }),
    ("claims-count-up", "the request's number again", |l| l.renew("web", l.pick(2, 1), "new")),
    ("claims-count-up", "an old claim played again", |l| {
        let seq = l.pick(4, 2);
        l.renew("web", 2, "a").renew("web", 3, "b").renew("web", seq, "a")
    }),
    ("renewal-needs-new-key", "the key in use", |l| {
        let key = l.pick("new", "web");
        l.wait(1).renew("web", 2, key)
    }),
    ("renewal-needs-new-key", "the key of the unused renewal", |l| {
        let key = l.pick("b", "a");
        l.renew("web", 2, "a").wait(1).renew("web", 3, key)
    }),
    ("activation-needs-renewal", "the certificate in use", |l| {
        let key = l.pick("new", "web");
        l.renew("web", 2, "new").activate("web", key)
    }),
    ("activation-needs-renewal", "a renewal that was replaced", |l| {
        let key = l.pick("b", "a");
        l.renew("web", 2, "a").renew("web", 3, "b").activate("web", key)
    }),
    ("activation-needs-renewal", "twice", |l| {
        if l.renew("web", 2, "a").activate("web", "a").faulty { l.activate("web", "a") } else { l }
    }),
    ("certificate-validity", "activating an expired renewal", |l| {
        l.renew("web", 2, "new").reach(DAY).activate("web", "new")
    }),
];

fn maybe_enrolled(l: &mut Ledger) -> &mut Ledger {
    if l.approved("db").faulty { l } else { l.enroll("db") }
}

fn maybe_revoked<'a>(l: &'a mut Ledger, name: &str) -> &'a mut Ledger {
    if l.faulty { l.act(OPERATOR, REVOKE, name) } else { l }
}

#[test]
fn each_broken_rule_of_renewal_is_named() {
    super::check(CASES);
}
