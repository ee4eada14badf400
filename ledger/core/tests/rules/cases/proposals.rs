//! The rules of claims, of their signatures, and of the steps that follow them.

use serde_json::{Value, json};
use sigledger_core::signing::{Assurance, ProposalStatus};
use sigledger_core::{BlobRef, Entry};

use super::Case;
use crate::builder::signing::proposal;
use crate::builder::{
    ADMIN, CONSOLE, DAY, Ledger, OPERATOR, OWNER, ledger_key, sensor, token, with,
};
use crate::judge;

const SIGNED: &str = "grant-is-signed";
const FITS: &str = "claim-fits-ledger";
const CURRENT: &str = "claim-is-current";
const LIMITS: &str = "proposal-within-limits";
const OPEN: &str = "proposal-is-open";
const SIGNATURE: &str = "proposal-signature";

pub(super) const CASES: &[Case] = &[
    // A signature is used once.
    ("subject-is-new", "a claim that is proposed again", |l| {
        let claim = done(l);
        let again = with(claim, l.pick(json!({"nonce": "another"}), json!({})));
        l.propose(&again)
    }),
    (OPEN, "a signature that is appended again", |l| {
        let claim = done(l);
        l.if_faulty(|l| l.sign(&claim, "admin"))
    }),
    (SIGNED, "a step that is made again", |l| {
        let claim = l.signing_on().claim(|l| l.invite(OPERATOR));
        l.propose(&claim).sign(&claim, "admin").perform(&claim).if_faulty(|l| l.perform(&claim))
    }),
    ("id-from-fingerprint", "a used claim under another id", |l| {
        let claim = done(l);
        l.if_faulty(|l| {
            l.add(ADMIN, "proposal.made", "proposal:other", json!({"claim": claim}));
            let signed = l.about(&proposal(&claim), "proposal.signed").remove(0);
            l.add(ADMIN, "proposal.signed", "proposal:other", signed["data"].clone())
        })
    }),
    // A signature covers every term.
    (SIGNATURE, "a signature of another nonce", |l| {
        altered(l, |claim| claim["nonce"] = json!("x"))
    }),
    (SIGNATURE, "a signature of an earlier expiry", |l| {
        altered(l, |claim| claim["expires_at"] = json!("2026-01-01T00:00:01.000Z"))
    }),
    (SIGNATURE, "a signature of other terms", |l| {
        altered(l, |claim| claim["steps"][0]["data"]["uses"] = json!(2))
    }),
    (SIGNATURE, "a signature of another's request", |l| {
        altered(l, |claim| claim["requester"] = json!(OPERATOR))
    }),
    (SIGNATURE, "a signature for another ledger", |l| {
        altered(l, |claim| claim["ledger"] = json!(ledger_key("other").vkey()))
    }),
    (SIGNATURE, "a signature in another operator's name", |l| {
        let (name, claim) = (l.pick("admin", "bob"), l.two_admins().token_claim());
        l.propose(&claim).sign_with(&claim, Some(name), "key of admin")
    }),
    (SIGNATURE, "an operator's signature as the recovery key's", |l| {
        let (name, claim) = (l.pick(Some("admin"), None), l.signing_on().token_claim());
        l.propose(&claim).sign_with(&claim, name, "key of admin")
    }),
    ("id-from-fingerprint", "a step that the signer did not see", |l| {
        let claim = l.signing_on().token_claim();
        let more = json!({"steps": claim["steps"]});
        l.propose(&claim).if_faulty(|l| l.add(ADMIN, "proposal.extended", &proposal(&claim), more));
        l.sign(&claim, "admin")
    }),
    (FITS, "the claim of another ledger with the same name", |l| {
        let ledger = ledger_key(l.pick("ledger", "other"));
        propose(l, json!({"ledger": ledger.vkey()}))
    }),
    (FITS, "a proposal in another's name", |l| {
        propose(l, json!({})).spoil(|body| body["actor"] = json!(OPERATOR))
    }),
    (FITS, "steps that someone else adds", |l| {
        let claim = two_tokens(l);
        l.propose_in_parts(&claim, 1).spoil(|body| body["actor"] = json!(OPERATOR))
    }),
    (FITS, "another sensor's name", |l| {
        let name = l.pick("web", "db");
        named(l, &sensor("web"), json!(name))
    }),
    (FITS, "another operator's profile", |l| {
        let profile = l.about(OPERATOR, "operator.created")[0]["data"]["profile"].take();
        named(l, OPERATOR, l.pick(profile, json!(BlobRef::of(b"someone else"))))
    }),
    ("event-data", "a claim of another kind", |l| {
        propose(l, json!({"kind": l.pick("operator.action", "command.decision")}))
    }),
    ("event-data", "a claim with a term that nobody is shown", |l| {
        propose(l, l.pick(json!({}), json!({"also": "this"})))
    }),
    ("event-data", "a step with empty names", |l| {
        propose(l, json!({})).spoil(|body| body["data"]["claim"]["steps"][0]["names"] = json!({}))
    }),
    // A signature expires.
    ("expiry-in-future", "a proposal that has expired", |l| {
        let claim = l.signing_on().token_claim();
        l.reach(600).propose(&claim)
    }),
    (OPEN, "a signature that has expired", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).reach(600).sign(&claim, "admin")
    }),
    (SIGNED, "a step that was held back until its claim had expired", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).sign(&claim, "admin").reach(600).perform(&claim)
    }),
    (LIMITS, "a claim that lasts over 7 days", |l| {
        propose(l, json!({"expires_at": l.after(7 * DAY + l.pick(0, 1))}))
    }),
    (LIMITS, "a claim with no step", |l| propose(l, l.pick(json!({}), json!({"steps": []})))),
    (LIMITS, "a step after a signature", |l| {
        let claim = l.two_admins().require("tokens", 2, true).token_claim();
        l.propose(&claim).if_faulty(|l| l.sign(&claim, "admin"));
        l.add(ADMIN, "proposal.extended", &proposal(&claim), json!({"steps": claim["steps"]}))
    }),
    (LIMITS, "a 17th new key", |l| {
        let claim = many_keys(l);
        l.propose(&claim)
    }),
    (LIMITS, "a 17th new key, in a second entry", |l| {
        let claim = many_keys(l);
        l.propose_in_parts(&claim, 9)
    }),
    (LIMITS, "a 101st open proposal", |l| {
        let claim = l.signing_on().token_claim();
        let nonces = (0..l.pick(100, 101)).map(|number| json!({"nonce": format!("p{number}")}));
        nonces.fold(l, |l, nonce| l.propose(&with(claim.clone(), nonce)))
    }),
    (OPEN, "a signature after a rejection", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).if_faulty(|l| reject(l, &claim, OPERATOR)).sign(&claim, "admin")
    }),
    (OPEN, "a rejection of what is done", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).if_faulty(|l| l.sign(&claim, "admin").perform(&claim));
        reject(l, &claim, ADMIN)
    }),
    ("actor-has-role", "a rejection by someone who could not sign", |l| {
        let (actor, claim) = (l.pick(OPERATOR, OWNER), l.signing_on().token_claim());
        reject(l.propose(&claim), &claim, actor)
    }),
    // A newer decision overtakes a claim.
    (CURRENT, "a release that was held back until after a second quarantine", |l| {
        let held = l.quarantine().signing_on().claim(|l| l.act(ADMIN, "sensor.released", "web"));
        l.if_faulty(|l| l.signed_action(&["admin"], Ledger::lift).quarantine()).propose(&held)
    }),
    (CURRENT, "a promotion that is signed after a demotion", |l| {
        let held = l.signing_on().claim(|l| set_role(l, "admin"));
        l.propose(&held).if_faulty(|l| set_role(l, "viewer")).sign(&held, "admin")
    }),
    (CURRENT, "an assignment after a newer one to the same target", |l| {
        let target = l.pick("label:other", "label:edge");
        l.published().publish("author", 2);
        overtaken(l, |l| l.assign(1, "label:edge"), |l| l.assign(2, target))
    }),
    (CURRENT, "labels after newer ones", |l| {
        let name = l.pick("db", "web");
        overtaken(l.with_db(), |l| l.label("web", json!(["a"])), |l| l.label(name, json!(["b"])))
    }),
    (CURRENT, "a channel's settings after its removal", |l| {
        let newer = l.pick(a_token as Steps, Ledger::remove_channel);
        overtaken(l.add_channel(), Ledger::add_channel, newer)
    }),
    (CURRENT, "a CA's activation after that of another", |l| {
        let [first, second] = ["a", "b"].map(|name| l.ca(ADMIN, name, 365 * DAY));
        overtaken(
            l,
            |l| l.add(ADMIN, "ca.activated", &first, json!({})),
            |l| match l.faulty {
                true => l.add(ADMIN, "ca.activated", &second, json!({})),
                false => a_token(l),
            },
        )
    }),
    (CURRENT, "a signature from under an earlier quorum", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).if_faulty(|l| l.require("cas", 1, true)).sign(&claim, "admin")
    }),
    (CURRENT, "an expired signature after the clock was set back", |l| {
        let held = l.signing_on().token_claim();
        l.if_faulty(|l| {
            let claim = l.wait(DAY).claim(|l| l.turn_back(DAY));
            l.propose(&claim).sign(&claim, "admin").turn_back(DAY)
        });
        l.propose(&held)
    }),
    (CURRENT, "a signature from before a recovery", |l| {
        let held = l.signing_on().token_claim();
        l.if_faulty(|l| l.recover_ledger("recovered")).propose(&held)
    }),
    // The steps are exactly those that were signed.
    (SIGNED, "a step of a proposal that nobody signed", |l| {
        let claim = l.signing_on().token_claim();
        l.propose(&claim).if_sound(|l| l.sign(&claim, "admin")).perform(&claim)
    }),
    (SIGNED, "a step with other terms", |l| {
        done(l);
        l.spoil(|body| body["data"]["needs_approval"] = json!(false))
    }),
    (SIGNED, "a step in another's name", |l| {
        done(l);
        l.spoil(|body| body["actor"] = json!(OPERATOR))
    }),
    (SIGNED, "a step about another sensor", |l| {
        let name = l.pick("web", "db");
        let claim = l.with_db().signing_on().claim(|l| l.label("web", json!(["a"])));
        l.propose(&claim).sign(&claim, "admin").label(name, json!(["a"]))
    }),
    (SIGNED, "steps out of order", |l| {
        let (name, claim) = (l.pick("a", "b"), two_tokens(l));
        l.propose(&claim).sign(&claim, "admin").token(ADMIN, name, json!({}))
    }),
    (SIGNED, "a step after another entry cut its proposal short", |l| {
        let claim = two_tokens(l);
        l.propose(&claim).sign(&claim, "admin").token(ADMIN, "a", json!({}));
        match l.faulty {
            true => l.record(ADMIN, "source:a"),
            false => l.withdraw(OPERATOR, &token("gate")).add(
                CONSOLE,
                "token.revoked",
                &token("gate"),
                json!({}),
            ),
        };
        l.token(ADMIN, "b", json!({}))
    }),
    (SIGNED, "a step that an earlier step turned into a grant", |l| {
        let role = l.pick("viewer", "sensor_owner");
        l.signing_on().signed_action(&["admin"], |l| set_role(set_role(l, "analyst"), role))
    }),
    ("actor-has-role", "a signed step that its requester may not make", |l| {
        let actor = l.pick(OPERATOR, OWNER);
        l.signing_on().signed_action(&["admin"], |l| l.token(actor, "t", json!({})))
    }),
];

