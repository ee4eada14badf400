//! The rules of signing keys, and of turning signing on.

use serde_json::{Value, json};
use sigledger_core::signing::SshKey;

use super::Case;
use crate::builder::signing::key_of;
use crate::builder::{ADMIN, CONSOLE, DAY, Ledger, OPERATOR, id, secret};
use crate::judge;

const SIGNED: &str = "grant-is-signed";
const LIVE: &str = "signing-key-is-live";
const FITS: &str = "signing-key-fits-owner";
const LISTED: &str = "signing-names-its-keys";
const MEMBER: &str = "operator:member";

pub(super) const CASES: &[Case] = &[
    (FITS, "a person's 21st key", |l| {
        (0..l.pick(20, 21)).fold(l, |l, number| {
            let name = format!("spare {number}");
            let claim = l.claim(|l| l.add_key("viewer", &name, json!({})));
            l.propose(&claim).sign_with(&claim, Some("viewer"), &name).perform(&claim)
        })
    }),
    (SIGNED, "a first key that did not sign", |l| {
        let claim = l.claim(|l| l.add_key("admin", &key_of("admin"), json!({})));
        l.propose(&claim).if_sound(|l| l.sign(&claim, "admin")).perform(&claim)
    }),
    (SIGNED, "a new key with only its own signature", |l| {
        let claim = l.signing_on().claim(|l| l.add_key("admin", "forged", json!({})));
        l.propose(&claim).sign_with(&claim, Some("admin"), "forged");
        l.if_sound(|l| l.sign(&claim, "admin")).perform(&claim)
    }),
    (SIGNED, "an endorsed key that did not sign", |l| {
        let signers: &[&str] = l.pick(&["admin", "operator"], &["admin"]);
        l.signing_on()
            .signed_action(signers, |l| l.add_key("operator", &key_of("operator"), json!({})))
    }),
    (
        SIGNED,
        "a new key as a signer of the claim that adds it, after another proposal added it",
        |l| {
            l.two_admins();
            let claim = l.claim(|l| {
                l.token(ADMIN, "t", json!({})).add_key("bob", "new", json!({"role": "admin"}))
            });
            l.propose(&claim).sign_with(&claim, Some("bob"), "new").admins_key("new", json!({}));
            let lacking = l.pick("admin", "operator");
            l.endorse("operator", &["admin"]).sign(&claim, lacking).token(ADMIN, "t", json!({}))
        },
    ),
    (SIGNED, "turning signing on with no signature", |l| {
        let claim = first_key(l, "admin").claim(Ledger::enable);
        l.propose(&claim).if_sound(|l| l.sign(&claim, "admin")).perform(&claim)
    }),
    ("signature-counts", "turning signing on with an operator's key", |l| {
        let signer = l.pick("admin", "operator");
        let claim = first_key(first_key(l, "admin"), "operator").claim(Ledger::enable);
        l.propose(&claim).sign(&claim, signer)
    }),
    (LISTED, "a key that was slipped in before signing was on", |l| {
        let claim = first_key(l, "admin").claim(Ledger::enable);
        l.if_faulty(|l| first_key(l, "operator"));
        l.propose(&claim).sign(&claim, "admin").perform(&claim)
    }),
    (LISTED, "a recovery key that was replaced before signing was on", |l| {
        let claim = first_key(l, "admin").claim(Ledger::enable);
        l.if_faulty(|l| l.hand_over("recovery", "other"));
        l.propose(&claim).sign(&claim, "admin").perform(&claim)
    }),
    ("signing-is-on", "a key that is slipped in behind the list of keys", |l| {
        let claim = key_and_switch(l);
        l.propose(&claim)
    }),
    ("signing-is-on", "a key that is slipped in behind the list, in a second entry", |l| {
        let claim = key_and_switch(l);
        l.propose_in_parts(&claim, 1)
    }),
    ("signing-is-on", "a proposal for a token while signing is off", |l| {
        let claim = l.if_sound(Ledger::signing_on).token_claim();
        l.propose(&claim)
    }),
    ("signing-is-on", "a quorum while signing is off", |l| match l.faulty {
        true => l.set_quorum("tokens", 1, true),
        false => l.signing_on().require("tokens", 1, true),
    }),
    ("signing-enabled-once", "turning signing on again", |l| {
        first_key(l, "admin").if_faulty(|l| l.signed_action(&["admin"], Ledger::enable));
        l.signed_action(&["admin"], Ledger::enable)
    }),
    (FITS, "a key in a role that its owner lacks", |l| {
        let role = l.pick("admin", "viewer");
        l.signing_on().admins_key("second", json!({"role": role}))
    }),
    (FITS, "a pipeline's key that may endorse keys", |l| {
        let only = l.pick(json!(["tokens"]), json!(["tokens", "signing"]));
        l.signing_on().admins_key("pipeline", json!({"only": only}))
    }),
    (FITS, "a pipeline's key for nothing", |l| {
        let only = l.pick(json!(["tokens"]), json!([]));
        l.signing_on().admins_key("pipeline", json!({"only": only}))
    }),
    ("id-from-fingerprint", "a signing key under another id", |l| {
        let subject = format!("signing_key:{}", id(l.pick("key of admin", "other")));
        l.signed_action(&["admin"], |l| {
            l.add_key("admin", &key_of("admin"), json!({}))
                .amend(|body| body["subject"] = json!(subject))
        })
    }),
    ("subject-is-new", "one key for two operators", |l| {
        let name = l.pick("key of operator", "key of admin");
        let owner = l.pick("operator", "admin");
        let claim = first_key(l, "admin").claim(|l| l.add_key("operator", name, json!({})));
        l.propose(&claim).sign_with(&claim, Some(owner), name).perform(&claim)
    }),
    ("keys-are-separate", "the ledger key as a signing key", |l| {
        let name = l.pick("second", "ledger");
        l.signing_on().admins_key(name, json!({}))
    }),
    ("keys-are-separate", "a signing key as a token", |l| {
        let name = l.pick("t", "key of admin");
        l.signing_on().signed_action(&["admin"], |l| l.token(ADMIN, name, json!({})))
    }),
    (LIVE, "a key that is removed twice", |l| {
        l.signing_on().if_faulty(|l| l.remove_key(&key_of("admin"))).remove_key(&key_of("admin"))
    }),
    ("actor-has-role", "an operator who adds a key for someone else", |l| {
        let owner = l.pick("operator", "viewer");
        l.signed_action(&[owner], |l| {
            l.add_key(owner, &key_of(owner), json!({}))
                .amend(|body| body["actor"] = json!(OPERATOR))
        })
    }),
    ("actor-has-role", "an operator who removes an admin's key", |l| {
        l.signing_on().remove_key(&key_of("admin")).spoil(|body| body["actor"] = json!(OPERATOR))
    }),
    ("actor-has-role", "a weak API key that removes its owner's key", |l| {
        let role = l.pick("admin", "viewer");
        l.api_key("ci", "admin", json!({"role": role})).signing_on().remove_key(&key_of("admin"));
        l.amend(|body| body["actor"] = json!("api_key:ci"))
    }),
    (LIVE, "a signature by a key that nobody registered", |l| {
        let (key, claim) = (l.pick("key of admin", "forged"), l.signing_on().token_claim());
        l.propose(&claim).sign_with(&claim, Some("admin"), key)
    }),
    (LIVE, "a signature by the ledger key in place of the recovery key", |l| {
        let (key, claim) = (l.pick("recovery", "ledger"), l.signing_on().token_claim());
        l.propose(&claim).sign_with(&claim, None, key)
    }),
    (LIVE, "a signature by an earlier recovery key", |l| {
        let key = l.pick("next", "recovery");
        let claim = l.hand_over("recovery", "next").signing_on().token_claim();
        l.propose(&claim).sign_with(&claim, None, key)
    }),
    (LIVE, "a signature by a removed key", |l| {
        l.signing_on().if_faulty(|l| l.remove_key(&key_of("admin")));
        sign_token(l, "admin")
    }),
    (LIVE, "a signature by a leaver's key", |l| {
        l.two_admins().if_faulty(|l| l.add(ADMIN, "operator.disabled", "operator:bob", json!({})));
        sign_token(l, "bob")
    }),
    (LIVE, "a signature by the key of an account that was deprovisioned and came back", |l| {
        member(l, "admin").if_faulty(|l| l.deprovision(MEMBER).provision(MEMBER, "oidc", "admin"));
        sign_token(l.sign_in(MEMBER, "oidc"), "member")
    }),
    (LIVE, "a signature by the key of an account whose provider was removed", |l| {
        member(l, "admin").if_faulty(|l| l.remove_provider("oidc"));
        sign_token(l, "member")
    }),
    ("signature-counts", "a provider's account that the console promoted", |l| {
        let group = l.pick("admin", "viewer");
        member(l, group).regroup(MEMBER, MEMBER, "admin").sign_in(MEMBER, "oidc");
        sign_token(l, "member")
    }),
    ("signature-counts", "a provider's account that was demoted and promoted again", |l| {
        member(l, "admin").if_faulty(|l| l.regroup(CONSOLE, MEMBER, "viewer"));
        sign_token(l.regroup(MEMBER, MEMBER, "admin").sign_in(MEMBER, "oidc"), "member")
    }),
    ("actor-within-lease", "a signature after the provider's lease", |l| {
        sign_token(member(l, "admin").reach(DAY), "member")
    }),
    ("event-data", "a signing key with a comment", |l| {
        let key = SshKey::from(secret("key of admin").public());
        first_key(l, "admin").spoil(|body| body["data"]["key"] = json!(format!("{key} me@laptop")))
    }),
];

