//! The certificate authority. It chooses every field of a certificate itself, and takes only the
//! public key from the request.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result};
use axum::http::StatusCode;
use base64::prelude::{BASE64_STANDARD, Engine};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyIdMethod, KeyPair, KeyUsagePurpose,
    PublicKeyData, RevocationReason, RevokedCertParams, SerialNumber,
};
use rustls::pki_types::CertificateDer;
use sigledger_api::sensor::Grant;
use sigledger_core::fleet::{CaCreated, Certificate, Issued, Serial};
use sigledger_core::{Actor, Digest, Draft, Id, Name, State, Timestamp};
use sigledger_host as host;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::seal::Seal;
use sigledger_runtime::sync::lock;
use sigledger_store::{Proposal, Store, View};
use time::OffsetDateTime;
use zeroize::Zeroizing;

use super::csr::Csr;
use super::cursors;

const DAY: Duration = Duration::from_secs(24 * 60 * 60);
const CA_DAYS: u32 = 3653;
/// How far certificates and lists are backdated, for other services whose clocks may be behind.
const BACKDATE: Duration = Duration::from_secs(5 * 60);
/// The time until a revocation list's `nextUpdate`.
const CRL_LIFE: Duration = DAY;

/// The CAs' keys, each unsealed when it is first needed.
pub(crate) struct Cas {
    store: Arc<dyn Store>,
    seal: Seal,
    unsealed: Mutex<HashMap<Id, Arc<Ca>>>,
}

/// One certificate in a revocation list.
pub(crate) struct Revoked {
    pub(crate) serial: Serial,
    pub(crate) at: Timestamp,
    pub(crate) reason: RevocationReason,
}

impl Cas {
    pub(crate) fn new(store: Arc<dyn Store>, seal: Seal) -> Self {
        Self { store, seal, unsealed: Mutex::default() }
    }

    /// Returns the CA that issues new certificates.
    pub(crate) fn active(&self, view: &View) -> Answer<Arc<Ca>> {
        let active = view.state().fleet().active_ca();
        self.get(view, active.ok_or_else(|| Refusal::internal("the ledger has no active CA"))?.0)
    }

    /// Returns the CA with this id.
    pub(crate) fn get(&self, view: &View, id: &Id) -> Answer<Arc<Ca>> {
        let mut unsealed = lock(&self.unsealed);
        if let Some(ca) = unsealed.get(id) {
            return Ok(Arc::clone(ca));
        }
        let ca = Arc::new(Ca::open(view, id, &*self.store, &self.seal).map_err(Refusal::internal)?);
        unsealed.insert(id.clone(), Arc::clone(&ca));
        Ok(ca)
    }
}

/// A CA, with its private key.
pub(crate) struct Ca {
    pub(crate) der: CertificateDer<'static>,
    issuer: Issuer<'static, KeyPair>,
    id: Id,
    not_after: Timestamp,
}

impl Ca {
    /// Adds a new ten-year CA to a proposal, and returns its id.
    pub(crate) fn propose(
        proposal: Proposal,
        actor: &Actor,
        seal: &Seal,
        now: Timestamp,
    ) -> Result<(Id, Proposal)> {
        let key = KeyPair::generate()?;
        let name = format!("sigledger CA {}", Id::from(Digest::of(&key.subject_public_key_info())));
        let mut params = params(&name, now - DAY, now + DAY * CA_DAYS)?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
        let der = params.self_signed(&key)?.der().to_vec();
        let certificate = Certificate::of_ca(&der)?;
        let id = certificate.issuer.clone();
        let proposal =
            proposal.draft(Draft::new(actor.clone(), &id, CaCreated { certificate })).blob(der);
        let proposal =
            seal.add(proposal, &format!("ca:{id}"), &Zeroizing::new(key.serialize_der()))?;
        Ok((id, proposal))
    }

    fn open(view: &View, id: &Id, store: &dyn Store, seal: &Seal) -> Result<Self> {
        let logged = &view.state().fleet().ca(id).context("the ledger has no such CA")?.root;
        let der =
            view.blob(logged.certificate.der)?.context("the CA's certificate is missing")?.into();
        let key = KeyPair::try_from(&seal.read(store, &format!("ca:{id}"))?[..])?;
        let issuer = Issuer::from_ca_cert_der(&der, key)?;
        Ok(Self { der, issuer, id: id.clone(), not_after: logged.certificate.not_after })
    }

