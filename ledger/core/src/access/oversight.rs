//! Events that change nobody's trust, but that an auditor wants on the record.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Authority, REFUSALS_ARE_COUNTED, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::{counted, listed};
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Id, Reason, State, Subject, Timestamp};

/// The console counted the requests that it has refused. The subject says whose requests they were,
/// such as `access:sensors`.
///
/// The console writes this entry. It is allowed only if `counts` is not empty, and no count is 0
/// (`refusals-are-counted`).
///
/// The subject needs no entry to create it. A console uses `access:sensors` and `access:operators`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AccessRefused {
    /// The time of the first refusal that is counted.
    pub since: Timestamp,
    /// The number of refusals for each error code.
    pub counts: BTreeMap<Id, u64>,
}

impl Meaning for AccessRefused {
    const SEVERITY: Severity = Severity::Notable;
    const OCSF: OcsfActivity = OcsfActivity::Logon;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;
    const IS_REFUSAL: bool = true;

    fn sentence(&self, _: &Names<'_>) -> String {
        let counts = listed(self.counts.iter().map(|(code, count)| {
            format!("{} ({})", code.to_string().replace('_', " "), counted(*count, "time"))
        }));
        format!("Refused requests since {}: {counts}", self.since)
    }
}

impl Transition for AccessRefused {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        if self.counts.is_empty() || self.counts.values().any(|count| *count == 0) {
            return Err(REFUSALS_ARE_COUNTED.broken("counts of 1 or more", "none, or a count of 0"));
        }
        Ok(())
    }
}

/// An analyst acknowledged an alert. Alerts themselves are not in the ledger.
///
/// This entry requires the `analyst` role. It is allowed only if the subject is new.
///
/// The subject in `about` need not exist.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AlertAcknowledged {
    /// The alert's code.
    pub code: Id,
    /// The subject that the alert was about.
    pub about: Subject,
    /// The analyst's comment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

impl Meaning for AlertAcknowledged {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Update;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let alert = self.code.to_string().replace('_', " ");
        format!("Acknowledged the \"{alert}\" alert about {}", names.with_kind(&self.about))
    }
}

impl Transition for AlertAcknowledged {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Analyst)
    }

    fn apply(&self, step: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        step.creates()
    }

    fn mentions(&self) -> Vec<String> {
        vec![self.about.to_string()]
    }
}
