//! The rules for replacing the recovery key.

use serde_json::{Value, json};

use super::Case;
use crate::builder::{Ledger, OPERATOR, secret};

pub(super) const CASES: &[Case] = &[
    ("statement-signer", "a handover by a stranger", |l| {
        l.hand_over(l.pick("recovery", "thief"), "next")
    }),
    ("statement-signer", "a handover that is replayed", |l| {
        l.if_faulty(|l| l.hand_over("recovery", "next")).hand_over("recovery", "next")
    }),
    ("statement-signature", "a new recovery key that did not sign", |l| {
        let sig = json!(secret("next").sign("", b""));
        l.hand_over("recovery", "next").spoil(|body| body["data"]["statements"][1]["sig"] = sig)
    }),
    ("statement-origin", "a handover in another ledger", |l| {
        claiming(l, 0, json!({"origin": "example.com/other"}))
    }),
    ("statement-fits-entry", "a handover that was to another key", |l| {
        claiming(l, 0, json!({"recovery_key": secret("other").public()}))
    }),
    ("statement-fits-entry", "a new recovery key that takes over from another", |l| {
        claiming(l, 1, json!({"previous": secret("other").public()}))
    }),
    ("keys-are-separate", "a handover to the ledger key", |l| {
        l.hand_over("recovery", l.pick("next", "ledger"))
    }),
    ("keys-are-separate", "a handover back to a retired key", |l| {
        let name = l.pick("third", "recovery");
        l.hand_over("recovery", "next").hand_over("next", name)
    }),
    ("keys-are-separate", "a token that is a retired recovery key", |l| {
        let name = l.pick("own", "recovery");
        l.hand_over("recovery", "next").token(OPERATOR, name, json!({}))
    }),
    ("statement-signer", "a handover by a retired recovery key", |l| {
        let name = l.pick("next", "recovery");
        l.hand_over("recovery", "next").hand_over(name, "third")
    }),
    ("policy-key-needs-endorsement", "an endorsement by a retired recovery key", |l| {
        let name = l.pick("next", "recovery");
        l.hand_over("recovery", "next").pin("a", "offline", None).pin("b", "offline", Some(name))
    }),
    ("statement-fits-entry", "a ledger key that names a retired recovery key", |l| {
        let named = json!({"recovery_key": secret(l.pick("next", "recovery")).public()});
        l.hand_over("recovery", "next").rotate_key_with("second", "second", named)
    }),
];

fn claiming(l: &mut Ledger, which: usize, wrong: Value) -> &mut Ledger {
    let mut changes = [json!({}), json!({})];
    changes[which] = l.pick(json!({}), wrong);
    l.hand_over_with(["recovery", "next"], changes)
}

#[test]
fn each_broken_rule_of_a_handover_is_named() {
    super::check(CASES);
}
