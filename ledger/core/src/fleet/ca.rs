//! The life of a certificate authority (CA), and the checks on each certificate that it issues.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    ACTIVE_CA_STAYS, CA_ACTIVATED_ONCE, CA_NOT_RETIRED, CERTIFICATE_IS_NEW, CERTIFICATE_ISSUER,
    CERTIFICATE_KEY, CERTIFICATE_VALIDITY, Ca, Certificate, Fleet, Issued,
};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{ID_FROM_FINGERPRINT, OrNone, Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Digest, Id, Reason, State};

/// An admin created a CA. It issues no certificates until it is activated.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The subject is new.
/// 2. The subject's id is the first 16 hex digits of `fingerprint` (`id-from-fingerprint`), and
///    `issuer` is that id (`certificate-issuer`).
/// 3. The certificate is valid now, and its key is new.
///
/// The entry adds the CA.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CaCreated {
    /// The CA's self-signed certificate.
    pub certificate: Certificate,
}

impl Meaning for CaCreated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Created the CA {}, valid until {}", names.subject(), self.certificate.not_after)
    }
}

impl Transition for CaCreated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        ID_FROM_FINGERPRINT.same(&Id::from(self.certificate.fingerprint), &step.id)?;
        CERTIFICATE_ISSUER.same(&step.id, &self.certificate.issuer)?;
        self.certificate.check_valid_at(step.at)?;
        let root = self.certificate.log(step, &mut state.fleet)?;
        let ca = Ca { root, activated: None, retired: None };
        state.fleet.cas.insert(step.id.clone(), Arc::new(ca));
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.certificate.der]
    }

    fn content(&self) -> Content {
        Content::Certificate
    }

    fn mentions(&self) -> Vec<String> {
        self.certificate.mentions()
    }

    fn check_blob(&self, _: BlobRef, der: &[u8]) -> Result<(), Violation> {
        self.certificate.check_against(Certificate::of_ca(der))
    }
}

/// An admin made a CA the one that issues certificates.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The CA exists, and is not retired (`ca-not-retired`).
/// 2. Its certificate is valid now.
/// 3. It is not the active CA (`ca-activated-once`).
///
/// The CA replaces any other active CA, whose certificates stay valid.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CaActivated {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for CaActivated {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Activate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Made {} the CA that issues certificates", names.subject())
    }
}

impl Transition for CaActivated {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let ca = state.fleet.unretired_mut(&step.id)?;
        ca.root.certificate.check_valid_at(step.at)?;
        ca.activated = Some(step.index);
        if state.fleet.active_ca.replace(step.id.clone()).as_ref() == Some(&step.id) {
            return Err(CA_ACTIVATED_ONCE.broken("a CA that is not active", "the active one"));
        }
        Ok(())
    }
}

/// An admin retired a CA. The certificates that it issued stop working.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. The CA exists, and is not retired (`ca-not-retired`).
/// 2. It is not the active CA (`active-ca-stays`).
///
/// The CA is retired for good.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct CaRetired {
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for CaRetired {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Retired the CA {}", names.subject())
    }
}

impl Transition for CaRetired {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        state.fleet.unretired_mut(&step.id)?.retired = Some(step.index);
        if state.fleet.active_ca.as_ref() == Some(&step.id) {
            return Err(ACTIVE_CA_STAYS.broken("a CA that another has replaced", "the active one"));
        }
        Ok(())
    }
}

impl Fleet {
    pub(super) fn unretired_mut(&mut self, id: &Id) -> Result<&mut Ca, Violation> {
        let ca = existing(self.cas.get_mut(id), "ca", id)?;
        if let Some(index) = ca.retired {
            let found = format!("one that entry {index} retired");
            return Err(CA_NOT_RETIRED.broken("a CA that is not retired", found));
        }
        Ok(Arc::make_mut(ca))
    }
}

impl Certificate {
    /// Checks a new certificate for the sensor that is the entry's subject, and records who holds
    /// it.
    pub(super) fn issue(
        &self,
        claimed_key: Digest,
        step: &Step<'_>,
        state: &mut State,
    ) -> Result<Issued, Violation> {
        let ca = state.fleet.active_ca();
        CERTIFICATE_ISSUER.same(OrNone(ca.map(|(id, _)| id)), OrNone(Some(&self.issuer)))?;
        CERTIFICATE_KEY.same(claimed_key, self.key)?;
        self.check_valid_at(step.at)?;
        let by_setting = step.at + state.settings.certificate_life();
        let latest = ca.map_or(by_setting, |(_, ca)| by_setting.min(ca.root.certificate.not_after));
        if self.not_after > latest {
            return Err(CERTIFICATE_VALIDITY.broken(format!("an end by {latest}"), self.not_after));
        }
        if let Some(holder) = state.fleet.holders.insert(self.fingerprint, step.id.clone()) {
            let found = format!("one that sensor:{holder} holds");
            return Err(CERTIFICATE_IS_NEW.broken("a new certificate", found));
        }
        self.log(step, &mut state.fleet)
    }

    /// Records that the certificate's key is in use.
    pub(super) fn log(&self, step: &Step<'_>, fleet: &mut Fleet) -> Result<Issued, Violation> {
        if fleet.certified.insert(self.key).is_some() {
            return Err(CERTIFICATE_IS_NEW.broken("a key with no certificate", self.key));
        }
        Ok(Issued { certificate: self.clone(), index: step.index, at: step.at })
    }

    /// Forgets a certificate that has been replaced, so that renewals do not grow the state.
    pub(super) fn retire(&self, fleet: &mut Fleet) {
        fleet.holders.remove(&self.fingerprint);
        fleet.certified.remove(&self.key);
    }
}
