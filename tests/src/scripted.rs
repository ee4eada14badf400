use rcgen::{CertificateParams, DistinguishedName, DnType, KeyPair, PublicKeyData};
use rustls::ClientConfig;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;
use sigledger_api::sensor::{
    self, Challenge, EnrollRequest, Enrollment, Grant, Heartbeat, PresenceClaim, Pulse,
    RecoverRequest, RenewRequest,
};
use sigledger_api::{Client, ClientError, Credential, EnrollmentToken, ServerCheck, pinned_tls};
use sigledger_core::fleet::{EnrollmentRequested, RenewalClaim};
use sigledger_core::{Digest, Id, SecretKey, Statement};
use sigledger_host as host;

use crate::Console;

/// A simulated sensor inside the test, which speaks the protocol one call at a time. It verifies
/// none of the answers.
#[non_exhaustive]
pub struct ScriptedSensor {
    /// The enrollment token, which holds the console's address and keys.
    pub token: EnrollmentToken,
    /// The sensor's name.
    pub name: String,
    /// The key that signs the sensor's statements.
    pub identity: SecretKey,
    /// The private key of the sensor's certificate.
    pub key: KeyPair,
    /// The certificate in PEM, once the sensor has one.
    pub certificate: Option<String>,
    /// The sequence number of the sensor's last claim.
    pub seq: u64,
    /// The number of the newest renewal request that the sensor has heard of.
    pub generation: u64,
}

/// Makes a certificate signing request in PEM, with these parameters and this common name.
pub fn csr(name: &str, key: &KeyPair, mut params: CertificateParams) -> String {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serialize_request(key).unwrap().pem().unwrap()
}

/// Returns the digest by which claims and entries name a certificate's key.
pub fn key_digest(key: &KeyPair) -> Digest {
    Digest::of(&key.subject_public_key_info())
}

impl ScriptedSensor {
    /// Makes a sensor with new keys, which has not contacted the console yet.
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

    /// Enrolls a new sensor with a token that needs no approval.
    pub fn enrolled(console: &Console, name: &str) -> Self {
        Self::new(&console.approved_token(1), name).certified()
    }

    /// Collects the first certificate. The request must need no further approval.
    #[track_caller]
    pub fn certified(mut self) -> Self {
        self.certificate = Some(self.enroll().unwrap().grant.unwrap().certificate);
        self
    }

    /// Returns the sensor's id.
    pub fn id(&self) -> Id {
        self.identity.public().id()
    }

    /// Returns a client on a new connection, which presents the certificate if there is one. The
    /// client does not verify the server, so it still works after a CA rotation and under any
    /// clock.
    pub fn client(&self) -> Client {
        let key = self.key.serialize_pem();
        Client::sensor_checking(&self.token.urls[0], ServerCheck::Unchecked, self.credential(&key))
            .unwrap()
    }

    /// Returns TLS settings for a [`crate::Connection`], with the sensor's certificate and the
    /// token's CA.
    pub fn tls(&self) -> ClientConfig {
        pinned_tls(self.token.ca, self.credential(&self.key.serialize_pem())).unwrap()
    }

    /// Fetches a fresh nonce.
    pub fn nonce(&self) -> Id {
        self.client().post::<Challenge>(sensor::NONCE, &json!({})).unwrap().nonce
    }

    /// Makes a valid request to enroll, with a fresh nonce.
    pub fn enroll_request(&self) -> EnrollRequest {
        self.enroll_request_with(self.nonce())
    }

    /// Makes a valid request to enroll, with this nonce.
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

    /// Makes a valid request to certify `key`, under the next claim number.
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

    /// Renews, and returns a copy of this sensor that has the new key and certificate, still
    /// unused. `self` keeps the old ones.
    pub fn renew(&mut self) -> Result<Self, ClientError> {
        let key = KeyPair::generate().unwrap();
        let request = self.renew_request(&key);
        Ok(self.with(key, self.client().post(sensor::RENEW, &request)?))
    }

    /// Makes a valid request to certify `key`, authenticated by the identity key alone.
    pub fn recover_request(&mut self, key: &KeyPair) -> RecoverRequest {
        let der = CertificateDer::from_pem_slice(self.certificate.as_ref().unwrap().as_bytes());
        let claim = PresenceClaim { nonce: self.nonce(), certificate: Digest::of(&der.unwrap()) };
        let presence = Statement::sign(claim, self.token.vkey.name(), &self.identity);
        RecoverRequest { renewal: self.renew_request(key), presence }
    }

    /// Like [`Self::renew`], for a certificate that has expired. A refusal does not use up a claim
    /// number.
    pub fn recover(&mut self) -> Result<Self, ClientError> {
        let key = KeyPair::generate().unwrap();
        let request = self.recover_request(&key);
        let grant = self.client().post(sensor::RECOVER, &request).inspect_err(|_| self.seq -= 1)?;
        Ok(self.with(key, grant))
    }

    /// Makes a sensor with new keys and the same name, whose request this sensor's identity key
    /// vouches for.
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
