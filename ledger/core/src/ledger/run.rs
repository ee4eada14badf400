//! When each console could sign.

use serde::{Deserialize, Serialize};

use crate::access::Authority;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{Name, State};

/// A console started, or was unlocked.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConsoleStarted {
    /// Its release.
    pub version: Name,
    /// Whether its last run ended with no `console.stopped`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub after_crash: bool,
}

/// A console was told to stop, and has finished its requests.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ConsoleStopped {}

// Either may follow either, since a console runs on even if it could not write one.

impl Meaning for ConsoleStarted {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Start;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let crash = if self.after_crash { "; its last run ended with no stop" } else { "" };
        format!("Started console {}, version {}{crash}", names.subject(), self.version)
    }
}

impl Transition for ConsoleStarted {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        Ok(())
    }
}

impl Meaning for ConsoleStopped {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Stop;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Stopped console {}", names.subject())
    }
}

impl Transition for ConsoleStopped {
    fn authority(&self, _: &State) -> Authority {
        Authority::Console
    }

    fn apply(&self, _: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        Ok(())
    }
}
