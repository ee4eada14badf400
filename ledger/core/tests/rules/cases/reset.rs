//! The rules for a recovery of the ledger, and for what follows one.

use serde_json::{Value, json};
use sigledger_core::tree::Hash;

use super::Case;
use crate::builder::{ADMIN, CONSOLE, Ledger, secret};

pub(super) const CASES: &[Case] = &[
    ("statement-signer", "a recovery by the old ledger key", |l| {
        l.recover_ledger_with("new", l.pick("recovery", "ledger"), json!({}))
    }),
    ("statement-origin", "a recovery of another ledger", |l| {
        claiming(l, json!({"origin": "other"}))
    }),
    ("recovery-continues-ledger", "another size", |l| claiming(l, json!({"size": 1}))),
    ("recovery-continues-ledger", "another root", |l| claiming(l, json!({"root": Hash([7; 32])}))),
    ("actor-exists", "a recovery of nobody", |l| claiming(l, json!({"admin": "nobody"}))),
    ("actor-has-role", "a recovery of a viewer", |l| claiming(l, json!({"admin": "viewer"}))),
    ("actor-is-active", "a recovery of a disabled admin", |l| {
        l.operator(ADMIN, "gone", "admin").add(
            ADMIN,
            "operator.disabled",
            "operator:gone",
            json!({}),
        );
        claiming(l, json!({"admin": "gone"}))
    }),
    ("rotation-needs-new-key", "a recovery to the same key", |l| {
        l.recover_ledger(l.pick("new", "ledger"))
    }),
    ("keys-are-separate", "a recovery to the recovery key", |l| {
        l.recover_ledger(l.pick("new", "recovery"))
    }),
    ("actor-is-active", "an API key from before a recovery", |l| {
        l.api_key("old", "admin", json!({})).recover_ledger("new").api_key(
            "new",
            "admin",
            json!({}),
        );
        l.record(l.pick("api_key:new", "api_key:old"), "source:ci")
    }),
    ("code-key-needs-predecessor", "a second fresh start after one recovery", |l| {
        fresh_code_key(l, "first");
        fresh_code_key(l.recover_ledger("new"), "second");
        fresh_code_key(l.if_sound(|l| l.recover_ledger("newer")), "third")
    }),
];

fn claiming(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    l.recover_ledger_with("new", "recovery", l.pick(json!({}), wrong))
}

fn fresh_code_key<'a>(l: &'a mut Ledger, name: &str) -> &'a mut Ledger {
    let key = secret(name).public();
    l.add(CONSOLE, "code_key.activated", &format!("code_key:{}", key.id()), json!({"key": key}))
}

#[test]
fn each_broken_rule_of_a_recovery_is_named() {
    super::check(CASES);
}
