//! The rules for policy keys, packs and assignments.

use serde_json::{Value, json};
use sigledger_core::PublicKey;

use super::Case;
use crate::builder::{ADMIN, FILES, Ledger, OPERATOR, secret, sensor, statement, with};

const ENDORSEMENT: &str = "policy-key-needs-endorsement";

pub(super) const CASES: &[Case] = &[
    ("subject-is-new", "an unpinned key pinned again", |l| {
        let name = l.pick("next", "author");
        l.published().unpin("author", false).pin(name, "offline", Some("recovery"))
    }),
    ("id-from-fingerprint", "a policy key under another id", |l| {
        l.pin("author", "offline", None).spoil(|body| body["subject"] = json!("policy_key:a"))
    }),
    ("key-is-strong", "a policy key that anyone can sign for", |l| {
        let key = PublicKey([0; 32]);
        l.pin("author", "offline", None).spoil(|body| {
            body["subject"] = json!(format!("policy_key:{}", key.id()));
            body["data"]["key"] = json!(key);
        })
    }),
    (ENDORSEMENT, "no statement", |l| next(l.published(), "author", None)),
    (ENDORSEMENT, "the console's own key after an offline one", |l| {
        let first = l.pick("console", "offline");
        l.pin("author", first, None).pin("next", "console", None)
    }),
    (ENDORSEMENT, "none, once every offline key is gone", |l| {
        next(l.published().unpin("author", true), "recovery", None)
    }),
    (ENDORSEMENT, "by the key itself", |l| next(l.published(), "author", Some("next"))),
    (ENDORSEMENT, "by the ledger key", |l| next(l.published(), "recovery", Some("ledger"))),
    (ENDORSEMENT, "by an unpinned key", |l| {
        next(l.published().unpin("author", false), "recovery", Some("author"))
    }),
    (ENDORSEMENT, "by a key that the console holds", |l| {
        next(l.pin("held", "console", None).published(), "author", Some("held"))
    }),
    ("statement-fits-entry", "an endorsement of another key", |l| {
        endorsed(l, json!({"key": secret("other").public()}))
    }),
    ("statement-fits-entry", "of another custody", |l| endorsed(l, json!({"custody": "console"}))),
    ("statement-origin", "an endorsement for another ledger", |l| {
        endorsed(l, json!({"origin": "example.com/other"}))
    }),
    ("statement-signature", "a forged endorsement", |l| {
        next(l.published(), "author", Some("thief")).amend(pose_as_author)
    }),
    ("subject-exists", "unpinning no key", |l| {
        let name = l.pick("author", "other");
        l.published().unpin(name, false)
    }),
    ("policy-key-unpinned-once", "retired twice", |l| {
        let compromised = !l.faulty;
        l.published().unpin("author", false).unpin("author", compromised)
    }),
    ("policy-key-unpinned-once", "compromised twice", |l| after_compromise(l, true)),
    ("policy-key-unpinned-once", "a compromise taken back", |l| after_compromise(l, false)),
    ("pack-needs-pinned-key", "a key that was never pinned", |l| {
        let signer = l.pick("author", "thief");
        l.published().publish(signer, 2)
    }),
    ("pack-needs-pinned-key", "an unpinned key", |l| {
        l.published().if_faulty(|l| l.unpin("author", false)).publish("author", 2)
    }),
    ("pack-needs-pinned-key", "the recovery key", |l| {
        let signer = l.pick("author", "recovery");
        l.published().publish(signer, 2)
    }),
    ("actor-has-role", "an operator signing with the console's key", |l| {
        let actor = l.pick(ADMIN, OPERATOR);
        l.pin("held", "console", None).publish("held", 1).amend(|body| body["actor"] = json!(actor))
    }),
    ("statement-signature", "a forged pack", |l| {
        let signer = l.pick("author", "thief");
        l.published().publish(signer, 2).amend(pose_as_author)
    }),
    ("statement-signature", "a file dropped from the claim too", |l| {
        l.published().spoil(|body| {
            pop(&mut body["data"]["files"]);
            pop(&mut body["data"]["statements"][0]["claim"]["files"]);
        })
    }),
    ("statement-origin", "a pack for another ledger", |l| {
        claiming(l, json!({"origin": "example.com/other"}))
    }),
    ("statement-fits-entry", "another policy's pack", |l| claiming(l, json!({"policy": "other"}))),
    ("pack-lists-its-files", "no file", |l| named(l, &["a.yaml"], &[])),
    ("pack-lists-its-files", "65 files", |l| {
        let names: Vec<_> = (0..65).map(|number| format!("{number:02}.yaml")).collect();
        let names: Vec<_> = names.iter().map(String::as_str).collect();
        named(l, &names[..64], &names)
    }),
    ("pack-lists-its-files", "out of order", |l| {
        named(l, &["B.yml", "a.yml"], &["a.yml", "B.yml"])
    }),
    ("pack-lists-its-files", "a name twice", |l| named(l, &["a.yml"], &["a.yml", "a.yml"])),
    ("pack-lists-its-files", "a file dropped", |l| {
        l.published().spoil(|body| pop(&mut body["data"]["files"]))
    }),
    ("event-data", "a path for a file name", |l| named(l, &["a.yaml"], &["../a.yaml"])),
    ("event-data", "a hidden file", |l| named(l, &["a.yaml"], &[".a.yaml"])),
    ("event-data", "a file that is not YAML", |l| named(l, &["a.yaml"], &["a.sh"])),
    ("pack-version-increases", "version 0", |l| claiming(l, json!({"version": 0}))),
    ("pack-version-increases", "the same version", |l| after_version_5(l, 5)),
    ("pack-version-increases", "a version that was skipped", |l| after_version_5(l, 4)),
    ("pack-version-increases", "a number that a thief used; a lower one is free", |l| {
        let version = l.pick(2, 99);
        l.published()
            .pin("next", "offline", Some("author"))
            .publish("author", 99)
            .unpin("author", true)
            .publish("next", version)
    }),
    ("pack-file-digest", "a signed file of another version", |l| {
        let other = l.blob(b"allow: all\n");
        let sig = secret("author").sign("sigledger-policy-v1:a.yaml\n", b"allow: all\n");
        l.published().spoil(|body| body["data"]["files"][0] = json!({"blob": other, "sig": sig}))
    }),
    ("pack-file-digest", "files swapped", |l| {
        l.published().spoil(|body| body["data"]["files"].as_array_mut().unwrap().reverse())
    }),
    ("pack-file-signature", "a forged file signature", |l| signed_as(l, "thief", "b.yml")),
    ("pack-file-signature", "a renamed file", |l| signed_as(l, "author", "c.yml")),
    ("pack-file-signature", "one signature for two files of one content", |l| {
        named(l, &["a.yml", "b.yml"], &["a.yml", "b.yml"])
            .spoil(|body| body["data"]["files"][1] = body["data"]["files"][0].clone())
    }),
    ("assignment-needs-signed-pack", "an unsigned version", |l| {
        let version = l.pick(1, 2);
        l.published().assign(version, "label:edge")
    }),
    ("assignment-needs-signed-pack", "an unsigned policy", |l| {
        l.published().assign(1, "label:edge").spoil(|body| {
            body["subject"] = json!("policy:other");
            body.as_object_mut().unwrap().remove("follows");
        })
    }),
    ("pack-key-not-compromised", "a compromised key's pack", |l| {
        let compromised = l.faulty;
        l.published().unpin("author", compromised).assign(1, "label:edge")
    }),
    ("pack-key-not-compromised", "a key found out after it retired", |l| {
        l.published().unpin("author", false).if_faulty(|l| l.unpin("author", true));
        l.assign(1, "label:edge")
    }),
    ("subject-exists", "assigning to no sensor", |l| {
        let target = sensor(l.pick("web", "other"));
        l.published().assign(1, &target)
    }),
    ("revocation-is-final", "assigning to a revoked sensor", |l| {
        l.published().if_faulty(|l| l.act(ADMIN, "sensor.revoked", "web")).assign(1, &sensor("web"))
    }),
    ("event-data", "another kind of target", |l| {
        let target = l.pick("label:site=oslo/1", "token:a");
        l.published().assign(1, target)
    }),
];

