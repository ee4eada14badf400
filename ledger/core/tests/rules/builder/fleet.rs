//! Entries about the fleet. Tests refer to a CA, token or sensor by the name of its key.

use rcgen::{BasicConstraints, CertificateParams, IsCa, Issuer, KeyPair, PublicKeyData};
use serde_json::{Value, json};
use sigledger_core::fleet::Certificate;
use sigledger_core::{Digest, Id, Timestamp};
use time::OffsetDateTime;

use super::{ADMIN, CONSOLE, DAY, Ledger, OPERATOR, secret, statement, with};

pub(crate) fn id(name: &str) -> Id {
    secret(name).public().id()
}

pub(crate) fn sensor(name: &str) -> String {
    format!("sensor:{}", id(name))
}

pub(crate) fn token(name: &str) -> String {
    format!("token:{}", id(name))
}

pub(crate) fn certificate_key(name: &str) -> Digest {
    Digest::of(&key_pair(name).subject_public_key_info())
}

impl Ledger {
    /// Adds the CA `root`, the token `gate`, and the sensor `web`, which the sensor owner owns.
    pub(crate) fn with_fleet() -> Self {
        let mut ledger = Self::staffed();
        let ca = ledger.ca(ADMIN, "root", 365 * DAY);
        ledger
            .add(ADMIN, "ca.activated", &ca, json!({}))
            .token(OPERATOR, "gate", json!({"uses": 9, "owner": "sensor_owner"}))
            .approved("web")
            .enroll("web");
        ledger
    }

    /// Creates a CA, and returns its subject.
    pub(crate) fn ca(&mut self, actor: &str, name: &str, seconds: u64) -> String {
        let der = self.der(name, name, self.now, self.after(seconds), true);
        let certificate = Certificate::of_ca(&der).unwrap();
        let subject = format!("ca:{}", certificate.issuer);
        self.add(actor, "ca.created", &subject, json!({"certificate": certificate}));
        subject
    }

    pub(crate) fn token(&mut self, actor: &str, name: &str, changes: Value) -> &mut Self {
        let (key, expires_at) = (secret(name).public(), self.after(900));
        let data = json!({"key": key, "uses": 1, "expires_at": expires_at, "needs_approval": true});
        self.add(actor, "token.created", &token(name), with(data, changes))
    }

    pub(crate) fn request(&mut self, name: &str, token: &str) -> &mut Self {
        self.request_with(name, token, json!({}), json!({}))
    }

    /// Adds an enrollment request, with changes to the token's claim and to the sensor's claim.
    pub(crate) fn request_with(
        &mut self,
        name: &str,
        token: &str,
        by_token: Value,
        by_sensor: Value,
    ) -> &mut Self {
        let both = json!({"name": name, "certificate_key": certificate_key(name)});
        let granted = with(json!({"identity_key": secret(name).public()}), both.clone());
        let own =
            with(json!({"sensor": id(name), "seq": 1, "token": id(token), "nonce": "n"}), both);
        let statements = [
            statement(token, "enrollment.token", with(granted, by_token)),
            statement(name, "enrollment.identity", with(own, by_sensor)),
        ];
        let subject = sensor(name);
        self.add(&subject, "enrollment.requested", &subject, json!({"statements": statements}))
    }

    pub(crate) fn approved(&mut self, name: &str) -> &mut Self {
        self.request(name, "gate").act(OPERATOR, "enrollment.approved", name)
    }

    /// Adds an entry about a sensor that has no data.
    pub(crate) fn act(&mut self, actor: &str, kind: &str, name: &str) -> &mut Self {
        self.add(actor, kind, &sensor(name), json!({}))
    }

    pub(crate) fn enroll(&mut self, name: &str) -> &mut Self {
        let certificate = self.certificate(name, DAY);
        self.enroll_with(name, certificate)
    }

    pub(crate) fn enroll_with(&mut self, name: &str, certificate: Value) -> &mut Self {
        self.add(CONSOLE, "sensor.enrolled", &sensor(name), json!({"certificate": certificate}))
    }

    pub(crate) fn renew(&mut self, name: &str, seq: u64, key: &str) -> &mut Self {
        self.renew_with(name, &self.identity(name), key, json!({"seq": seq}))
    }

    /// Adds a renewal whose claim is signed by `signer`, with changes to that claim.
    pub(crate) fn renew_with(
        &mut self,
        name: &str,
        signer: &str,
        key: &str,
        changes: Value,
    ) -> &mut Self {
        let claim = json!({"sensor": id(name), "seq": 2, "certificate_key": certificate_key(key)});
        let statements = [statement(signer, "sensor.renewal", with(claim, changes))];
        let data = json!({"certificate": self.certificate(key, DAY), "statements": statements});
        self.add(&sensor(name), "sensor.renewed", &sensor(name), data)
    }

    /// Activates the last certificate that was logged for `key`.
    pub(crate) fn activate(&mut self, name: &str, key: &str) -> &mut Self {
        let key = json!(certificate_key(key));
        let logged = self.last(|body| body["data"]["certificate"]["key"] == key);
        let data = json!({"fingerprint": logged["data"]["certificate"]["fingerprint"]});
        self.add(CONSOLE, "sensor.certificate_activated", &sensor(name), data)
    }

    /// Issues a certificate that is valid from now, under the CA that was activated last.
    pub(crate) fn certificate(&mut self, key: &str, seconds: u64) -> Value {
        self.certificate_between(key, self.now, self.after(seconds))
    }

    pub(crate) fn certificate_between(
        &mut self,
        key: &str,
        from: Timestamp,
        to: Timestamp,
    ) -> Value {
        let der = self.der(key, "root", from, to, false);
        json!(Certificate::of_sensor(&der, self.active_ca()[3..].parse().unwrap()).unwrap())
    }

    pub(crate) fn active_ca(&self) -> String {
        self.last(|body| body["type"] == "ca.activated")["subject"].as_str().unwrap().to_owned()
    }

    /// Makes a certificate, and keeps it as a blob.
    pub(crate) fn der(
        &mut self,
        key: &str,
        signer: &str,
        from: Timestamp,
        to: Timestamp,
        is_ca: bool,
    ) -> Vec<u8> {
        let time = |at: Timestamp| OffsetDateTime::from_unix_timestamp(at.millis() as i64 / 1000);
        let mut params = CertificateParams::default();
        (params.not_before, params.not_after) = (time(from).unwrap(), time(to).unwrap());
        if is_ca {
            params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        }
        let issuer = Issuer::new(CertificateParams::default(), key_pair(signer));
        let der = params.signed_by(&key_pair(key), &issuer).unwrap().der().to_vec();
        self.blob(&der);
        der
    }

    pub(crate) fn bodies(&self) -> impl DoubleEndedIterator<Item = Value> {
        self.lines.iter().map(|line| serde_json::from_str::<Value>(line).unwrap()["body"].take())
    }

    pub(super) fn last(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        self.bodies().rfind(wanted).unwrap()
    }
}

fn key_pair(name: &str) -> KeyPair {
    KeyPair::from_pem(&secret(name).to_pem().unwrap()).unwrap()
}
