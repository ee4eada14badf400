//! The reason for a decision whose own entry has no field for one.

use serde::{Deserialize, Serialize};

use super::{
    ApiKeyCreated, Authority, OperatorCreated, OperatorInvited, OperatorRoleChanged, Role,
};
use crate::approval::CodeKeyActivated;
use crate::fleet::{SensorLabeled, TokenCreated};
use crate::ledger::SettingsChanged;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::policy::PolicyKeyPinned;
use crate::rules::{SUBJECT_EXISTS, SUBJECT_FITS_TYPE, Violation};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{EventType, Id, Reason, State, Subject};

/// The kinds of subject that a reason may be about.
const KINDS: [&str; 7] =
    ["operator", "api_key", "token", "sensor", "policy_key", "code_key", "ledger"];

/// Someone said why they had just made a decision whose own type has no `reason`, such as
/// `operator.created`. A console puts both entries in one commit, but no rule checks that.
///
/// This entry requires the `viewer` role, since an admin may just have lowered their own. It is
/// allowed only if:
///
/// 1. `of` is the entry's subject, and its kind is `operator`, `api_key`, `token`, `sensor`,
///    `policy_key`, `code_key` or `ledger` (both `subject-fits-type`).
/// 2. `of` exists.
///
/// The entry changes nothing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReasonGiven {
    /// The subject of the decision.
    pub of: Subject,
    /// The type of the decision's entry.
    pub decision: Id,
    /// The reason that the actor gave.
    pub reason: Reason,
}

impl Meaning for ReasonGiven {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    // This event grants nothing, and must not hold up a demotion that it accompanies.
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let name = || names.subject();
        let decision = match (self.decision.as_str(), self.of.kind()) {
            (OperatorCreated::NAME, "operator") => format!("adding {}", name()),
            (OperatorInvited::NAME, "operator") => format!("inviting {}", name()),
            (OperatorRoleChanged::NAME, "operator") => format!("changing the role of {}", name()),
            (ApiKeyCreated::NAME, "api_key") => format!("creating the API key {}", name()),
            (TokenCreated::NAME, "token") => format!("creating the token {}", name()),
            (SensorLabeled::NAME, "sensor") => format!("changing the labels of {}", name()),
            (PolicyKeyPinned::NAME, "policy_key") => format!("pinning the policy key {}", name()),
            (CodeKeyActivated::NAME, "code_key") => "replacing the key that signs commands".into(),
            (SettingsChanged::NAME, "ledger") => "changing the settings".into(),
            _ => format!("a decision about {}", names.with_kind(&self.of)),
        };
        format!("Gave the reason for {decision}")
    }
}

impl Transition for ReasonGiven {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Viewer)
    }

    fn subject(&self) -> Option<&Subject> {
        Some(&self.of)
    }

    fn apply(&self, step: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        if !KINDS.contains(&self.of.kind()) {
            return Err(SUBJECT_FITS_TYPE.broken(KINDS.join(" or "), self.of.kind()));
        }
        let unknown = || SUBJECT_EXISTS.broken(format!("an entry about {}", self.of), "none");
        step.follows.map(drop).ok_or_else(unknown)
    }
}
