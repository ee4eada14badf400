//! Releasing or withholding a command's output. This is the last of a command's three signed steps.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::decision::{check_answer, decided};
use super::host::check_host;
use super::{
    BLOB_MATCHES_DIGEST, Basis, By, Command, DELIVERY_NEEDS_RELEASE, Decision, Digests, Level,
    Manifest, NO_APPROVER, OUTPUT_IS_HELD, OutputDelivered, RELEASE_NAMES_OUTPUT, Stage,
};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Claim, Digest, Id, Reason, State, Statement, Timestamp};

/// The length of the random salt that comes before a stream's bytes, in its digest and in its blob.
pub const SALT_BYTES: usize = 32;

/// The claim with which an approver allows or forbids one command's output to leave its sensor.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReleaseClaim {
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
    /// The digests that the sensor signed.
    pub output: Digests,
}

impl Claim for ReleaseClaim {
    const KIND: &'static str = "output.decision";
}

impl Statement<ReleaseClaim> {
    /// Returns the claim, if its key signed this decision about exactly this output of the command.
    /// The caller checks that the key is pinned.
    pub fn decides(
        &self,
        decision: Decision,
        manifest: &Manifest,
        output: Digests,
        origin: &str,
    ) -> Result<&ReleaseClaim, Violation> {
        let claim = self.open(origin)?;
        let said = (&claim.approver, &claim.command, &claim.sensor, claim.decision);
        check_answer(said, self.key(), decision, manifest)?;
        RELEASE_NAMES_OUTPUT.same(output, claim.output).map(|()| claim)
    }
}

decided! {
    /// An approver released a command's output. Each key of the quorum needs its own entry.
    ///
    /// The statement's approver writes this entry. Without a statement, it requires the `operator`
    /// role. It is allowed only if:
    ///
    /// 1. The command exists, and its output is held (`output-is-held`).
    /// 2. The statement decides `approve`, or there is none and the sensor has opted in
    ///    (`operator-needs-opt-in`).
    /// 3. The entry is not barred (`requester-does-not-approve`) or void (`signing-key-is-live`).
    /// 4. This key has not released the output before (`approver-counts-once`).
    ///
    /// The entry is added to the command's releases.
    OutputReleased, ReleaseClaim, Role
}

impl Meaning for OutputReleased {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Released the output of {}", names.command())
    }
}

impl OutputReleased {
    fn decide(
        &self,
        by: Option<&Statement<ReleaseClaim>>,
        step: &Step<'_>,
        state: &mut State,
    ) -> Result<(), Violation> {
        let mut command = state.approvals.existing_command(&step.id)?;
        let (output, host) =
            (held_output(&command)?, state.approvals.host(&command.manifest.sensor));
        match by {
            Some(by) => by
                .decides(Decision::Approve, &command.manifest, output, &state.origin)
                .and_then(|_| host.check_pinned(by.key()))?,
            None => host.check_opted_in()?,
        }
        let (approver, record) = (by.map(|by| by.key().id()), Arc::make_mut(&mut command));
        state.add_decision(step, approver, record, |command| &mut command.releases)?;
        let operator = state.access.maker(step);
        state.approvals.change(command, |command| {
            command.released_by = operator.or(command.released_by.take());
        });
        Ok(())
    }
}

decided! {
    /// An approver refused to release a command's output, or an operator gave it up. This is final.
    ///
    /// The statement's approver writes this entry. Without a statement, it requires the `operator`
    /// role. It is allowed only if:
    ///
    /// 1. The command exists, and its output is held (`output-is-held`).
    /// 2. Any statement decides `reject`.
    ///
    /// The entry ends the command, whatever releases it has.
    ///
    /// The console can also write it about a subject that `access.withdrawn` has listed.
    OutputWithheld, ReleaseClaim, Withdrawal
}

impl Meaning for OutputWithheld {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Withheld the output of {}", names.command())
    }
}