type Steps = fn(&mut Ledger) -> &mut Ledger;

fn a_token(l: &mut Ledger) -> &mut Ledger {
    l.token(ADMIN, "t", json!({}))
}

fn set_role<'a>(l: &'a mut Ledger, role: &str) -> &'a mut Ledger {
    l.add(ADMIN, "operator.role_changed", OPERATOR, json!({"role": role}))
}

/// Turns signing on, makes a signed token, and returns its claim.
fn done(l: &mut Ledger) -> Value {
    let claim = l.signing_on().token_claim();
    l.propose(&claim).sign(&claim, "admin").perform(&claim);
    claim
}

/// Turns signing on, and returns a claim for the tokens `a` and `b`.
fn two_tokens(l: &mut Ledger) -> Value {
    l.signing_on().claim(|l| l.token(ADMIN, "a", json!({})).token(ADMIN, "b", json!({})))
}

/// Turns signing on, and returns a claim for as many keys as one may add, or if faulty for one more.
fn many_keys(l: &mut Ledger) -> Value {
    let names = (0..l.pick(16, 17)).map(|number| format!("key {number}"));
    l.signing_on().claim(|l| names.fold(l, |l, name| l.add_key("admin", &name, json!({}))))
}

/// Turns signing on, and proposes a token with changes to its claim.
fn propose(l: &mut Ledger, changes: Value) -> &mut Ledger {
    let claim = with(l.signing_on().token_claim(), changes);
    l.propose(&claim)
}

