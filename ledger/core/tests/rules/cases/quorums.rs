//! The rules of who counts towards a quorum, and of changing a quorum.

use serde_json::json;

use super::Case;
use crate::builder::signing::key_of;
use crate::builder::{ADMIN, Ledger, OPERATOR};
use crate::judge;

const SIGNED: &str = "grant-is-signed";
const COUNTS: &str = "signature-counts";
const REACHABLE: &str = "quorum-is-reachable";

pub(super) const CASES: &[Case] = &[
    (SIGNED, "one signature of two", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        token(l.two_admins().require("tokens", 2, true), signers)
    }),
    (COUNTS, "one key that signs twice", |l| {
        let (second, claim) = (l.pick("bob", "admin"), two_needed(l).token_claim());
        l.propose(&claim).sign(&claim, "admin").sign(&claim, second)
    }),
    (COUNTS, "one person with two keys", |l| {
        let first = l.pick("bob", "admin");
        l.two_admins().admins_key("second", json!({}));
        let claim = l.require("tokens", 2, true).token_claim();
        l.propose(&claim).sign(&claim, first).sign_with(&claim, Some("admin"), "second")
    }),
    (COUNTS, "a new key that signs twice", |l| {
        let claim = l.signing_on().claim(|l| l.add_key("operator", &key_of("operator"), json!({})));
        l.propose(&claim).sign(&claim, "operator").if_faulty(|l| l.sign(&claim, "operator"))
    }),
    (SIGNED, "a new key's own signature as the second of two", |l| {
        let signers: &[&str] = l.pick(&["carol", "admin", "bob"], &["carol", "admin"]);
        two_needed(l.operator(ADMIN, "carol", "admin")).signed_action(signers, |l| {
            l.add_key("carol", &key_of("carol"), json!({"role": "admin"}))
        })
    }),
    (COUNTS, "a pipeline's key as the second signer", |l| {
        let signers = l.pick(1, 2);
        let claim = pipeline(l)
            .require("tokens", signers, true)
            .claim(|l| l.token(OPERATOR, "t", json!({})));
        l.propose(&claim).sign_with(&claim, Some("admin"), "pipeline")
    }),
    (SIGNED, "the requester's pipeline as one of two signers", |l| {
        let claim = pipeline(l).require("tokens", 2, true).token_claim();
        l.propose(&claim).sign_with(&claim, Some("admin"), "pipeline").sign(&claim, "bob");
        l.if_sound(|l| l.sign(&claim, "admin")).perform(&claim)
    }),
    (COUNTS, "a pipeline's key for another kind as well", |l| {
        let claim =
            pipeline(l).claim(|l| l.token(ADMIN, "t", json!({})).if_faulty(|l| l.invite(OPERATOR)));
        l.propose(&claim).sign_with(&claim, Some("admin"), "pipeline")
    }),
    (COUNTS, "a signer below the kind's role", |l| {
        let signer = l.pick("operator", "sensor_owner");
        let claim = l.signing_on().endorse(signer, &["admin"]).token_claim();
        l.propose(&claim).sign(&claim, signer)
    }),
    (COUNTS, "an operator who endorses a key", |l| {
        let signer = l.pick("admin", "operator");
        l.signing_on().endorse("operator", &["admin"]);
        let claim = l.claim(|l| l.add_key("admin", "forged", json!({})));
        l.propose(&claim).sign(&claim, signer)
    }),
    (COUNTS, "a viewer who signs for another's API key", |l| {
        let owner = l.pick("viewer", "analyst");
        viewer_signs_api_key(l, owner, "viewer")
    }),
    (COUNTS, "a viewer who signs for their own API key in a higher role", |l| {
        let role = l.pick("viewer", "admin");
        viewer_signs_api_key(l, "viewer", role)
    }),
    (COUNTS, "someone else's signature of a withdrawal", |l| {
        let signer = l.pick("admin", "bob");
        let claim = l.two_admins().claim(|l| l.act(ADMIN, "sensor.revoked", "web"));
        l.propose(&claim).sign(&claim, signer)
    }),
    (SIGNED, "a requester who does not count, alone", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        token(l.two_admins().require("tokens", 1, false), signers)
    }),
    (SIGNED, "a signer who has the console name someone else as the requester", |l| {
        let signers: &[&str] = l.pick(&["bob", "admin"], &["bob"]);
        token(l.two_admins().require("tokens", 1, false), signers)
    }),
    (SIGNED, "a requester who does not count, behind their API key", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        l.api_key("ci", "admin", json!({})).two_admins().require("tokens", 1, false);
        l.signed_action(signers, |l| l.token("api_key:ci", "t", json!({})))
    }),
    (SIGNED, "a command that its requester did not sign", |l| {
        let signers: &[&str] = l.pick(&["admin", "operator"], &["admin"]);
        l.ready().signing_on().endorse("operator", &["admin"]);
        l.signed_action(signers, |l| l.command("c"))
    }),
    (SIGNED, "a command's requester who approves it in another's name", |l| {
        let signer = l.pick("admin", "operator");
        l.ready().quorum(1, true).signing_on().endorse("operator", &["admin"]);
        l.signed_action(&["operator"], |l| l.command("c"));
        l.signed_action(&[signer], |l| l.add(ADMIN, "command.approved", "command:c", json!({})))
    }),
    (SIGNED, "an action of two kinds that meets one quorum", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        let claim = two_needed(l).claim(|l| l.invite(OPERATOR).token(ADMIN, "t", json!({})));
        signers.iter().fold(l.propose(&claim), |l, signer| l.sign(&claim, signer)).invite(OPERATOR)
    }),
    (SIGNED, "a signature by a key that was removed before the last signature", |l| {
        let claim = two_needed(l).token_claim();
        l.propose(&claim).sign(&claim, "bob").if_faulty(|l| l.remove_key(&key_of("bob")));
        l.sign(&claim, "admin").perform(&claim)
    }),
    (SIGNED, "a signature by someone who was demoted before the last signature", |l| {
        let (role, claim) = (l.pick("operator", "viewer"), two_needed(l).token_claim());
        l.propose(&claim).sign(&claim, "bob");
        l.add(ADMIN, "operator.role_changed", "operator:bob", json!({"role": role}));
        l.sign(&claim, "admin").perform(&claim)
    }),
    (SIGNED, "a quorum that shrinks with the keys that are left", |l| {
        let signers = l.pick(1, 2);
        token(
            l.two_admins().require("tokens", signers, true).remove_key(&key_of("bob")),
            &["admin"],
        )
    }),
    (SIGNED, "a quorum with no signature", |l| match l.signing_on().faulty {
        true => l.set_quorum("tokens", 1, true),
        false => l.require("tokens", 1, true),
    }),
    (SIGNED, "a quorum that too few lower", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        two_needed(l).signed_action(signers, |l| l.set_quorum("tokens", 1, true))
    }),
    (SIGNED, "a requester who makes themselves count", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        l.two_admins().require("tokens", 1, false);
        l.signed_action(signers, |l| l.set_quorum("tokens", 1, true))
    }),
    (SIGNED, "a recovery key that too few replace", |l| {
        let signers: &[&str] = l.pick(&["admin", "bob"], &["admin"]);
        two_needed(l).signed_action(signers, |l| l.hand_over("recovery", "next"))
    }),
    (REACHABLE, "signing that is switched off with a quorum of none", |l| {
        let signers = l.pick(1, 0);
        l.signing_on().require("tokens", signers, true)
    }),
    (REACHABLE, "more signers than admins with keys", |l| {
        let signers = l.pick(2, 3);
        l.two_admins().endorse("operator", &["admin"]).require("tokens", signers, true)
    }),
    (REACHABLE, "a requester who does not count, with one admin", |l| {
        let counts = l.pick(true, false);
        l.signing_on().admins_key("second", json!({})).require("tokens", 1, counts)
    }),
];