impl OutputWithheld {
    fn decide(
        &self,
        by: Option<&Statement<ReleaseClaim>>,
        step: &Step<'_>,
        state: &mut State,
    ) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        let (output, mut reason) = (held_output(&command)?, &self.reason);
        if let Some(by) = by {
            reason =
                &by.decides(Decision::Reject, &command.manifest, output, &state.origin)?.reason;
            state.approvals.host(&command.manifest.sensor).check_pinned(by.key())?;
        }
        state.approvals.change(command, |command| {
            (command.stage, command.reason) = (Stage::Withheld, reason.clone())
        });
        Ok(())
    }
}

impl Meaning for OutputDelivered {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Read;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let release = self.release.by.in_words();
        format!("Delivered the output of {}, on {release}", names.command())
    }
}

impl Transition for OutputDelivered {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        RELEASE_NAMES_OUTPUT.same(held_output(&command)?, self.output)?;
        check_host(state, &command.manifest.sensor, command.manifest.identity.as_ref())?;
        let release = state.release_of(&command, step.at);
        let release = release.ok_or_else(|| {
            DELIVERY_NEEDS_RELEASE.broken("a release", "none, or too few for the quorum")
        })?;
        DELIVERY_NEEDS_RELEASE.same(&release, &self.release)?;
        if release.by == By::Operator {
            state.warn(
                NO_APPROVER,
                format!("the output of command:{} left on an operator's word alone", step.id),
            );
        }
        state.approvals.change(command, |command| {
            (command.stage, command.delivered) = (Stage::Delivered, Some(self.clone()))
        });
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.stdout, self.stderr]
    }

    fn content(&self) -> Content {
        Content::Output
    }

    fn blob_reader(&self) -> Role {
        Role::Operator
    }

    fn check_blob(&self, address: BlobRef, bytes: &[u8]) -> Result<(), Violation> {
        let streams = [(self.stdout, self.output.stdout), (self.stderr, self.output.stderr)];
        let mut here = streams.into_iter().filter(|(blob, _)| *blob == address);
        here.try_for_each(|(_, digest)| BLOB_MATCHES_DIGEST.same(digest, Digest::of(bytes)))
    }
}

impl State {
    /// The release that allows a command's output to be delivered at `at`, if there is one. A
    /// release by approvers is preferred, then a pre-approval, and then an operator's release.
    pub fn release_of(&self, command: &Command, at: Timestamp) -> Option<Basis> {
        (command.stage == Stage::Executed && command.output().is_some() && !command.lapsed)
            .then_some(())?;
        let host = self.approvals.host(&command.manifest.sensor);
        let releases = self.counting_for(command, &command.releases);
        let basis = |by, entries: Option<_>| Some(Basis { by, entries: entries? });
        let preapproval = || {
            let (_, Basis { by: By::Preapproval(id), .. }) = command.dispatch.as_ref()? else {
                return None;
            };
            let grant = self.approvals.preapproval(id);
            let grant = grant.filter(|grant| grant.terms.level == Level::Output)?;
            grant.check_live(id, &host, at).ok()?;
            basis(
                By::Preapproval(id.clone()),
                host.quorum_of(&self.counting_for(command, &grant.signers)),
            )
        };
        basis(By::Approvers, host.quorum_of(&releases))
            .or_else(preapproval)
            .or_else(|| basis(By::Operator, host.operator_of(&releases)))
    }
}

fn held_output(command: &Command) -> Result<Digests, Violation> {
    command.check_stage(Stage::Executed, OUTPUT_IS_HELD)?;
    // The approvers of a new host may not release output that the previous host holds.
    if command.lapsed {
        return Err(OUTPUT_IS_HELD
            .broken("output on the sensor", "output on its earlier host")
            .showing("it stayed on the sensor's earlier host"));
    }
    command.output().copied().ok_or_else(|| {
        OUTPUT_IS_HELD
            .broken("a command with output", "one with none")
            .showing("the sensor kept none")
    })
}
