use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PublicKeyData};
use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;
use sigledger_api::sensor::{
    self, Challenge, EnrollRequest, Enrollment, Grant, Heartbeat, PresenceClaim, Pulse,
    RecoverRequest, RenewRequest,
};
use sigledger_api::{
    Client, ClientError, Credential, EnrollmentToken, ServerCheck, host, pinned_tls,
};
use sigledger_core::fleet::{EnrollmentRequested, RenewalClaim};
use sigledger_core::{Digest, Id, SecretKey, Statement};

use crate::Console;

/// A sensor inside the test, which speaks the protocol one call at a time. It checks nothing.
#[non_exhaustive]
pub struct ScriptedSensor {
    /// Its token, with the console's address and keys.
    pub token: EnrollmentToken,
    /// Its name.
    pub name: String,
    /// The key that signs its statements.
    pub identity: SecretKey,
    /// The key of its certificate.
    pub key: KeyPair,
    /// Its certificate in PEM, once it has one.
    pub certificate: Option<String>,
    /// The number of its last claim.
    pub seq: u64,
    /// The newest request to renew that it has heard of.
    pub generation: u64,
}

/// A request, in PEM, for what `params` asks under this common name.
pub fn csr(name: &str, key: &KeyPair, mut params: CertificateParams) -> String {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serialize_request(key).unwrap().pem().unwrap()
}

/// What claims and entries call a certificate's key.
pub fn key_digest(key: &KeyPair) -> Digest {
    Digest::of(&key.subject_public_key_info())
}

impl ScriptedSensor {
    /// New keys, which have not asked for anything.
    pub fn new(token: &str, name: &str) -> Self {
        Self {
            token: token.parse().unwrap(),
            name: name.to_owned(),
            identity: SecretKey::from_seed(&host::random().unwrap()),
            key: KeyPair::generate().unwrap(),
            certificate: None,
            seq: 1,
            generation: 0,
        }
    }

    /// A sensor that has enrolled with a token that needs no approval.
    pub fn enrolled(console: &Console, name: &str) -> Self {
        Self::new(&console.approved_token(1), name).certified()
    }

    /// Collects the first certificate, which must need no more approval.
    #[track_caller]
    pub fn certified(mut self) -> Self {
        self.certificate = Some(self.enroll().unwrap().grant.unwrap().certificate);
        self
    }

    /// Its id.
    pub fn id(&self) -> Id {
        self.identity.public().id()
    }

    /// A client on a new connection, which presents the certificate if there is one. It checks no
    /// server, so it outlasts a rotation and any clock.
    pub fn client(&self) -> Client {
        let key = self.key.serialize_pem();
        Client::sensor_checking(&self.token.urls[0], ServerCheck::Unchecked, self.credential(&key))
            .unwrap()
    }

    /// TLS with the same certificate, pinned to the token's CA, for a [`crate::Connection`].
    pub fn tls(&self) -> ClientConfig {
        pinned_tls(self.token.ca, self.credential(&self.key.serialize_pem())).unwrap()
    }

    /// A fresh challenge.
    pub fn nonce(&self) -> Id {
        self.client().post::<Challenge>(sensor::NONCE, &json!({})).unwrap().nonce
    }

    /// An honest request to enroll, with a fresh nonce.
    pub fn enroll_request(&self) -> EnrollRequest {
        self.enroll_request_with(self.nonce())
    }

    /// The same, with this nonce.
    pub fn enroll_request_with(&self, nonce: Id) -> EnrollRequest {
        let (EnrollmentToken { vkey, key, .. }, name) = (&self.token, self.name.parse().unwrap());
        let digest = key_digest(&self.key);
        let signed =
            EnrollmentRequested::sign(vkey.name(), key, &self.identity, name, digest, nonce);
        let csr = csr(&self.name, &self.key, CertificateParams::default());
        EnrollRequest { seen: 0, wait: false, csr, statements: signed.statements }
    }

    /// Sends a request to enroll.
    pub fn send(&self, request: &EnrollRequest) -> Result<Enrollment, ClientError> {
        self.client().post(sensor::ENROLL, request)
    }

    /// Asks to enroll, once.
    pub fn enroll(&self) -> Result<Enrollment, ClientError> {
        self.send(&self.enroll_request())
    }

    /// Sends a heartbeat on a new connection.
    pub fn heartbeat(&self) -> Result<Pulse, ClientError> {
        self.client().post(sensor::HEARTBEAT, &Heartbeat::default())
    }

    /// An honest request to certify `key`, under the next claim number.
    pub fn renew_request(&mut self, key: &KeyPair) -> RenewRequest {
        self.seq += 1;
        let claim = RenewalClaim {
            generation: self.generation,
            sensor: self.id(),
            seq: self.seq,
            certificate_key: key_digest(key),
        };
        let statement = Statement::sign(claim, self.token.vkey.name(), &self.identity);
        RenewRequest { csr: csr(&self.name, key, CertificateParams::default()), statement, seen: 0 }
    }

    /// Renews, and returns the same sensor with the new pair, unused. This one keeps the old pair.
    pub fn renew(&mut self) -> Result<Self, ClientError> {
        let key = KeyPair::generate().unwrap();
        let request = self.renew_request(&key);
        Ok(self.with(key, self.client().post(sensor::RENEW, &request)?))
    }

    /// An honest request to certify `key` by the identity key alone.
    pub fn recover_request(&mut self, key: &KeyPair) -> RecoverRequest {
        let der = CertificateDer::from_pem_slice(self.certificate.as_ref().unwrap().as_bytes());
        let claim = PresenceClaim { nonce: self.nonce(), certificate: Digest::of(&der.unwrap()) };
        let presence = Statement::sign(claim, self.token.vkey.name(), &self.identity);
        RecoverRequest { renewal: self.renew_request(key), presence }
    }

    /// Like [`Self::renew`], for a certificate that has lapsed. A refusal takes no claim number.
    pub fn recover(&mut self) -> Result<Self, ClientError> {
        let key = KeyPair::generate().unwrap();
        let request = self.recover_request(&key);
        let grant = self.client().post(sensor::RECOVER, &request).inspect_err(|_| self.seq -= 1)?;
        Ok(self.with(key, grant))
    }

    /// New keys under the same name, whose request this one's identity key vouches for.
    pub fn successor(&self) -> Self {
        let token = EnrollmentToken { key: self.identity.clone(), ..self.token.clone() };
        Self::new(&token.reveal(), &self.name)
    }

    fn with(&self, key: KeyPair, grant: Grant) -> Self {
        Self {
            token: self.token.clone(),
            name: self.name.clone(),
            identity: self.identity.clone(),
            key,
            certificate: Some(grant.certificate),
            seq: self.seq,
            generation: self.generation,
        }
    }

    fn credential<'a>(&'a self, key: &'a str) -> Option<Credential<'a>> {
        self.certificate.as_deref().map(|certificate| Credential { certificate, key })
    }
}
