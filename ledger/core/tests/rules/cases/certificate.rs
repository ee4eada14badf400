//! The rules for CAs and what they issue.

use serde_json::{Value, json};
use sigledger_core::fleet::Certificate;
use sigledger_core::{BlobRef, Digest};

use super::Case;
use crate::builder::{ADMIN, DAY, LEDGER, Ledger, certificate_key};

pub(super) const CASES: &[Case] = &[
    ("subject-is-new", "a CA made again", |l| {
        l.ca(ADMIN, l.pick("next", "root"), 365 * DAY);
        l
    }),
    ("id-from-fingerprint", "a CA under another id", |l| {
        l.ca(ADMIN, "next", DAY);
        let rename = |body: &mut Value| {
            (body["subject"], body["data"]["certificate"]["issuer"]) = (json!("ca:a"), json!("a"));
        };
        if l.faulty { withhold(l).amend(rename) } else { l }
    }),
    ("certificate-issuer", "a CA that another issued", |l| {
        l.ca(ADMIN, "next", DAY);
        let reissue = |body: &mut Value| body["data"]["certificate"]["issuer"] = json!("a");
        if l.faulty { withhold(l).amend(reissue) } else { l }
    }),
    ("certificate-validity", "a CA that is born expired", |l| {
        l.ca(ADMIN, "next", l.pick(1, 0));
        l
    }),
    ("certificate-validity", "activating an expired CA", |l| {
        let ca = l.ca(ADMIN, "next", 60);
        activate(l.reach(60), &ca)
    }),
    ("subject-exists", "activating no CA", |l| {
        let ca = l.ca(ADMIN, "next", DAY);
        activate(l, l.pick(&ca, "ca:other"))
    }),
    ("ca-activated-once", "activating the active CA", |l| {
        let (next, active) = (l.ca(ADMIN, "next", DAY), l.active_ca());
        activate(l, l.pick(&next, &active))
    }),
    ("certificate-issuer", "a CA that is no longer active", |l| {
        let (certificate, next) = (l.certificate("db", DAY), l.ca(ADMIN, "next", DAY));
        if l.faulty { activate(l, &next) } else { l }.approved("db").enroll_with("db", certificate)
    }),
    ("certificate-key", "a key that the sensor did not ask for", |l| {
        let certificate = l.certificate(l.pick("db", "other"), DAY);
        l.approved("db").enroll_with("db", certificate)
    }),
    ("certificate-key", "a renewal for a key that it did not name", |l| {
        let claim = json!({"certificate_key": certificate_key(l.pick("new", "other"))});
        l.renew_with("web", "web", "new", claim)
    }),
    ("certificate-validity", "not valid yet", |l| {
        let certificate = l.certificate_between("db", l.after(l.pick(0, 1)), l.after(DAY));
        l.approved("db").enroll_with("db", certificate)
    }),
    ("certificate-validity", "expired", |l| living(l, 1, 0)),
    ("certificate-validity", "beyond the default life", |l| living(l, 30 * DAY, 30 * DAY + 1)),
    ("certificate-validity", "beyond the set life", |l| {
        living(l.add(ADMIN, "settings.changed", LEDGER, json!({"certificate_seconds": 60})), 60, 61)
    }),
    ("certificate-validity", "beyond its CA", |l| {
        let ca = l.ca(ADMIN, "next", 60);
        living(activate(l, &ca), 60, 61)
    }),
    ("certificate-is-new", "another sensor's certificate", |l| keyed(l, "web")),
    ("certificate-is-new", "another sensor's key", |l| keyed(l.wait(1), "web")),
    ("certificate-is-new", "a revoked sensor's key", |l| {
        keyed(l.act(ADMIN, "sensor.revoked", "web").wait(1), "web")
    }),
    ("certificate-is-new", "the key of an unused renewal", |l| {
        keyed(l.renew("web", 2, "new").wait(1), "new")
    }),
    ("certificate-is-new", "the CA's key", |l| keyed(l, "root")),
    ("certificate-is-new", "a renewal for the CA's key", |l| {
        l.renew("web", 2, l.pick("new", "root"))
    }),
    ("certificate-is-new", "a CA with a sensor's key", |l| {
        l.ca(ADMIN, l.pick("next", "web"), DAY);
        l
    }),
    ("certificate-is-new", "a CA with another CA's key", |l| {
        l.ca(ADMIN, l.pick("next", "root"), DAY);
        l
    }),
    ("certificate-matches-blob", "another serial", |l| said(l, "serial", json!("01"))),
    ("certificate-matches-blob", "another end", |l| said(l, "not_after", json!(l.after(60)))),
    ("certificate-matches-blob", "another fingerprint", |l| {
        said(l, "fingerprint", json!(Digest::of(b"")))
    }),
    ("certificate-matches-blob", "a blob that is no certificate", |l| {
        let blob = l.blob(b"text");
        said(l, "der", json!(blob))
    }),
    ("certificate-matches-blob", "a DER for another key than the entry says", |l| {
        let mut certificate = l.certificate(l.pick("db", "other"), DAY);
        certificate["key"] = json!(certificate_key("db"));
        l.approved("db").enroll_with("db", certificate)
    }),
    ("certificate-matches-blob", "a sensor that is a CA", |l| {
        let der = l.der("db", "root", l.now, l.after(DAY), l.faulty);
        let mut certificate = l.certificate("db", DAY);
        (certificate["fingerprint"], certificate["der"]) =
            (json!(Digest::of(&der)), json!(BlobRef::of(&der)));
        l.approved("db").enroll_with("db", certificate)
    }),
    ("certificate-matches-blob", "a CA that is none", |l| {
        let der = l.der("next", "next", l.now, l.after(DAY), !l.faulty);
        let id = Digest::of(&der).into();
        let certificate = Certificate::of_ca(&der).or_else(|_| Certificate::of_sensor(&der, id));
        let certificate = certificate.unwrap();
        let subject = format!("ca:{}", certificate.issuer);
        l.add(ADMIN, "ca.created", &subject, json!({"certificate": certificate}))
    }),
];

fn activate<'a>(l: &'a mut Ledger, ca: &str) -> &'a mut Ledger {
    l.add(ADMIN, "ca.activated", ca, json!({}))
}

/// Leaves blobs out, so that a false statement about a certificate cannot also break a blob rule.
fn withhold(l: &mut Ledger) -> &mut Ledger {
    l.blobs.clear();
    l
}

/// Enrolls `db` with a certificate for its own key, or for the key `wrong` if faulty.
fn keyed<'a>(l: &'a mut Ledger, wrong: &str) -> &'a mut Ledger {
    let key = l.pick("db", wrong);
    let (claimed, certificate) =
        (json!({"certificate_key": certificate_key(key)}), l.certificate(key, DAY));
    l.request_with("db", "gate", claimed.clone(), claimed);
    l.act(ADMIN, "enrollment.approved", "db").enroll_with("db", certificate)
}

fn living(l: &mut Ledger, right: u64, wrong: u64) -> &mut Ledger {
    let certificate = l.certificate("db", l.pick(right, wrong));
    l.approved("db").enroll_with("db", certificate)
}

fn said<'a>(l: &'a mut Ledger, field: &str, wrong: Value) -> &'a mut Ledger {
    let mut certificate = l.certificate("db", DAY);
    certificate[field] = l.pick(certificate[field].clone(), wrong);
    l.approved("db").enroll_with("db", certificate)
}

#[test]
fn each_broken_rule_of_certificates_is_named() {
    super::check(CASES);
}
