use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    Approvals, COMMAND_IS_WAITING, Command, DISPATCH_NEEDS_APPROVAL, NO_APPROVER, Stage, check_host,
};
use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Maybe, Violation, existing};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{FormatError, Id, State, Timestamp};

/// The approval on which a command runs, or its output leaves.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Basis {
    /// Whose approval.
    pub by: By,
    /// The indexes of all the entries that give it, in order.
    pub entries: Vec<u64>,
}

/// Whose approval: written `approvers`, `preapproval:<id>` or `operator`.
#[derive(Clone, PartialEq, Eq)]
pub enum By {
    /// A quorum of approvers, each of whom signed for this command.
    Approvers,
    /// A quorum of approvers, each of whom signed this pre-approval.
    Preapproval(Id),
    /// An operator, as the host allows.
    Operator,
}

/// The console handed an approved command to its sensor. This takes one of a pre-approval's runs.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandDispatched {
    /// The approval.
    pub approval: Basis,
}

impl Meaning for CommandDispatched {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!(
            "Sent the command {} to its sensor, on {}",
            names.subject(),
            self.approval.by.in_words()
        )
    }
}

impl Transition for CommandDispatched {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.known(&step.id)?;
        check_host(state, &command.manifest.sensor, command.manifest.identity.as_ref())?;
        let basis = state.approvals.basis(&command, self.approval.by.clone(), step.at)?;
        DISPATCH_NEEDS_APPROVAL.same(&basis, &self.approval)?;
        if let By::Preapproval(id) = &basis.by {
            Arc::make_mut(existing(
                state.approvals.preapprovals.get_mut(id),
                "preapproval",
                id,
            )?)
            .used += 1;
        }
        // Not left to the sensor's report, which a console could keep out of the ledger.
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

impl Approvals {
    /// The approval on which a command could be dispatched at `at`, if there is any.
    pub fn approval_of(&self, command: &Command, at: Timestamp) -> Option<Basis> {
        let host = self.host(&command.manifest.sensor);
        let standing = host.preapprovals.iter().cloned().map(By::Preapproval);
        let mut candidates = [By::Approvers].into_iter().chain(standing).chain([By::Operator]);
        (command.stage == Stage::Waiting && !command.has_expired(at))
            .then(|| candidates.find_map(|by| self.basis(command, by, at).ok()))?
    }

    fn basis(&self, command: &Command, by: By, at: Timestamp) -> Result<Basis, Violation> {
        command.check_stage(Stage::Waiting, COMMAND_IS_WAITING)?;
        command.check_not_expired(at)?;
        let host = self.host(&command.manifest.sensor);
        let entries = match &by {
            By::Approvers => host.quorum_of(&command.approvals),
            By::Operator => host.check_opted_in().map(|()| host.operator_of(&command.approvals))?,
            By::Preapproval(id) => {
                let grant = existing(self.preapproval(id), "preapproval", id)?;
                grant.check_usable(id, &self.host(&grant.terms.sensor), at)?;
                grant.terms.check_covers(&command.manifest)?;
                host.quorum_of(&grant.signers)
            }
        };
        let too_few = || {
            let quorum = Maybe((by != By::Operator).then_some(host.quorum));
            DISPATCH_NEEDS_APPROVAL
                .broken(format!("approval by {by} (quorum: {quorum})"), "too little of it")
        };
        Ok(Basis { entries: entries.ok_or_else(too_few)?, by })
    }
}

impl By {
    /// Names the source of the approval in a sentence.
    pub(super) fn in_words(&self) -> String {
        match self {
            Self::Approvers => "its approvers' signatures".to_owned(),
            Self::Preapproval(id) => format!("the pre-approval {id}"),
            Self::Operator => "an operator's word".to_owned(),
        }
    }
}

impl fmt::Display for Basis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} in entries {:?}", self.by, self.entries)
    }
}

impl fmt::Display for By {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Approvers => f.write_str("approvers"),
            Self::Preapproval(id) => write!(f, "preapproval:{id}"),
            Self::Operator => f.write_str("operator"),
        }
    }
}

impl std::str::FromStr for By {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        match (text, text.strip_prefix("preapproval:")) {
            ("approvers", _) => Ok(Self::Approvers),
            ("operator", _) => Ok(Self::Operator),
            (_, Some(id)) => id.parse().map(Self::Preapproval),
            _ => Err(FormatError::expected(
                "approval",
                "approvers, preapproval:<id> or operator",
                text,
            )),
        }
    }
}

written_as_text!(By);
