//! Sending an approved command to its sensor.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::host::check_host;
use super::requester::own_decision;
use super::{Basis, By, COMMAND_IS_WAITING, Command, DISPATCH_NEEDS_APPROVAL, NO_APPROVER, Stage};
use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Violation, existing};
use crate::text::counted;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{State, Timestamp};

/// The console sent an approved command to its sensor. If a pre-approval covers it, this uses one
/// of its runs.
///
/// The console writes this entry. It is allowed only if:
///
/// 1. The command exists, and its manifest names the host.
/// 2. The command is `waiting` (`command-is-waiting`), and has not expired (`command-not-expired`).
/// 3. If the approval is by `operator`, the sensor has opted in (`operator-needs-opt-in`).
/// 4. If it is by a pre-approval, that exists and is live (`preapproval-is-live`), and has a run
///    left (`preapproval-has-runs`). Its terms have the manifest's `sensor`, `identity`, `template`
///    and `program` and exactly its variables, and each value matches its pattern
///    (`preapproval-covers-command`).
/// 5. `approval` is the basis that this `by` gives, from the pre-approval's signatures or else the
///    command's approvals (`dispatch-needs-approval`). If there is such a basis only with barred
///    entries, the rule is `requester-does-not-approve`.
///
/// A dispatch by `operator` gives the warning `no-approver`. A refusal by the sensor does not give
/// back the run of a pre-approval.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandDispatched {
    /// The approval that allows the command to run.
    pub approval: Basis,
}

impl Meaning for CommandDispatched {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let sensor = names.state.and_then(|state| state.sensor_for(names.subject));
        let sensor = sensor.map_or("its sensor".into(), |sensor| names.of("sensor", sensor));
        format!("Sent {} to {sensor}, on {}", names.command_on(None), self.approval.by.in_words())
    }
}

impl Transition for CommandDispatched {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        check_host(state, &command.manifest.sensor, command.manifest.identity.as_ref())?;
        let basis = state.basis(&command, self.approval.by.clone(), step.at)?;
        DISPATCH_NEEDS_APPROVAL.same(&basis, &self.approval)?;
        if let By::Preapproval(id) = &basis.by {
            Arc::make_mut(existing(
                state.approvals.preapprovals.get_mut(id),
                "preapproval",
                id,
            )?)
            .used += 1;
        }
        // Warn here and not at the sensor's report, which a console could keep out of the ledger.
        if basis.by == By::Operator {
            let detail = format!("command:{} was sent to run on an operator's word alone", step.id);
            state.warn(NO_APPROVER, detail);
        }
        state.approvals.change(command, |command| {
            (command.stage, command.dispatch) = (Stage::Dispatched, Some((step.index, basis)));
        });
        Ok(())
    }

    fn mentions(&self) -> Vec<String> {
        matches!(self.approval.by, By::Preapproval(_))
            .then(|| self.approval.by.to_string())
            .into_iter()
            .collect()
    }
}

impl State {
    /// The approval on which a command could be dispatched at `at`, if there is any.
    pub fn approval_of(&self, command: &Command, at: Timestamp) -> Option<Basis> {
        let host = self.approvals.host(&command.manifest.sensor);
        let preapprovals = host.preapprovals.iter().cloned().map(By::Preapproval);
        let mut candidates = [By::Approvers].into_iter().chain(preapprovals).chain([By::Operator]);
        (command.stage == Stage::Waiting && !command.has_expired(at))
            .then(|| candidates.find_map(|by| self.basis(command, by, at).ok()))?
    }

    fn basis(&self, command: &Command, by: By, at: Timestamp) -> Result<Basis, Violation> {
        command.check_stage(Stage::Waiting, COMMAND_IS_WAITING)?;
        command.check_not_expired(at)?;
        let host = self.approvals.host(&command.manifest.sensor);
        let quorum = |all| {
            let signed = &self.counting_for(command, all);
            host.quorum_of(signed).ok_or_else(|| {
                if host.quorum_of(&self.without_ended_keys(all)).is_some() {
                    return own_decision();
                }
                let expected = counted(host.quorum.into(), "approval") + " by pinned approvers";
                DISPATCH_NEEDS_APPROVAL.broken(expected, host.pinned_approvals(signed).len())
            })
        };
        let entries = match &by {
            By::Approvers => quorum(&command.approvals)?,
            By::Operator => {
                host.check_opted_in()?;
                let missing = || DISPATCH_NEEDS_APPROVAL.broken("an operator's approval", "none");
                host.operator_of(&self.without_ended_keys(&command.approvals))
                    .ok_or_else(missing)?;
                let counted = self.counting_for(command, &command.approvals);
                host.operator_of(&counted).ok_or_else(own_decision)?
            }
            By::Preapproval(id) => {
                let grant = existing(self.approvals.preapproval(id), "preapproval", id)?;
                grant.check_usable(id, &self.approvals.host(&grant.terms.sensor), at)?;
                grant.terms.check_covers(&command.manifest)?;
                quorum(&grant.signers)?
            }
        };
        Ok(Basis { entries, by })
    }
}