/// Proposes a token in a step that gives `subject` this name.
fn named<'a>(l: &'a mut Ledger, subject: &str, name: Value) -> &'a mut Ledger {
    let mut claim = l.signing_on().token_claim();
    claim["steps"][0]["names"] = json!({subject: name});
    l.propose(&claim)
}

/// Proposes a token. If the ledger is faulty, the signature is of the claim as `edit` leaves it.
fn altered(l: &mut Ledger, edit: impl FnOnce(&mut Value)) -> &mut Ledger {
    let claim = l.signing_on().token_claim();
    let mut signed = claim.clone();
    edit(&mut signed);
    let other = l.clone().sign(&signed, "admin").bodies().next_back().unwrap();
    l.propose(&claim).sign(&claim, "admin").spoil(|body| body["data"] = other["data"].clone())
}

/// Proposes the steps of `held`, makes those of `newer`, and then signs the first proposal.
fn overtaken(
    l: &mut Ledger,
    held: impl FnOnce(&mut Ledger) -> &mut Ledger,
    newer: impl FnOnce(&mut Ledger) -> &mut Ledger,
) -> &mut Ledger {
    let claim = l.signing_on().claim(held);
    l.propose(&claim).signed_action(&["admin"], newer).sign(&claim, "admin")
}

fn reject<'a>(l: &'a mut Ledger, claim: &Value, actor: &str) -> &'a mut Ledger {
    l.add(actor, "proposal.rejected", &proposal(claim), json!({}))
}