    /// Issues a client certificate, and returns it with its DER. The console accepts it only once
    /// it is in the ledger.
    pub(crate) fn issue(
        &self,
        name: &Name,
        csr: &Csr,
        state: &State,
        now: Timestamp,
    ) -> Answer<(Certificate, Vec<u8>)> {
        if now >= self.not_after {
            let detail = format!(
                "The console's CA expired at {}. An admin must create and activate another; then try again.",
                self.not_after
            );
            return Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "ca_expired", detail));
        }
        let issue = || -> Result<_> {
            let end = self.not_after.min(now + state.settings().certificate_life());
            let params = params(name.as_str(), now - BACKDATE, end)?;
            let der = self.sign(params, ExtendedKeyUsagePurpose::ClientAuth, &csr.key)?.to_vec();
            Ok((Certificate::of_sensor(&der, self.id.clone())?, der))
        };
        issue().map_err(Refusal::internal)
    }

    /// Issues the server certificate of the sensor listener.
    pub(crate) fn issue_server(
        &self,
        hosts: &[String],
        key: &KeyPair,
        now: Timestamp,
        life: Duration,
    ) -> Result<CertificateDer<'static>> {
        let mut params = params("sigledger console", now - DAY, now + life)?;
        params.subject_alt_names = CertificateParams::new(hosts)?.subject_alt_names;
        self.sign(params, ExtendedKeyUsagePurpose::ServerAuth, key)
    }

    /// Signs a revocation list, and returns its DER.
    pub(crate) fn sign_crl<'a>(
        &self,
        revoked: impl Iterator<Item = &'a Revoked>,
        number: u64,
        now: Timestamp,
    ) -> Result<Vec<u8>> {
        let line = |Revoked { serial, at, reason }: &Revoked| {
            Ok(RevokedCertParams {
                serial_number: hex::decode(serial.to_string())?.into(),
                revocation_time: seconds(*at)?,
                reason_code: Some(*reason),
                invalidity_date: None,
            })
        };
        let list = CertificateRevocationListParams {
            this_update: seconds(now - BACKDATE)?,
            next_update: seconds(now + CRL_LIFE)?,
            crl_number: number.into(),
            issuing_distribution_point: None,
            revoked_certs: revoked.map(line).collect::<Result<_>>()?,
            key_identifier_method: KeyIdMethod::Sha256,
        };
        Ok(list.signed_by(&self.issuer)?.der().to_vec())
    }

    fn sign(
        &self,
        mut params: CertificateParams,
        purpose: ExtendedKeyUsagePurpose,
        key: &impl PublicKeyData,
    ) -> Result<CertificateDer<'static>> {
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![purpose];
        params.use_authority_key_identifier_extension = true;
        Ok(params.signed_by(key, &self.issuer)?.into())
    }
}

/// Returns a certificate from the ledger, with the receipts and proofs that its sensor needs to
/// check it. `seen` is the size of the newest checkpoint that the sensor has.
pub(crate) fn grant(view: &View, issued: &Issued, seen: u64) -> Answer<Grant> {
    let ca = view.state().fleet().ca(&issued.certificate.issuer);
    let ca = &ca.ok_or_else(|| Refusal::internal("a certificate has no CA"))?.root;
    Ok(Grant {
        certificate: pem_of(view, issued)?,
        certificate_ref: issued.certificate.fingerprint,
        expires_at: issued.certificate.not_after,
        receipt: view.receipt(issued.index)?,
        ca: pem_of(view, ca)?,
        ca_receipt: view.receipt(ca.index)?,
        genesis: view.receipt(0)?,
        policy_keys: cursors::key_receipts(view, 0)?,
        consistency: view.consistency(seen)?,
    })
}

fn params(name: &str, not_before: Timestamp, not_after: Timestamp) -> Result<CertificateParams> {
    let mut serial = host::random::<16>()?;
    // This keeps the serial number positive and free of a leading zero, which DER would drop.
    serial[0] = serial[0] & 0x7f | 0x40;
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    (params.not_before, params.not_after) = (seconds(not_before)?, seconds(not_after)?);
    Ok(params)
}

fn seconds(at: Timestamp) -> Result<OffsetDateTime> {
    Ok(OffsetDateTime::from_unix_timestamp((at.millis() / 1000).cast_signed())?)
}

/// Returns a certificate from the ledger, in PEM.
pub(crate) fn pem_of(view: &View, issued: &Issued) -> Answer<String> {
    let missing =
        || Refusal::internal(format!("the certificate of entry {} is missing", issued.index));
    Ok(pem("CERTIFICATE", &view.blob(issued.certificate.der)?.ok_or_else(missing)?))
}

pub(crate) fn pem(label: &str, der: &[u8]) -> String {
    let lines: String = der.chunks(48).map(|line| BASE64_STANDARD.encode(line) + "\n").collect();
    format!("-----BEGIN {label}-----\n{lines}-----END {label}-----\n")
}
