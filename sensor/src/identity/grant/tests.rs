//! Each test forges one part of a grant, as a console that holds the ledger's key could.

use rcgen::{CertificateParams, KeyPair};
use serde_json::{Value, json};
use sigledger_core::tree::{self, Edge};
use sigledger_core::{Digest, LedgerKey, Receipt, SecretKey};

use super::*;
use crate::fixture::{Ca, checker, ledger, ledger_key, new_ca};
use crate::identity::KeyType;
use crate::ledger::Conflict;

/// A ledger with a CA, a sensor's certificate and one more entry. It is honest until a test changes
/// a field.
struct Case {
    signer: LedgerKey,
    ca: Ca,
    takeover: Takeover,
    /// The request and key of a `sensor.reenrolled` that takes the place of `sensor.enrolled`.
    reenrolled: Option<(&'static str, PublicKey)>,
    key: CertificateKey,
    pem: String,
    logged: Certificate,
    subject: &'static str,
    seen: Option<VerifiedCheckpoint>,
}

fn identity(seed: u8) -> PublicKey {
    SecretKey::from_seed(&[seed; 32]).public()
}

fn issue(ca: &Ca, key: &CertificateKey) -> (String, Certificate) {
    let pair = KeyPair::from_pem(key.pem()).unwrap();
    let issued = CertificateParams::default().signed_by(&pair, ca).unwrap();
    (issued.pem(), Certificate::of_sensor(issued.der(), Digest::of(ca.der()).into()).unwrap())
}

impl Case {
    fn new() -> Self {
        let (ca, key) = (new_ca(), CertificateKey::generate(KeyType::P256).unwrap());
        let (pem, logged) = issue(&ca, &key);
        Self {
            signer: ledger_key(1),
            ca,
            takeover: Takeover::Any,
            reenrolled: None,
            key,
            pem,
            logged,
            subject: "sensor:s",
            seen: None,
        }
    }

    /// The receipts of the first `size` entries, and their tree.
    fn receipts(&self, size: usize) -> (Vec<Receipt>, Edge) {
        let ca = Certificate::of_ca(self.ca.der()).unwrap();
        let (kind, mut data) = ("sensor.enrolled", json!({ "certificate": self.logged }));
        if let Some((request, key)) = self.reenrolled {
            (data["request"], data["identity_key"], data["labels"]) =
                (json!(request), json!(key), json!([]));
        }
        let kind = self.reenrolled.map_or(kind, |_| "sensor.reenrolled");
        let events: [(_, _, Value); 3] = [
            ("ca.created", "ca:c", json!({ "certificate": ca })),
            (kind, self.subject, data),
            ("enrollment.approved", self.subject, json!({})),
        ];
        ledger(&self.signer, &events[..size])
    }

    fn checkpoint(&self, size: usize) -> VerifiedCheckpoint {
        VerifiedCheckpoint::sign(self.receipts(size).1.head(), &self.signer)
    }

    fn accept(&self, forge: impl FnOnce(&mut Grant)) -> Result<Accepted> {
        let (receipts, edge) = self.receipts(3);
        let seen = self.seen.as_ref().map_or(0, |seen| seen.head().size);
        let mut grant = Grant {
            certificate: self.pem.clone(),
            certificate_ref: self.logged.fingerprint,
            expires_at: self.logged.not_after,
            receipt: receipts[1].clone(),
            ca: self.ca.pem(),
            ca_receipt: receipts[0].clone(),
            genesis: receipts[0].clone(),
            policy_keys: Vec::new(),
            consistency: tree::prove_consistency(&edge, seen, 3).unwrap(),
        };
        forge(&mut grant);
        let (takeover, key) = (self.takeover.clone(), &self.key);
        let expected = Expected { checker: checker(), identity: identity(5), takeover, key };
        accept(&grant, &expected, self.seen.as_ref())
    }