/// Gives an operator a key while signing is off, when it needs only its own signature.
fn first_key<'a>(l: &'a mut Ledger, operator: &str) -> &'a mut Ledger {
    l.signed_action(&[operator], |l| l.add_key(operator, &key_of(operator), json!({})))
}

/// A claim that adds a key and turns signing on, in the other order if the ledger is faulty.
fn key_and_switch(l: &mut Ledger) -> Value {
    first_key(l, "admin").claim(|l| match l.faulty {
        false => l.add_key("admin", "slipped", json!({})).enable(),
        true => l.enable().add_key("admin", "slipped", json!({})),
    })
}

/// Turns signing on, and gives a key to a provider's account that is in this group.
fn member<'a>(l: &'a mut Ledger, group: &str) -> &'a mut Ledger {
    l.provider("oidc", json!({})).provision(MEMBER, "oidc", group).sign_in(MEMBER, "oidc");
    l.signing_on().signed_action(&["member", "admin"], |l| {
        l.add_key("member", &key_of("member"), json!({"role": group}))
    })
}

fn sign_token<'a>(l: &'a mut Ledger, signer: &str) -> &'a mut Ledger {
    let claim = l.token_claim();
    l.propose(&claim).sign(&claim, signer)
}

#[test]
fn each_broken_rule_of_signing_keys_is_named() {
    super::check(CASES);
}

