//! Approving or rejecting a command. This is the first of a command's three signed steps.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{COMMAND_IS_WAITING, DECISION_NAMES_MANIFEST, Manifest, Stage};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{STATEMENT_FITS_ENTRY, STATEMENT_SIGNER, Violation};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Claim, Digest, Id, PublicKey, Reason, State, Statement, Timestamp};

/// An approver's answer, about a command or about its output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = ApproverDecision))]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    /// The approver allows it.
    Approve,
    /// The approver refuses it.
    Reject,
}

/// The claim with which an approver allows or refuses one command, exactly as its manifest
/// describes it, on one sensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct DecisionClaim {
    /// The command's id.
    pub command: Id,
    /// The sensor's id.
    pub sensor: Id,
    /// The approver's decision.
    pub decision: Decision,
    /// The time of signing, by the approver's clock.
    pub at: Timestamp,
    /// The id of the approver's key.
    pub approver: Id,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
    /// The manifest's digest.
    pub manifest: Digest,
}

impl Claim for DecisionClaim {
    const KIND: &'static str = "command.decision";
}

impl Statement<DecisionClaim> {
    /// Returns the claim, if its key signed this decision about exactly this manifest. The caller
    /// checks that the key is pinned.
    pub fn decides(
        &self,
        decision: Decision,
        manifest: &Manifest,
        origin: &str,
    ) -> Result<&DecisionClaim, Violation> {
        let claim = self.open(origin)?;
        let said = (&claim.approver, &claim.command, &claim.sensor, claim.decision);
        check_answer(said, self.key(), decision, manifest)?;
        DECISION_NAMES_MANIFEST.same(manifest.digest(origin), claim.manifest).map(|()| claim)
    }
}

/// Checks what a decision and a release have in common: that the claim names its own signer, this
/// command, its sensor, and this answer.
pub(super) fn check_answer(
    (approver, command, sensor, answer): (&Id, &Id, &Id, Decision),
    signer: PublicKey,
    decision: Decision,
    manifest: &Manifest,
) -> Result<(), Violation> {
    STATEMENT_SIGNER.same(approver, &signer.id())?;
    STATEMENT_FITS_ENTRY.same(&manifest.command, command)?;
    STATEMENT_FITS_ENTRY.same(&manifest.sensor, sensor)?;
    STATEMENT_FITS_ENTRY.same(decision, answer)
}

/// Declares an event that an approver signs, or that an operator writes with no statement.
macro_rules! decided {
    ($(#[$doc:meta])* $name:ident, $claim:ty, $authority:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default, Serialize, Deserialize)]
        pub struct $name {
            /// The approver's statement. Without one, the actor is an operator.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub statements: Option<[Statement<$claim>; 1]>,
            /// The operator's reason. It is ignored if there is a statement, whose claim holds the
            /// approver's reason.
            #[serde(skip_serializing_if = "Option::is_none")]
            pub reason: Option<Reason>,
        }

        impl Transition for $name {
            fn authority(&self, _: &State) -> Authority {
                match &self.statements {
                    Some([statement]) => Authority::Only($crate::Actor::Approver(statement.key().id())),
                    None => Authority::$authority(Role::Operator),
                }
            }

            fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
                self.decide(self.statements.as_ref().map(|[statement]| statement), step, state)
            }

            fn statements(&self) -> usize {
                self.statements.iter().len()
            }
        }
    };
}
pub(super) use decided;

decided! {
    /// An approver approved a command. Each key of the quorum needs its own entry.
    ///
    /// The statement's approver writes this entry. Without a statement, it requires the `operator`
    /// role. It is allowed only if:
    ///
    /// 1. The command exists.
    /// 2. The statement decides `approve`, or there is none and the sensor has opted in
    ///    (`operator-needs-opt-in`).
    /// 3. The command is `waiting` (`command-is-waiting`), and has not expired
    ///    (`command-not-expired`).
    /// 4. The entry is not barred (`requester-does-not-approve`) or void (`signing-key-is-live`).
    /// 5. This key has not approved it before (`approver-counts-once`).
    ///
    /// The entry is added to the command's approvals.
    CommandApproved, DecisionClaim, Role
}

impl Meaning for CommandApproved {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Approved {}", command_in(&self.statements, names))
    }
}

impl CommandApproved {
    fn decide(
        &self,
        by: Option<&Statement<DecisionClaim>>,
        step: &Step<'_>,
        state: &mut State,
    ) -> Result<(), Violation> {
        let mut command = state.approvals.existing_command(&step.id)?;
        let host = state.approvals.host(&command.manifest.sensor);
        match by {
            Some(by) => by
                .decides(Decision::Approve, &command.manifest, &state.origin)
                .and_then(|_| host.check_pinned(by.key()))?,
            None => host.check_opted_in()?,
        }
        command.check_stage(Stage::Waiting, COMMAND_IS_WAITING)?;
        command.check_not_expired(step.at)?;
        let (approver, record) = (by.map(|by| by.key().id()), Arc::make_mut(&mut command));
        state.add_decision(step, approver, record, |command| &mut command.approvals)?;
        let operator = state.access.maker(step);
        state.approvals.change(command, |command| {
            command.approved_by = operator.or(command.approved_by.take());
        });
        Ok(())
    }
}

decided! {
    /// An approver rejected a command, or an operator cancelled it. This is final.
    ///
    /// The statement's approver writes this entry. Without a statement, it requires the `operator`
    /// role. It is allowed only if:
    ///
    /// 1. The command exists.
    /// 2. Any statement decides `reject`.
    /// 3. The command is `waiting` (`command-is-waiting`), though it may have expired.
    ///
    /// The entry ends the command, whatever approvals it has.
    ///
    /// The console can also write it about a subject that `access.withdrawn` has listed.
    CommandRejected, DecisionClaim, Withdrawal
}

impl Meaning for CommandRejected {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Rejected {}", command_in(&self.statements, names))
    }
}

impl CommandRejected {
    fn decide(
        &self,
        by: Option<&Statement<DecisionClaim>>,
        step: &Step<'_>,
        state: &mut State,
    ) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        let mut reason = &self.reason;
        if let Some(by) = by {
            reason = &by.decides(Decision::Reject, &command.manifest, &state.origin)?.reason;
            state.approvals.host(&command.manifest.sensor).check_pinned(by.key())?;
        }
        command.check_stage(Stage::Waiting, COMMAND_IS_WAITING)?;
        state.approvals.change(command, |command| {
            (command.stage, command.reason) = (Stage::Rejected, reason.clone())
        });
        Ok(())
    }
}

impl fmt::Display for Decision {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if *self == Self::Approve { "approve" } else { "reject" })
    }
}

/// The part of a sentence that names the sensor in an approver's statement, if there is a
/// statement.
fn command_in(statements: &Option<[Statement<DecisionClaim>; 1]>, names: &Names<'_>) -> String {
    let sensor = statements.as_ref().map(|[statement]| &statement.unverified().sensor);
    sensor.map_or_else(|| names.command(), |sensor| names.command_on(Some(sensor)))
}
