//! Granting and revoking pre-approvals.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::host::check_host;
use super::{PREAPPROVAL_TERMS, Preapproval, Signed, Terms};
use crate::access::Authority;
use crate::fleet::{SensorClaim, open_claim};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Violation, existing};
use crate::text::counted;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Claim, Id, Reason, State, Statement, Timestamp};

/// The claim with which an approver approves, in advance, all commands within these terms.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GrantClaim {
    /// The terms.
    pub terms: Terms,
    /// The time of signing, by the approver's clock.
    pub at: Timestamp,
    /// The id of the approver's key.
    pub approver: Id,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Claim for GrantClaim {
    const KIND: &'static str = "preapproval.grant";
}

/// An approver signed a pre-approval. Each key of the quorum needs its own entry.
///
/// The statement's approver writes this entry. It is allowed only if:
///
/// 1. The statement opens, and `approver` is the id of its key (`statement-signer`).
/// 2. The subject's id is that of the terms (`statement-fits-entry`).
/// 3. The terms' sensor has the key pinned (`approver-is-pinned`), the entry is not void
///    (`signing-key-is-live`), and the terms name the host.
/// 4. The program and the names in `patterns` fit the template, each pattern is well formed, and
///    `runs` is not 0 (`preapproval-terms`).
/// 5. Any earlier grant with this id has equal terms (`statement-fits-entry`).
/// 6. The pre-approval is live (`preapproval-is-live`), and this key has not signed it before
///    (`approver-counts-once`).
///
/// The entry is added to the pre-approval's signatures. The first such entry creates the
/// pre-approval.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreapprovalGranted {
    /// The approver's statement.
    pub statements: [Statement<GrantClaim>; 1],
}

impl PreapprovalGranted {
    /// Returns the terms, if the statement's key signed them. The caller checks that the key is
    /// pinned.
    pub fn open(&self, origin: &str) -> Result<&Terms, Violation> {
        let claim = self.statements[0].open(origin)?;
        STATEMENT_SIGNER
            .same(&claim.approver, &self.statements[0].key().id())
            .map(|()| &claim.terms)
    }
}

impl Meaning for PreapprovalGranted {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let terms = &self.statements[0].unverified().terms;
        let (runs, template) = (counted(terms.runs.into(), "run"), &terms.template.name);
        let (sensor, until) = (names.of("sensor", &terms.sensor), terms.expires_at);
        format!("Pre-approved {runs} of the template {template} on {sensor} until {until}")
    }
}

impl Transition for PreapprovalGranted {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(Actor::Approver(self.statements[0].key().id()))
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (terms, key) = (self.open(&state.origin)?, self.statements[0].key());
        STATEMENT_FITS_ENTRY.same(&step.id, &terms.id())?;
        let host = state.approvals.host(&terms.sensor);
        host.check_pinned(key)?;
        state.check_not_ended(&key.id())?;
        check_host(state, &terms.sensor, terms.identity.as_ref())?;
        state.approvals.check_template(
            PREAPPROVAL_TERMS,
            &terms.template,
            &terms.program,
            terms.patterns.keys(),
        )?;
        terms.check_patterns()?;
        if terms.runs == 0 {
            return Err(PREAPPROVAL_TERMS.broken("one run or more", 0));
        }
        state.approvals.host_mut(&terms.sensor).preapprovals.insert(step.id.clone());
        let new = || {
            Arc::new(Preapproval {
                terms: terms.clone(),
                signers: Vec::new(),
                used: 0,
                lapsed: false,
            })
        };
        let grant =
            Arc::make_mut(state.approvals.preapprovals.entry(step.id.clone()).or_insert_with(new));
        // An id is only 64 bits of a digest, so different terms could have the same id.
        if grant.terms != *terms {
            return Err(STATEMENT_FITS_ENTRY
                .broken("the terms that this id was first signed with", "others"));
        }
        grant.check_live(&step.id, &host, step.at)?;
        grant.signers.push(Signed::first(step, Some(key.id()), &grant.signers)?);
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        let terms = &self.statements[0].unverified().terms;
        vec![format!("sensor:{}", terms.sensor), format!("template:{}", terms.template.name)]
    }

    fn statements(&self) -> usize {
        1
    }
}

/// The claim with which a pinned approver, or the sensor on behalf of its host, revokes a
/// pre-approval.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RevocationClaim {
    /// The pre-approval's id.
    pub preapproval: Id,
    /// The id of the sensor that the pre-approval is for.
    pub sensor: Id,
    /// The claim's number, if the sensor signs it. An approver's claim has no number.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seq: Option<u64>,
    /// The time of signing, by the signer's clock.
    pub at: Timestamp,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Claim for RevocationClaim {
    const KIND: &'static str = "preapproval.revocation";
}

impl SensorClaim for RevocationClaim {
    fn numbered(&self) -> (&Id, u64) {
        (&self.sensor, self.seq.unwrap_or(0))
    }
}

/// A pre-approval was revoked. This does not affect commands that have already run under it.
///
/// The claim's sensor writes this entry if the claim has a `seq`, and otherwise the statement's
/// approver does. It is allowed only if:
///
/// 1. The statement opens, and its `preapproval` is the subject's id (`statement-fits-entry`).
/// 2. With a `seq`, the claim's sensor signed it. The pre-approval then need not exist or be live.
/// 3. Without a `seq`, the claim's sensor has pinned the approver (`approver-is-pinned`). The
///    pre-approval then exists, is for that sensor (`statement-fits-entry`) and is live
///    (`preapproval-is-live`).
///
/// The entry revokes the id for good, for the claim's sensor only.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PreapprovalRevoked {
    /// The approver's statement, or the sensor's.
    pub statements: [Statement<RevocationClaim>; 1],
}

impl Meaning for PreapprovalRevoked {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Deactivate;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sensor = names.of("sensor", &self.statements[0].unverified().sensor);
        format!("Revoked the pre-approval {} on {sensor}", names.subject())
    }
}

impl Transition for PreapprovalRevoked {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(match self.statements[0].unverified() {
            RevocationClaim { seq: Some(_), sensor, .. } => Actor::Sensor(sensor.clone()),
            _ => Actor::Approver(self.statements[0].key().id()),
        })
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let [statement] = &self.statements;
        let claim = statement.open(&state.origin)?;
        STATEMENT_FITS_ENTRY.same(&step.id, &claim.preapproval)?;
        if claim.seq.is_some() {
            // A host cannot know what the console has logged, so it may revoke any id. The
            // revocation applies to that host only.
            open_claim(statement, &claim.sensor, state)?;
        } else {
            let host = state.approvals.host(&claim.sensor);
            host.check_pinned(statement.key())?;
            let grant = existing(state.approvals.preapproval(&step.id), "preapproval", &step.id)?;
            STATEMENT_FITS_ENTRY.same(&grant.terms.sensor, &claim.sensor)?;
            grant.check_live(&step.id, &host, step.at)?;
        }
        state
            .approvals
            .host_mut(&claim.sensor)
            .revoked
            .entry(step.id.clone())
            .or_insert(step.index);
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        vec![format!("sensor:{}", self.statements[0].unverified().sensor)]
    }

    fn statements(&self) -> usize {
        1
    }
}
