//! Keeps the person who requested a command from approving it, or releasing its output.

use serde::{Deserialize, Serialize};

use super::{Command, REQUESTER_DOES_NOT_APPROVE, Signed, Stage};
use crate::access::Authority;
use crate::fleet::open_claim;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, Name, State, Statement, Subject};

/// The most approvers that a refusal names.
const MAX_NAMED: usize = 4;

sensor_claim! {
    /// The claim with which a sensor reports whether people may approve their own commands on its
    /// host.
    SelfApprovalClaim = "approver.self_approval" {
        /// Whether the requester of a command may approve it, and release its output.
        pub allowed: bool,
    }
}

/// A sensor's host allowed people to approve the commands that they requested, or stopped that.
///
/// The sensor writes this entry. It is allowed only if the sensor signed it.
///
/// The entry sets whether the sensor allows self-approval, for every later decision, dispatch and
/// delivery.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SelfApprovalSet {
    /// The sensor's statement.
    pub statements: [Statement<SelfApprovalClaim>; 1],
}

impl Meaning for SelfApprovalSet {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        match self.statements[0].unverified().allowed {
            true => format!("Let people approve their own commands on {}", names.subject()),
            false => format!("Stopped people approving their own commands on {}", names.subject()),
        }
    }
}

impl Transition for SelfApprovalSet {
    fn authority(&self, _: &State) -> Authority {
        Authority::Sensor
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let claim = open_claim(&self.statements[0], &step.id, state)?;
        state.approvals.host_mut(&step.id).self_approval = claim.allowed;
        Ok(())
    }

    fn statements(&self) -> usize {
        1
    }
}

impl State {
    /// Whether this approver may not approve the command or release its output, because the key is
    /// or was a signing key of the command's requester.
    pub fn bars_approver(&self, command: &Command, approver: &Id) -> bool {
        let key = self.signing.key(approver);
        key.is_some_and(|key| command.is_requested_by(&key.operator))
            && !self.allows_self_approval(command)
    }

    /// Whether this operator may not approve the command or release its output as an operator,
    /// because they requested it.
    pub fn bars_operator(&self, command: &Command, operator: &Id) -> bool {
        self.signing.enabled().is_some()
            && command.is_requested_by(operator)
            && !self.allows_self_approval(command)
    }

    /// Returns the approvals, releases or signatures of a pre-approval that count for a command.
    /// They are neither barred nor void. The caller checks that their keys are pinned.
    pub fn counting_for(&self, command: &Command, signed: &[Signed]) -> Vec<Signed> {
        let mut signed = self.without_ended_keys(signed);
        signed.retain(|signed| !self.is_barred(command, signed));
        signed
    }

    fn is_barred(&self, command: &Command, signed: &Signed) -> bool {
        match &signed.approver {
            Some(approver) => self.bars_approver(command, approver),
            None => {
                command.own_decisions.contains(&signed.index) && !self.allows_self_approval(command)
            }
        }
    }

    /// Says whom the requester of a command can ask to decide on it, in words that follow "Ask".
    pub fn whom_to_ask(
        &self,
        command: &Command,
        name_of: &dyn Fn(&Subject) -> Option<Name>,
    ) -> String {
        let host = self.approvals.host(&command.manifest.sensor);
        let signed = match command.stage {
            Stage::Waiting => &command.approvals,
            _ => &command.releases,
        };
        let others = host.approvers.keys().filter(|id| !self.bars_approver(command, id));
        let others = Vec::from_iter(others.filter(|id| !self.signing.has_ended(id)));
        let has_signed = |id: &Id| signed.iter().any(|signed| signed.approver.as_ref() == Some(id));
        let name = |id: &Id| {
            let name = name_of(&Subject::new("approver", id));
            name.map_or_else(|| format!("the approver {id}"), |name| name.to_string())
        };
        let mut people = Vec::new();
        if others.len() >= host.quorum as usize {
            let mut left = others.into_iter().filter(|id| !has_signed(id));
            people.extend(left.by_ref().take(MAX_NAMED).map(name));
            people.extend(left.next().map(|_| "another of the host's approvers".to_owned()));
        }
        people.extend(host.operator_only.then(|| "another operator".to_owned()));
        match people.is_empty() {
            true => "the host's owner to pin another approver, or to run `sigledger-sensor \
                     self-approval on`"
                .to_owned(),
            false => people.join(" or "),
        }
    }

    /// Checks that the approval or release in this entry may be given, and adds it to those that
    /// `list` selects.
    pub(super) fn add_decision(
        &self,
        step: &Step<'_>,
        approver: Option<Id>,
        command: &mut Command,
        list: fn(&mut Command) -> &mut Vec<Signed>,
    ) -> Result<(), Violation> {
        if approver.is_none() && self.involves_requester(step, command) {
            command.own_decisions.push(step.index);
        }
        let before = list(command).clone();
        let signed = Signed { index: step.index, approver };
        if self.is_barred(command, &signed) {
            return Err(own_decision());
        }
        signed.approver.iter().try_for_each(|approver| self.check_not_ended(approver))?;
        // A decision that no longer counts does not keep another operator from deciding.
        let signed = Signed::first(step, signed.approver, &self.counting_for(command, &before))?;
        list(command).push(signed);
        Ok(())
    }

    /// Whether signing is on, and the command's requester is the entry's operator or has signed for
    /// the entry. An operator's decision need not be signed by the operator whom it names.
    fn involves_requester(&self, step: &Step<'_>, command: &Command) -> bool {
        let signers = self.signing.signers_of(step.index).iter();
        let signers = signers.filter_map(|signer| signer.operator.as_ref());
        let mut people = step.principal.iter().map(|actor| &actor.operator).chain(signers);
        self.signing.enabled().is_some() && people.any(|person| command.is_requested_by(person))
    }

    fn allows_self_approval(&self, command: &Command) -> bool {
        self.approvals.hosts.get(&command.manifest.sensor).is_some_and(|host| host.self_approval)
    }
}

impl Command {
    fn is_requested_by(&self, operator: &Id) -> bool {
        self.requested_by.as_ref().is_some_and(|maker| maker.operator == *operator)
    }
}

/// The violation of a decision by the command's own requester.
pub(super) fn own_decision() -> Violation {
    REQUESTER_DOES_NOT_APPROVE
        .broken("a decision by someone other than the requester", "the requester's own")
        .showing("someone else")
}
