//! The rules for passkeys.

use serde_json::json;
use sigledger_core::Digest;

use super::Case;
use crate::builder::{ADMIN, Ledger, OPERATOR};

const WHO: &str = "operator:viewer";
const EXISTS: &str = "passkey-exists";

pub(super) const CASES: &[Case] = &[
    ("passkey-needs-factors", "a password alone", |l| {
        l.with_password(WHO).if_sound(|l| l.waive(WHO, true)).passkey(WHO, "added", "p")
    }),
    ("passkey-needs-factors", "a password that an invitation has voided", |l| {
        l.with_authenticator(WHO).if_faulty(|l| l.invite(WHO)).passkey(WHO, "added", "p")
    }),
    ("passkey-needs-factors", "a directory's account, though it has an authenticator", |l| {
        let (who, settings) = (l.pick(WHO, "operator:member"), l.blob(b"{}"));
        let directory = json!({
            "kind": "ldap", "name": "Staff", "party": Digest::of(b"staff"), "settings": settings,
            "grants": [{"group": "staff", "role": "viewer"}], "lease_seconds": 3600,
        });
        let granted = json!({"groups": ["staff"], "role": "viewer", "labels": []});
        let member = json!({"provider": "staff", "granted": granted, "profile": settings});
        l.add(ADMIN, "provider.configured", "provider:staff", directory)
            .own("operator:member", "operator.provisioned", member)
            .with_password(WHO)
            .own(who, "operator.mfa_enrolled", json!({}))
            .passkey(who, "added", "p")
    }),
    ("passkeys-are-few", "an id in use", |l| {
        let id = l.pick("q", "p");
        with_passkey(l).passkey(WHO, "added", id)
    }),
    ("passkeys-are-few", "a twenty-first", |l| {
        let more = l.pick(19, 20);
        (0..more).fold(with_passkey(l), |l, id| l.passkey(WHO, "added", &id.to_string()))
    }),
    (EXISTS, "a sign-in by an account with none", |l| {
        sign_in(l.with_authenticator(WHO).if_sound(|l| l.passkey(WHO, "added", "p")))
    }),
    (EXISTS, "a sign-in that names none", |l| {
        sign_in(with_passkey(l)).spoil(|body| body["data"] = json!({"method": "passkey"}))
    }),
    (EXISTS, "a sign-in with someone else's", |l| {
        let owner = l.pick(WHO, OPERATOR);
        sign_in(l.with_authenticator(owner).passkey(owner, "added", "p"))
    }),
    (EXISTS, "a sign-in after its removal", |l| {
        sign_in(with_passkey(l).if_faulty(|l| remove(l, WHO)))
    }),
    (EXISTS, "a sign-in after an invitation", |l| {
        sign_in(with_passkey(l).if_faulty(|l| l.with_password(WHO)))
    }),
    (EXISTS, "a sign-in after a reset", |l| sign_in(with_passkey(l).if_faulty(reset))),
    (EXISTS, "a sign-in after a reset of an account with no authenticator", |l| {
        sign_in(l.with_password(WHO).waive(WHO, true).passkey(WHO, "added", "p").if_faulty(reset))
    }),
    (EXISTS, "a sign-in after a recovery", |l| {
        sign_in(with_passkey(l).if_faulty(|l| l.recover_ledger("recovered")))
    }),
    (EXISTS, "renaming none", |l| {
        let id = l.pick("p", "q");
        with_passkey(l).passkey(WHO, "renamed", id)
    }),
    (EXISTS, "a second removal", |l| remove(with_passkey(l).if_faulty(|l| remove(l, WHO)), WHO)),
    ("sign-in-needs-factors", "a code that names a passkey", |l| {
        with_passkey(l).sign_in(WHO, "totp").spoil(|body| body["data"]["passkey"] = json!("p"))
    }),
    ("actor-is-active", "a disabled operator's sign-in", |l| {
        sign_in(with_passkey(l).if_faulty(|l| l.add(ADMIN, "operator.disabled", WHO, json!({}))))
    }),
    ("actor-has-role", "removing someone else's", |l| {
        let actor = l.pick(WHO, OPERATOR);
        remove(with_passkey(l), actor)
    }),
];

fn with_passkey(l: &mut Ledger) -> &mut Ledger {
    l.with_authenticator(WHO).passkey(WHO, "added", "p")
}

fn sign_in(l: &mut Ledger) -> &mut Ledger {
    l.own(WHO, "operator.signed_in", json!({"method": "passkey", "passkey": "p"}))
}

fn remove<'a>(l: &'a mut Ledger, actor: &str) -> &'a mut Ledger {
    l.add(actor, "operator.passkey_removed", WHO, json!({"passkey": "p"}))
}

fn reset(l: &mut Ledger) -> &mut Ledger {
    l.add(ADMIN, "operator.mfa_reset", WHO, json!({}))
}

#[test]
fn each_broken_rule_of_passkeys_is_named() {
    super::check(CASES);
}