#[test]
fn each_broken_rule_of_proposals_is_named() {
    super::check(CASES);
}

#[test]
fn a_proposal_that_is_cut_short_warns_and_vouches_only_for_the_steps_that_were_made() {
    let mut l = Ledger::with_fleet();
    let (early, claim) = (l.size() - 2, two_tokens(&mut l));
    l.propose(&claim).sign(&claim, "admin").token(ADMIN, "a", json!({})).quarantine();
    assert_eq!(judge::warnings(&l), [("proposal-cut-short".into(), l.size() - 1)]);

    let state = judge::assert_accepted(&l, "a proposal that is cut short");
    let id = proposal(&claim)["proposal:".len()..].parse().unwrap();
    let record = state.signing().proposal(&id).unwrap();
    assert_eq!(state.proposal_status(&id, record, l.now), ProposalStatus::CutShort);
    let assurance = |index: u64| {
        let entry = Entry::read(l.lines[index as usize].as_bytes(), None).unwrap();
        state.signing().assurance(entry.body())
    };
    assert_eq!(assurance(early), Some(Assurance::UnsignedGrant));
    assert_eq!(assurance(l.size() - 2), Some(Assurance::Signed(&id, record)));
    assert_eq!(assurance(l.size() - 1), Some(Assurance::Unsigned));
}
