//! The rules for retiring a CA, for recovery, and for answering a request to renew.

use serde_json::json;

use super::Case;
use crate::builder::{ADMIN, DAY, Ledger, OPERATOR};

const WINDOW: &str = "recovery-within-window";

pub(super) const CASES: &[Case] = &[
    ("active-ca-stays", "retiring the active CA", |l| {
        let (old, active) = (l.rotate(), l.active_ca());
        l.retire(l.pick(&old, &active))
    }),
    ("subject-exists", "retiring no CA", |l| {
        let old = l.rotate();
        l.retire(l.pick(&old, "ca:other"))
    }),
    ("ca-not-retired", "retiring it again", |l| {
        let old = maybe_retired(l);
        l.retire(&old)
    }),
    ("ca-not-retired", "going back to it", |l| {
        let old = maybe_retired(l);
        l.add(ADMIN, "ca.activated", &old, json!({}))
    }),
    ("ca-not-retired", "activating its renewal", |l| {
        maybe_retired(l.renew("web", 2, "new"));
        l.activate("web", "new")
    }),
    ("enforcement-needs-healthy-trust", "a retired CA's certificate", |l| {
        maybe_retired(l.running());
        l.enforce("web", "enforce_ready")
    }),
    (WINDOW, "an unmarked renewal as the certificate ends", |l| {
        l.reach(DAY).renew("web", 2, "new")
    }),
    (WINDOW, "an unmarked renewal after its CA was retired", |l| {
        maybe_retired(l);
        l.renew("web", 2, "new")
    }),
    (WINDOW, "an unmarked renewal of a certificate from a clock that ran ahead", |l| {
        let back = l.pick(60, 61);
        l.wait(60).renew("web", 2, "a").activate("web", "a").wait(60).record(ADMIN, "source:a");
        l.turn_back(back).renew("web", 3, "b")
    }),
    (WINDOW, "a recovery with a valid certificate", |l| {
        l.wait(l.pick(DAY, DAY - 1)).recover(2, "new")
    }),
    (WINDOW, "a recovery after 90 days", |l| l.wait(91 * DAY + l.pick(0, 1)).recover(2, "new")),
    (WINDOW, "a recovery after the set time", |l| {
        l.set(json!({"recovery_seconds": l.pick(60, 59)})).wait(DAY + 60).recover(2, "new")
    }),
    (WINDOW, "a time that an unused recovery would stretch", |l| {
        l.wait(91 * DAY).recover(2, "a").if_sound(|l| l.activate("web", "a"));
        l.wait(DAY).recover(3, "b")
    }),
    ("revocation-is-final", "recovering", |l| {
        l.if_faulty(|l| l.revoke("web")).wait(DAY).recover(2, "new")
    }),
    ("event-data", "a recovery that is false", |l| {
        l.renew("web", 2, "new").spoil(|body| body["data"]["recovery"] = json!(false))
    }),
    ("renewal-answers-request", "a generation ahead", |l| {
        answer(l.act(OPERATOR, "sensor.renewal_requested", "web"), 2)
    }),
    ("event-data", "generation 0", |l| {
        answer(l.act(OPERATOR, "sensor.renewal_requested", "web"), 0)
    }),
];

/// Rotates the CA, and returns the old one, which is retired if faulty.
fn maybe_retired(l: &mut Ledger) -> String {
    let old = l.rotate();
    l.if_faulty(|l| l.retire(&old));
    old
}

fn answer(l: &mut Ledger, wrong: u64) -> &mut Ledger {
    l.renew_with("web", "web", "new", json!({"generation": l.pick(1, wrong)}))
}

#[test]
fn each_broken_rule_of_recovery_is_named() {
    super::check(CASES);
}
