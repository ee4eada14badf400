//! The rules for a sensor's labels, its reports and its mode.

use serde_json::{Value, json};
use sigledger_core::Digest;

use super::Case;
use crate::builder::{DAY, Ledger, OPERATOR, id, sensor, statement};

const HEALTHY: &str = "enforcement-needs-healthy-trust";
const READY: &str = "enforce_ready";
const ENFORCED: &str = "enforced";

pub(super) const CASES: &[Case] = &[
    ("labels-within-limit", "33 on a sensor", |l| l.label("web", labels(l))),
    ("labels-within-limit", "33 on a token", |l| {
        l.token(OPERATOR, "t", json!({"labels": labels(l)}))
    }),
    ("event-data", "labels out of order", |l| labeled(l, json!(["b", "a"]))),
    ("event-data", "a label twice", |l| labeled(l, json!(["a", "a"]))),
    ("event-data", "a label with a space", |l| labeled(l, json!(["a b"]))),
    ("event-data", "a token's empty labels", |l| {
        l.token(OPERATOR, "t", l.pick(json!({}), json!({"labels": []})))
    }),
    ("revocation-is-final", "labeling", |l| maybe_revoked(l).label("web", json!([]))),
    ("revocation-is-final", "reporting", |l| maybe_revoked(l).applied("web", 2, json!({}))),
    ("revocation-is-final", "changing the mode", |l| maybe_revoked(l).enforce("web", "observe")),
    ("sensor-is-enrolled", "applying first", |l| maybe_enrolled(l).applied("db", 2, json!({}))),
    ("sensor-is-enrolled", "rejecting first", |l| maybe_enrolled(l).rejected("db", 2, json!({}))),
    ("sensor-is-enrolled", "a mode first", |l| maybe_enrolled(l).enforce("db", "observe")),
    ("statement-signer", "a report by the console", |l| {
        let claim = json!({"sensor": id("web"), "seq": 2, "mode": "observe"});
        let forged = statement("ledger", "policy.applied", claim);
        l.applied("web", 2, json!({})).spoil(|body| body["data"]["statements"][0] = forged)
    }),
    ("statement-signature", "unsigned policy hushed up", |l| {
        l.applied("web", 2, json!({"unsigned": Digest::of(b"")})).spoil(|body| {
            body["data"]["statements"][0]["claim"].as_object_mut().unwrap().remove("unsigned");
        })
    }),
    ("statement-fits-entry", "a report on another sensor", |l| {
        l.rejected("web", 2, json!({"sensor": id(l.pick("web", "other"))}))
    }),
    ("claims-count-up", "a report with a renewal's number", |l| {
        let seq = l.pick(3, 2);
        l.renew("web", 2, "new").applied("web", seq, json!({}))
    }),
    ("report-names-assignment", "applying what is no assignment", |l| {
        let index = l.published().size() - l.pick(0, 1);
        l.assign(1, "label:edge").applied("web", 2, json!({"assignment": index}))
    }),
    ("report-names-assignment", "rejecting another sensor's", |l| {
        let target = sensor(l.pick("web", "db"));
        let assignment = json!({"assignment": l.approved("db").published().size()});
        l.assign(1, &target).rejected("web", 2, assignment)
    }),
    ("enforcement-one-step", "a skipped step", |l| moved(l.running(), READY, ENFORCED)),
    ("enforcement-one-step", "the same step", |l| {
        moved(l.running().enforce_ready(), ENFORCED, READY)
    }),
    ("enforcement-one-step", "half way back", |l| {
        moved(l.running().enforce_ready().enforce("web", ENFORCED), "observe", READY)
    }),
    ("enforcement-one-step", "a skipped step after going back", |l| {
        moved(l.running().enforce("web", READY).enforce("web", "observe"), READY, ENFORCED)
    }),
    (HEALTHY, "a step that the sensor never took", |l| {
        let report =
            json!({"assignment": l.running().size() - 2, "mode": l.pick(READY, "observe")});
        l.enforce("web", READY).applied("web", 3, report).enforce("web", ENFORCED)
    }),
    (HEALTHY, "no assignment", |l| moved(l, "observe", READY)),
    (HEALTHY, "a label taken away", |l| {
        let assignment = json!({"assignment": l.label("web", json!(["a"])).published().size()});
        l.assign(1, "label:a").applied("web", 2, assignment);
        l.if_faulty(|l| l.label("web", json!([]))).enforce("web", READY)
    }),
    (HEALTHY, "a newer assignment not applied", |l| ailing(l, |l| l.assign(1, &sensor("web")))),
    (HEALTHY, "a newer assignment to its label", |l| {
        ailing(l, |l| l.assign(1, "label:a").label("web", json!(["a"])))
    }),
    (HEALTHY, "no pack left", |l| ailing(l, |l| l.applied("web", 3, json!({})))),
    (HEALTHY, "a rejection since", |l| ailing(l, |l| l.rejected("web", 3, json!({})))),
    (HEALTHY, "a compromised key", |l| ailing(l, |l| l.unpin("author", true))),
    (HEALTHY, "unsigned files beside the pack", |l| {
        ailing(l, |l| {
            l.applied("web", 3, json!({"assignment": l.size() - 2, "unsigned": Digest::of(b"")}))
        })
    }),
    (HEALTHY, "an expired certificate at the second step", |l| {
        l.running().enforce_ready().reach(DAY).enforce("web", ENFORCED)
    }),
];

fn labels(l: &Ledger) -> Value {
    (0..l.pick(32, 33)).map(|number| format!("{number:02}")).collect()
}

fn labeled(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.label("web", l.pick(json!(["a", "b"]), wrong))
}

fn maybe_revoked(l: &mut Ledger) -> &mut Ledger {
    l.if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web"))
}

fn maybe_enrolled(l: &mut Ledger) -> &mut Ledger {
    if l.approved("db").faulty { l } else { l.enroll("db") }
}

fn moved<'a>(l: &'a mut Ledger, right: &str, wrong: &str) -> &'a mut Ledger {
    l.enforce("web", l.pick(right, wrong))
}

fn ailing(l: &mut Ledger, ail: fn(&mut Ledger) -> &mut Ledger) -> &mut Ledger {
    l.running().if_faulty(ail).enforce("web", READY)
}

#[test]
fn each_broken_rule_of_enforcement_is_named() {
    super::check(CASES);
}