/// Pins the key `next`, with the right endorser or the wrong one.
fn next<'a>(l: &'a mut Ledger, right: &str, wrong: Option<&str>) -> &'a mut Ledger {
    l.pin("next", "offline", l.pick(Some(right), wrong))
}

fn endorsed(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    let claim = with(json!({"key": secret("next").public(), "custody": "offline"}), wrong);
    let wrong = statement("author", "policy_key.endorsement", claim);
    l.published().pin("next", "offline", Some("author"));
    l.spoil(|body| body["data"]["statements"][0] = wrong)
}

fn pose_as_author(body: &mut Value) {
    body["data"]["statements"][0]["key"] = json!(secret("author").public());
}

fn pop(array: &mut Value) {
    array.as_array_mut().unwrap().pop();
}

fn after_compromise(l: &mut Ledger, compromised: bool) -> &mut Ledger {
    l.published().unpin("author", true).if_faulty(|l| l.unpin("author", compromised))
}

fn claiming(l: &mut Ledger, wrong: Value) -> &mut Ledger {
    let changes = l.pick(json!({}), wrong);
    l.pin("author", "offline", None).publish_with("author", FILES, changes)
}

fn named<'a>(l: &'a mut Ledger, right: &[&str], wrong: &[&str]) -> &'a mut Ledger {
    let files: Vec<_> = l.pick(right, wrong).iter().map(|name| (*name, "{}")).collect();
    l.pin("author", "offline", None).publish_with("author", &files, json!({}))
}

fn after_version_5(l: &mut Ledger, wrong: u64) -> &mut Ledger {
    let version = l.pick(6, wrong);
    l.published().publish("author", 5).publish("author", version)
}

/// Replaces the signature of the second file.
fn signed_as<'a>(l: &'a mut Ledger, signer: &str, name: &str) -> &'a mut Ledger {
    let sig = secret(signer).sign(&format!("sigledger-policy-v1:{name}\n"), FILES[1].1.as_bytes());
    l.published().spoil(|body| body["data"]["files"][1]["sig"] = json!(sig))
}

#[test]
fn each_broken_rule_of_policy_is_named() {
    super::check(CASES);
}
