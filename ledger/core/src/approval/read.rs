//! The record of who has read a command's output, or downloaded an export.

use serde::{Deserialize, Serialize};

use super::READ_NEEDS_OUTPUT;
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, State};

/// The console handed a command's output to an operator.
///
/// This entry requires the `operator` role. It is allowed only if the command exists, and `stream`
/// is its delivered `stdout` or `stderr` (`read-needs-output`).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OutputRead {
    /// The blob that was read: the command's standard output or its standard error.
    pub stream: BlobRef,
}

impl Meaning for OutputRead {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Read;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        format!("Read the output of {}", names.command())
    }
}

impl Transition for OutputRead {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let command = state.approvals.existing_command(&step.id)?;
        let mut streams =
            command.delivered.iter().flat_map(|output| [output.stdout, output.stderr]);
        if !streams.any(|stream| stream == self.stream) {
            let expected = format!("delivered output of command:{}", step.id);
            return Err(READ_NEEDS_OUTPUT.broken(expected, self.stream));
        }
        Ok(())
    }
}

/// Someone downloaded an export that holds output, or someone below admin downloaded another
/// person's export.
///
/// This entry requires the `operator` role if `output` is true, and otherwise the `viewer` role. It
/// is allowed only if `export` is below this entry's index (`read-needs-output`).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ExportDownloaded {
    /// The index of the `export.created` entry.
    pub export: u64,
    /// Whether the download holds the output of commands.
    pub output: bool,
}

impl Meaning for ExportDownloaded {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Read;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, _: &Names<'_>) -> String {
        let output = if self.output { ", with the output of commands" } else { "" };
        format!("Downloaded the export in entry {}{output}", self.export)
    }
}

impl Transition for ExportDownloaded {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(if self.output { Role::Operator } else { Role::Viewer })
    }

    fn apply(&self, step: &Step<'_>, _: &mut State) -> Result<(), Violation> {
        if self.export >= step.index {
            return Err(READ_NEEDS_OUTPUT.broken("the index of an earlier entry", self.export));
        }
        Ok(())
    }
}
