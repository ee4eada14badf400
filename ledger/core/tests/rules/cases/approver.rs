//! The rules for a sensor's pins and quorum, and for the console's code-signing keys.

use serde_json::json;
use sigledger_core::PublicKey;

use super::Case;
use crate::builder::{ADMIN, CONSOLE, OPERATOR, id, secret};

/// The curve's neutral point.
const WEAK: &str = "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=";

pub(super) const CASES: &[Case] = &[
    ("approver-pinned-once", "an approver pinned twice", |l| {
        let again = l.pick("ops", "sec");
        l.pin_approver("web", "sec").pin_approver("web", again)
    }),
    ("approver-pinned-once", "an unpinned approver pinned again", |l| {
        let again = l.pick("ops", "sec");
        l.pin_approver("web", "sec").unpin_approver("web", "sec").pin_approver("web", again)
    }),
    ("approver-is-pinned", "unpinning another sensor's approver", |l| {
        let host = l.pick("web", "db");
        l.with_db().pin_approver(host, "sec").unpin_approver("web", "sec")
    }),
    ("event-data", "the console's key pinned with no statement", |l| {
        let key = secret("ledger").public();
        l.pin_approver("web", "sec").spoil(|body| body["data"] = json!({"key": key}))
    }),
    ("statement-signer", "the console's key pinned on its own statement", |l| {
        l.pin_approver("web", "sec").misstate("ledger", json!({"key": secret("ledger").public()}))
    }),
    ("statement-signature", "the console's key put in the sensor's statement", |l| {
        l.pin_approver("web", "sec").forge("key", json!(secret("ledger").public()))
    }),
    ("statement-signer", "another sensor's pin", |l| {
        let pin = l.with_db().size();
        l.pin_approver("db", "sec").pin_approver("web", "sec").replaying(pin)
    }),
    ("statement-signer", "an approver's unpinning of another", |l| {
        l.pin_approver("web", "ops").ready().unpin_approver("web", "sec").misstate("ops", json!({}))
    }),
    ("statement-signer", "an opt-in that the console signs", |l| {
        l.quorum(1, true).misstate("ledger", json!({}))
    }),
    ("claims-count-up", "an old opt-in played again", |l| {
        let opt_in = l.size();
        l.quorum(1, true).quorum(1, false).quorum(1, true).replaying(opt_in)
    }),
    ("revocation-is-final", "pinning an approver", |l| {
        l.if_faulty(|l| l.act(OPERATOR, "sensor.revoked", "web")).pin_approver("web", "sec")
    }),
    ("key-is-strong", "a weak approver key", |l| {
        l.pin_approver("web", "sec").misstate("web", json!({"key": WEAK}))
    }),
    ("quorum-at-least-one", "a quorum of none", |l| l.quorum(l.pick(1, 0), false)),
    ("code-key-needs-predecessor", "a second key with no statement", |l| {
        let before = l.pick(Some("code"), None);
        l.code_key("code", None).code_key("next", before)
    }),
    ("code-key-needs-predecessor", "a first key with a statement", |l| {
        l.code_key("code", l.pick(None, Some("other")))
    }),
    ("code-key-needs-predecessor", "a key that a retired one names", |l| {
        let before = l.pick("next", "code");
        l.code_key("code", None).code_key("next", Some("code")).code_key("third", Some(before))
    }),
    ("statement-fits-entry", "a statement that names another successor", |l| {
        l.code_key("code", None).code_key("next", Some("code"));
        l.misstate("code", json!({"key": secret("other").public()}))
    }),
    ("subject-is-new", "a retired code-signing key brought back", |l| {
        let key = l.pick("third", "code");
        l.code_key("code", None).code_key("next", Some("code")).code_key(key, Some("next"))
    }),
    ("id-from-fingerprint", "a code-signing key under another id", |l| {
        let subject = format!("code_key:{}", id("other"));
        l.code_key("code", None).spoil(|body| body["subject"] = json!(subject))
    }),
    ("key-is-strong", "a weak code-signing key", |l| {
        let key: PublicKey = l.pick(secret("code").public(), WEAK.parse().unwrap());
        l.add(CONSOLE, "code_key.activated", &format!("code_key:{}", key.id()), json!({"key": key}))
    }),
    ("keys-are-separate", "the ledger key as a code-signing key", |l| {
        l.code_key(l.pick("code", "ledger"), None)
    }),
    ("keys-are-separate", "a code-signing key as a token", |l| {
        let key = l.pick("t", "code");
        l.code_key("code", None).token(OPERATOR, key, json!({}))
    }),
    ("actor-has-role", "a first code-signing key by an admin", |l| {
        l.code_key("code", None).spoil(|body| body["actor"] = json!(ADMIN))
    }),
];

#[test]
fn each_broken_rule_of_approvers_and_code_signing_keys_is_named() {
    super::check(CASES);
}