    #[track_caller]
    fn refuses(&self, cause: &str, forge: impl FnOnce(&mut Grant)) {
        let error = format!("{:#}", self.accept(forge).err().unwrap());
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn an_honest_grant_is_accepted_on_the_ledgers_word_and_not_the_replys() {
    let mut case = Case::new();
    case.seen = Some(case.checkpoint(1));
    let Accepted { credentials, checkpoint, .. } =
        case.accept(|grant| grant.expires_at = case.logged.not_before).unwrap();
    assert_eq!(credentials.certificate, case.logged);
    assert_eq!(credentials.issued_at.to_string(), "2026-01-01T00:00:00.000Z");
    assert_eq!(checkpoint, case.checkpoint(3));
}

#[test]
fn a_receipt_by_another_key_is_refused() {
    Case { signer: ledger_key(2), ..Case::new() }.refuses("checkpoint is not trusted", |_| {});
}

#[test]
fn a_signed_entry_that_is_not_in_the_tree_is_refused() {
    let case = Case::new();
    let elsewhere = Case::new().receipts(3).0.remove(1).proof;
    case.refuses("not in its checkpoint", |grant| grant.receipt.proof = elsewhere);
}

#[test]
fn a_receipt_of_another_type_is_refused() {
    let case = Case::new();
    let (receipts, _) = case.receipts(3);
    case.refuses("is for enrollment.approved", |grant| grant.receipt = receipts[2].clone());
    case.refuses("not ca.created", |grant| grant.ca_receipt = receipts[1].clone());
}

#[test]
fn another_sensors_entry_is_refused() {
    Case { subject: "sensor:other", ..Case::new() }.refuses("about sensor:other", |_| {});
}

#[test]
fn a_certificate_that_is_not_the_logged_one_is_refused() {
    let case = Case::new();
    let (unlogged, _) = issue(&case.ca, &case.key);
    case.refuses("blob-address", |grant| grant.certificate = unlogged);
    case.refuses("one certificate", |grant| grant.certificate.clear());
    case.refuses("one certificate", |grant| grant.ca += &new_ca().pem());
}

#[test]
fn an_entry_that_misstates_its_certificate_is_refused() {
    let mut case = Case::new();
    case.logged.not_after = case.logged.not_before;
    case.refuses("certificate-matches-blob", |_| {});
}

#[test]
fn a_certificate_for_another_key_is_refused() {
    let key = CertificateKey::generate(KeyType::P256).unwrap();
    Case { key, ..Case::new() }.refuses("it is for the key", |_| {});
}

#[test]
fn a_record_is_taken_over_only_by_this_request_and_key_and_as_the_token_says() {
    let merged = |request, seed, takeover| Case {
        subject: "sensor:old",
        reenrolled: Some((request, identity(seed))),
        takeover,
        ..Case::new()
    };
    let of = |id: &str| Takeover::Of(id.parse().unwrap());
    for takeover in [Takeover::Any, of("old")] {
        let (record, _) = merged("s", 5, takeover).accept(|_| {}).unwrap().record.unwrap();
        assert_eq!(record.as_str(), "old");
    }
    merged("other", 5, Takeover::Any).refuses("answers the request other", |_| {});
    merged("s", 6, Takeover::Any).refuses("not this one", |_| {});
    merged("s", 5, of("bound")).refuses("not sensor:bound", |_| {});
    merged("s", 5, Takeover::Never).refuses("does not answer this request", |_| {});
    Case { takeover: of("old"), ..Case::new() }.refuses("does not answer this request", |_| {});
}

#[test]
fn a_ca_that_is_not_the_logged_one_is_refused() {
    Case::new().refuses("its CA: it is not the certificate", |grant| grant.ca = new_ca().pem());
}

#[test]
fn a_ca_receipt_that_is_forged_or_from_another_checkpoint_is_refused() {
    let case = Case::new();
    let earlier = case.receipts(2).0.remove(0);
    case.refuses("another checkpoint", |grant| grant.ca_receipt = earlier);
    case.refuses("its CA: the receipt of entry 0 does not hold", |grant| {
        grant.ca_receipt.entry.push(' ')
    });
}

#[test]
fn a_certificate_from_another_issuer_is_refused() {
    let mut case = Case::new();
    (case.pem, case.logged) = issue(&new_ca(), &case.key);
    case.refuses("its issuer is", |_| {});
}

#[test]
fn a_grant_from_another_history_is_a_conflict() {
    let case = Case { seen: Some(Case::new().checkpoint(2)), ..Case::new() };
    let error = case.accept(|_| {}).err().unwrap().context("cannot renew");
    assert_eq!(error.downcast_ref::<Box<Conflict>>().unwrap().kind(), "fork");
}