#[test]
fn the_recovery_key_replaces_a_lost_key_that_the_quorum_needs() {
    let mut l = Ledger::with_fleet();
    l.two_admins().require("tokens", 2, true).remove_key(&key_of("bob"));
    let claim = l.claim(|l| l.add_key("bob", "replacement", json!({"role": "admin"})));
    l.propose(&claim).sign_with(&claim, Some("bob"), "replacement").sign(&claim, "admin");
    judge::assert_last_entry_breaks(l.clone().perform(&claim), SIGNED, "one admin of two");

    let signature = l.size();
    l.sign_with(&claim, None, "recovery").perform(&claim);
    let token = l.token_claim();
    l.propose(&token).sign(&token, "admin").sign_with(&token, Some("bob"), "replacement");
    assert_eq!(judge::warnings(l.perform(&token)), [("recovery-key-signed".into(), signature)]);
}

#[test]
fn signing_stays_on_with_its_keys_after_a_recovery() {
    let mut l = Ledger::with_fleet();
    l.signing_on().recover_ledger("recovered");
    judge::assert_last_entry_breaks(l.clone().token(ADMIN, "t", json!({})), SIGNED, "a token");
    l.signed_action(&["admin"], |l| l.token(ADMIN, "t", json!({})));
    judge::assert_accepted(&l, "a signed grant after a recovery");
}
