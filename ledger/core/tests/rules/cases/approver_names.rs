//! Naming approvers, and reading their keys in OpenSSH's form.

use serde_json::json;
use sigledger_core::signing::SshKey;
use sigledger_core::{Name, PublicKey, Subject};

use super::Case;
use crate::builder::signing::key_of;
use crate::builder::{ADMIN, LEDGER, Ledger, id, secret};
use crate::judge;

pub(super) const CASES: &[Case] = &[
    ("id-from-fingerprint", "a name for one key under the id of another", |l| {
        l.name_approver("sec", "Sam").spoil(|body| body["subject"] = json!(approver("ops")))
    }),
    ("key-is-strong", "a name for a weak key", |l| {
        let weak: PublicKey = "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=".parse().unwrap();
        l.name_approver("sec", "Sam").spoil(|body| {
            body["data"]["key"] = json!(weak);
            body["subject"] = json!(format!("approver:{}", weak.id()));
        })
    }),
    ("keys-are-separate", "another name for an operator's signing key", |l| {
        let key = l.pick("sec".to_owned(), key_of("admin"));
        l.signing_on().signed_action(&["admin"], |l| l.name_approver(&key, "Sam"))
    }),
    ("grant-is-signed", "a name that nobody signed", |l| {
        l.if_faulty(|l| l.signing_on()).name_approver("sec", "Sam")
    }),
    ("erasure-of-personal-blob", "an approver's earlier name, erased as another's", |l| {
        l.name_approver("sec", "Sam").name_approver("sec", "Samira").name_approver("ops", "Olu");
        let blob = l.about(&approver("sec"), "approver.named")[0]["data"]["profile"].take();
        let of = approver(l.pick("sec", "ops"));
        l.add(ADMIN, "blob.erased", LEDGER, json!({"blob": blob, "of": of}))
    }),
];

#[test]
fn each_broken_rule_of_approvers_names_is_named() {
    super::check(CASES);
}

#[test]
fn an_approver_has_the_operators_name_or_else_the_last_one_given() {
    let key = key_of("operator");
    let name = |ledger: &Ledger| {
        let subject: Subject = approver(&key).parse().unwrap();
        let profile = |address| Name::in_profile(address, ledger.blobs.get(&address)?);
        let name = judge::assert_accepted(ledger, "the ledger").name_of(&subject, profile);
        name.map(|name| name.to_string())
    };
    let mut ledger = Ledger::with_fleet();
    assert_eq!(name(&ledger), None);
    assert_eq!(name(ledger.name_approver(&key, "Sam")).unwrap(), "Sam");
    assert_eq!(name(ledger.name_approver(&key, "Samira")).unwrap(), "Samira");
    assert_eq!(name(ledger.signing_on().endorse("operator", &["admin"])).unwrap(), "operator");
    assert_eq!(name(ledger.remove_key(&key)).unwrap(), "operator");

    // Erasing the operator must not leave behind the names that their key had before.
    let state = judge::assert_accepted(&ledger, "the ledger");
    let blobs = |subject: &str| state.personal_blobs(&subject.parse().unwrap());
    let (earlier, all) = (blobs(&approver(&key)), blobs("operator:operator"));
    assert_eq!(earlier.iter().filter(|blob| all.contains(blob)).count(), 2);
}

#[test]
fn only_one_plain_ed25519_key_is_read_from_an_openssh_file() {
    let key = secret("sec").public();
    let line = SshKey::from(key).to_string();
    for text in [line.clone(), format!("# Sam\r\nrestrict {line} ssh-key of sam\r\n")] {
        assert_eq!(PublicKey::from_openssh(&text).unwrap().unwrap(), key);
    }
    for (text, problem) in [
        (format!("{line}\n{line}"), "several keys"),
        (format!("{} sam", &line[..line.len() - 3]), "cut short"),
        ("ecdsa-sha2-nistp256 AAAAE2VjZHNh".to_owned(), "of the type ecdsa-sha2-nistp256"),
        ("sk-ssh-ed25519@openssh.com AAAAGnNr".to_owned(), "security keys cannot"),
    ] {
        let error = PublicKey::from_openssh(&text).unwrap().unwrap_err().to_string();
        assert!(error.contains(problem), "{error}");
    }
    assert!(PublicKey::from_openssh(&key.to_string()).is_none());
}

fn approver(key: &str) -> String {
    format!("approver:{}", id(key))
}
