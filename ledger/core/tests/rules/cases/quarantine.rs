//! The rules for quarantine, and for how a sensor authenticates.

use serde_json::json;

use super::Case;
use crate::builder::{Ledger, OPERATOR, OWNER};

const HELD: &str = "sensor-not-quarantined";
const QUARANTINED: &str = "sensor.quarantined";

pub(super) const CASES: &[Case] = &[
    (HELD, "a second quarantine", |l| held(l).quarantine()),
    (HELD, "renewing", |l| held(l).renew("web", 2, "new")),
    (HELD, "recovering", |l| held(l.rotate_by_force()).recover(2, "new")),
    (HELD, "activating", |l| held(l.renew("web", 2, "new")).activate("web", "new")),
    (HELD, "vouching for a request", |l| held(l).request("db", "web")),
    (HELD, "getting access tokens", |l| held(l).auth("token")),
    (HELD, "reporting policy", |l| held(l).applied("web", 2, json!({}))),
    (HELD, "pinning", |l| held(l).pin_approver("web", "sec")),
    (HELD, "unpinning", |l| held(l.ready()).unpin_approver("web", "sec")),
    (HELD, "a pre-approval", |l| held(l.ready()).grant("sec", json!({}))),
    (HELD, "a command", |l| held(l.ready()).command("c")),
    (HELD, "a dispatch", |l| held(l.requested().approve("c", "sec")).dispatch("c", "approvers")),
    (HELD, "an execution", |l| held(l.dispatched()).execute("c")),
    (HELD, "a delivery", |l| held(l.executed().release("c", "sec")).deliver("c", "approvers")),
    (HELD, "a re-enrollment as a way out", |l| {
        l.quarantine().replaced().if_sound(Ledger::lift).renew("web", 2, "new")
    }),
    ("enforcement-needs-healthy-trust", "a quarantine", |l| {
        held(l.running()).enforce("web", "enforce_ready")
    }),
    ("release-needs-quarantine", "no quarantine", |l| l.if_sound(Ledger::quarantine).lift()),
    ("release-needs-quarantine", "twice", |l| l.quarantine().if_faulty(Ledger::lift).lift()),
    ("revocation-is-final", "a release", |l| l.quarantine().if_faulty(|l| l.revoke("web")).lift()),
    ("revocation-is-final", "a quarantine", |l| l.if_faulty(|l| l.revoke("web")).quarantine()),
    ("revocation-is-final", "access tokens", |l| l.if_faulty(|l| l.revoke("web")).auth("token")),
    ("revocation-is-final", "a delivery", |l| {
        l.executed().release("c", "sec").if_faulty(|l| l.revoke("web")).deliver("c", "approvers")
    }),
    ("sensor-is-enrolled", "quarantining a request", |l| {
        l.approved("db").if_sound(|l| l.enroll("db")).act(OPERATOR, QUARANTINED, "db")
    }),
    ("owner-manages-own-sensors", "quarantining another's sensor", |l| {
        let terms = json!({"owner": l.pick("sensor_owner", "viewer"), "needs_approval": false});
        l.token(OPERATOR, "t", terms).request("db", "t").enroll("db").act(OWNER, QUARANTINED, "db")
    }),
    ("auth-changes", "a certificate at first", |l| l.auth(l.pick("token", "certificate"))),
    ("auth-changes", "tokens twice", |l| {
        let auth = l.pick("certificate", "token");
        l.auth("token").auth(auth)
    }),
    ("auth-changes", "a certificate after a re-enrollment", |l| {
        l.auth("token").if_faulty(Ledger::replaced).auth("certificate")
    }),
    ("event-data", "an unknown way", |l| l.auth(l.pick("token", "password"))),
];

/// Quarantines `web`, and releases it unless faulty.
fn held(l: &mut Ledger) -> &mut Ledger {
    l.quarantine().if_sound(Ledger::lift)
}

#[test]
fn each_broken_rule_of_quarantine_is_named() {
    super::check(CASES);
}
