//! What the sensor did with a command. This is the second of a command's three signed steps.

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::host::check_host;
use super::{Command, EXECUTION_MATCHES_DISPATCH, EXECUTION_NEEDS_DISPATCH, ExecutedClaim, Stage};
use crate::access::Authority;
use crate::fleet::open_claim;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{OrNone, STATEMENT_FITS_ENTRY, Violation};
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Actor, Id, Reason, State, Statement};

/// A sensor ran a command.
///
/// The claim's sensor writes this entry. It is allowed only if:
///
/// 1. The command exists, and its sensor signed the statement.
/// 2. `command` is the subject's id (`statement-fits-entry`).
/// 3. The manifest names the host, and the command is `dispatched` (`execution-needs-dispatch`).
/// 4. `manifest` is the manifest's digest, and `approval` is that of the dispatch
///    (`execution-matches-dispatch`).
///
/// Pins and expiry are not judged again, so that what happened can be recorded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandExecuted {
    /// The sensor's statement.
    pub statements: [Statement<ExecutedClaim>; 1],
}

impl Meaning for CommandExecuted {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let claim = self.statements[0].unverified();
        let outcome = match (claim.outcome, claim.exit_code) {
            (Outcome::Exited, Some(code)) => format!("with exit code {code}"),
            (Outcome::Signaled, _) => "until a signal ended it".into(),
            (Outcome::TimedOut, _) => "until it timed out".into(),
            _ => "with an unknown outcome".into(),
        };
        let warning = claim.against_policy.as_ref().map(|why| format!("({why})"));
        let warning = clause(", against its policy ", warning);
        format!("Ran {}, {outcome}{warning}", names.command_on(Some(&claim.sensor)))
    }
}

impl Transition for CommandExecuted {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(Actor::Sensor(self.statements[0].unverified().sensor.clone()))
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        let claim = open_claim(&self.statements[0], &command.manifest.sensor, state)?;
        check_dispatched(&command, &claim.command, state)?;
        EXECUTION_MATCHES_DISPATCH.same(command.digest, claim.manifest)?;
        let dispatched = command.dispatch.as_ref().map(|(_, basis)| basis);
        EXECUTION_MATCHES_DISPATCH.same(OrNone(dispatched), OrNone(Some(&claim.approval)))?;
        state.approvals.change(command, |command| {
            (command.stage, command.result) = (Stage::Executed, Some(claim.clone()))
        });
        Ok(())
    }

    fn statements(&self) -> usize {
        1
    }
}

sensor_claim! {
    /// The claim with which a sensor reports that it did not run a command, and never will.
    RefusedClaim = "command.refused" {
        /// The command's id.
        pub command: Id,
        /// The reason that the actor gave.
        pub reason: Reason,
    }
}

/// A sensor would not run a command that was dispatched to it, or could not start it.
///
/// The claim's sensor writes this entry. It is allowed only if:
///
/// 1. The command exists, and its sensor signed the statement.
/// 2. `command` is the subject's id (`statement-fits-entry`).
/// 3. The manifest names the host, and the command is `dispatched` (`execution-needs-dispatch`).
///
/// Pins and expiry are not judged again, so that what happened can be recorded.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandRefused {
    /// The sensor's statement.
    pub statements: [Statement<RefusedClaim>; 1],
}

impl Meaning for CommandRefused {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sensor = &self.statements[0].unverified().sensor;
        format!("Refused to run {}", names.command_on(Some(sensor)))
    }
}

impl Transition for CommandRefused {
    fn authority(&self, _: &State) -> Authority {
        Authority::Only(Actor::Sensor(self.statements[0].unverified().sensor.clone()))
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        let claim = open_claim(&self.statements[0], &command.manifest.sensor, state)?;
        check_dispatched(&command, &claim.command, state)?;
        state.approvals.change(command, |command| {
            (command.stage, command.reason) = (Stage::Refused, Some(claim.reason.clone()))
        });
        Ok(())
    }

    fn statements(&self) -> usize {
        1
    }
}

fn check_dispatched(command: &Command, claimed: &Id, state: &State) -> Result<(), Violation> {
    STATEMENT_FITS_ENTRY.same(&command.manifest.command, claimed)?;
    // A host that has taken over the record cannot know what the previous host ran.
    check_host(state, &command.manifest.sensor, command.manifest.identity.as_ref())?;
    command.check_stage(Stage::Dispatched, EXECUTION_NEEDS_DISPATCH)
}
