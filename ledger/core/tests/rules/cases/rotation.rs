//! The rules for replacing the ledger key.

use serde_json::{Value, json};
use sigledger_core::Vkey;

use super::Case;
use crate::builder::{Ledger, OPERATOR, ledger_key, secret};

pub(super) const CASES: &[Case] = &[
    ("statement-signer", "a successor that did not sign", |l| {
        l.rotate_key_with("next", l.pick("next", "ledger"), json!({}))
    }),
    ("statement-signature", "a successor's statement that does not hold", |l| {
        let sig = json!(secret("next").sign("", b""));
        l.rotate_key("next").spoil(|body| body["data"]["statements"][0]["sig"] = sig)
    }),
    ("statement-origin", "a succession in another ledger", |l| {
        claiming(l, json!({"origin": "example.com/other"}))
    }),
    ("statement-fits-entry", "a succession to a retired key", |l| {
        claiming(l.rotate_key("second"), json!({"previous": ledger_key("ledger").vkey()}))
    }),
    ("key-names-origin", "a successor of another origin", |l| {
        let renamed = Vkey::new("example.com/other", secret("next").public()).unwrap();
        let l = claiming(l, json!({"ledger_key": renamed}));
        // No valid rotation introduces the key with which the builder would sign next.
        l.key = ledger_key(l.pick("next", "ledger"));
        l
    }),
    ("rotation-needs-new-key", "the key in force again", |l| successor(l, "ledger")),
    ("rotation-needs-new-key", "a retired key again", |l| {
        successor(l.rotate_key("second"), "ledger")
    }),
    ("keys-are-separate", "a successor that is the recovery key", |l| successor(l, "recovery")),
    ("keys-are-separate", "a successor that is an identity", |l| successor(l, "web")),
    ("keys-are-separate", "a token that is a retired ledger key", |l| {
        let name = l.pick("own", "ledger");
        l.rotate_key("next").token(OPERATOR, name, json!({}))
    }),
    ("event-data", "a rotation with no statement", |l| {
        l.rotate_key("next").spoil(|body| body["data"]["statements"] = json!([]))
    }),
    ("entry-key", "an entry by a retired key", |l| {
        let (next, signer) = (ledger_key("next"), ledger_key(l.pick("next", "ledger")));
        l.rotate_key("next").key = signer;
        l.record(OPERATOR, "source:ci").key = next;
        l
    }),
];

fn claiming(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.rotate_key_with("next", "next", l.pick(json!({}), wrong))
}

fn successor<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    l.rotate_key(l.pick("next", wrong))
}

#[test]
fn each_broken_rule_of_rotation_is_named() {
    super::check(CASES);
}
