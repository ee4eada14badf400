//! The rule that no key may serve two purposes.

use serde_json::json;

use super::Case;
use crate::builder::{Ledger, OPERATOR};

const RULE: &str = "keys-are-separate";

pub(super) const CASES: &[Case] = &[
    (RULE, "an identity that is its token", |l| identity(l, "gate")),
    (RULE, "an identity that is the ledger key", |l| identity(l, "ledger")),
    (RULE, "an identity that is the recovery key", |l| identity(l, "recovery")),
    (RULE, "an identity that is a policy key", |l| identity(l.published(), "author")),
    (RULE, "a token that is the ledger key", |l| token(l, "ledger")),
    (RULE, "a token that is an identity", |l| token(l, "web")),
    (RULE, "a token that is the vendor key", |l| token(l.pin_vendor("vendor"), "vendor")),
    (RULE, "a policy key that is the ledger key", |l| policy(l, "ledger")),
    (RULE, "a policy key that is the recovery key", |l| policy(l, "recovery")),
    (RULE, "a policy key that is a token", |l| policy(l, "gate")),
    (RULE, "a policy key that is a revoked identity", |l| {
        policy(l.act(OPERATOR, "sensor.revoked", "web"), "web")
    }),
    (RULE, "a policy key that is the vendor key", |l| policy(l.pin_vendor("vendor"), "vendor")),
    (RULE, "a vendor key that is the ledger key", |l| vendor(l, "ledger")),
    (RULE, "a vendor key that was a policy key", |l| {
        vendor(l.published().unpin("author", false), "author")
    }),
];

fn identity<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    l.request(l.pick("own", wrong), "gate")
}

fn token<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    l.token(OPERATOR, l.pick("own", wrong), json!({}))
}

fn policy<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    l.pin(l.pick("own", wrong), "offline", None)
}

fn vendor<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    l.pin_vendor(l.pick("own", wrong))
}

#[test]
fn each_key_with_two_uses_is_named() {
    super::check(CASES);
}