/// Turns signing on with two admins, who must both sign a token.
fn two_needed(l: &mut Ledger) -> &mut Ledger {
    l.two_admins().require("tokens", 2, true)
}

/// Turns signing on with two admins, and gives the first a key `pipeline` that only signs tokens.
fn pipeline(l: &mut Ledger) -> &mut Ledger {
    l.two_admins().admins_key("pipeline", json!({"only": ["tokens"]}))
}

/// Adds the admin's token, with these signatures.
fn token<'a>(l: &'a mut Ledger, signers: &[&str]) -> &'a mut Ledger {
    l.signed_action(signers, |l| l.token(ADMIN, "t", json!({})))
}

fn viewer_signs_api_key<'a>(l: &'a mut Ledger, owner: &str, role: &str) -> &'a mut Ledger {
    l.signing_on().endorse("viewer", &["admin"]);
    let claim = l.claim(|l| l.api_key("k", owner, json!({"role": role})));
    l.propose(&claim).sign(&claim, "viewer")
}

#[test]
fn each_broken_rule_of_quorums_is_named() {
    super::check(CASES);
}

#[test]
fn a_withdrawal_never_waits_for_a_quorum_and_can_carry_its_requesters_signature() {
    let mut l = Ledger::with_fleet();
    l.two_admins().require("quarantine", 2, true).quarantine();
    l.signed_action(&["admin"], |l| l.act(ADMIN, "sensor.revoked", "web"));
    l.add(ADMIN, "operator.disabled", "operator:bob", json!({})).remove_key(&key_of("admin"));
    assert_eq!(judge::warnings(&l), []);
}
