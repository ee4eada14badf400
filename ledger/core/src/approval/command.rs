//! Requesting a command.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::host::check_host;
use super::{
    APPROVER_COUNTS_ONCE, COMMAND_FITS_TEMPLATE, COMMAND_WITHIN_LIMITS, CodeKeys, Command,
    MAX_APPROVAL_TIME, Manifest, Signed, Stage,
};
use crate::access::{Authority, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{STATEMENT_FITS_ENTRY, Violation};
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Id, State, Statement};

impl Signed {
    /// Records the approval in this entry. It fails if the same signer is among those `before`.
    pub(super) fn first(
        step: &Step<'_>,
        approver: Option<Id>,
        before: &[Self],
    ) -> Result<Self, Violation> {
        match before.iter().find(|earlier| earlier.approver == approver) {
            Some(earlier) => Err(APPROVER_COUNTS_ONCE
                .broken("a new signer", format!("that of entry {}", earlier.index))),
            None => Ok(Self { index: step.index, approver }),
        }
    }
}

/// An operator asked to run a script.
///
/// This entry requires the `operator` role. It is allowed only if:
///
/// 1. The subject is new. The statement opens, and its key is the active code-signing key
///    (`manifest-needs-code-key`).
/// 2. No variable's value has U+0000, and the program is within limits (`command-within-limits`).
/// 3. `command` is the subject's id (`statement-fits-entry`), and the manifest names the host.
/// 4. `expires_at` is after now (`expiry-in-future`), by at most 7 days (`command-within-limits`).
/// 5. With a `template`, the program and variables fit it (`command-fits-template`), and that
///    version's script has not been erased since it was published (`template-has-script`).
/// 6. If the blob is present, its SHA-256 is the program's `script` (`blob-matches-digest`).
///
/// The entry adds the command, whose stage is `waiting`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandRequested {
    /// The blob that holds the script.
    pub script: BlobRef,
    /// The manifest, signed by the code-signing key.
    pub statements: [Statement<Manifest>; 1],
}

impl CommandRequested {
    /// Returns the manifest, if it is well formed and its key was active at `index`, the index of
    /// this entry.
    pub fn open(&self, origin: &str, keys: &CodeKeys, index: u64) -> Result<&Manifest, Violation> {
        let [statement] = &self.statements;
        let manifest = statement.open(origin)?;
        keys.check_active_at(statement.key(), index)?;
        manifest.check_limits().map(|()| manifest)
    }
}

impl Meaning for CommandRequested {
    const SEVERITY: Severity = Severity::Routine;
    const OCSF: OcsfActivity = OcsfActivity::Create;
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::No;

    fn sentence(&self, names: &Names<'_>) -> String {
        let manifest = self.statements[0].unverified();
        let template = manifest.template.as_ref().map(|template| match names.state {
            // With a state, the command is called by its template's name.
            Some(_) => format!("version {} of its template", template.version),
            None => format!("the template {}", template.name),
        });
        let command = names.command_on(Some(&manifest.sensor));
        format!("Requested {command}{}", clause(", from ", template))
    }
}

impl Transition for CommandRequested {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Operator)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        step.creates()?;
        let manifest = self.open(&state.origin, &state.approvals.code_keys, step.index)?;
        STATEMENT_FITS_ENTRY.same(&step.id, &manifest.command)?;
        check_host(state, &manifest.sensor, manifest.identity.as_ref())?;
        step.expires_later(manifest.expires_at)?;
        if manifest.expires_at > step.at + MAX_APPROVAL_TIME {
            return Err(
                COMMAND_WITHIN_LIMITS.broken("an expiry within 7 days", manifest.expires_at)
            );
        }
        if let Some(template) = &manifest.template {
            state.approvals.check_template(
                COMMAND_FITS_TEMPLATE,
                template,
                &manifest.program,
                manifest.variables.keys(),
            )?;
            state.approvals.check_has_script(template)?;
        }
        let command = Command {
            index: step.index,
            requested_at: step.at,
            requested_by: state.access.maker(step),
            approved_by: None,
            released_by: None,
            own_decisions: Vec::new(),
            digest: manifest.digest(&state.origin),
            manifest: manifest.clone(),
            script: self.script,
            stage: Stage::Waiting,
            lapsed: false,
            approvals: Vec::new(),
            dispatch: None,
            result: None,
            releases: Vec::new(),
            delivered: None,
            reason: None,
        };
        state.approvals.change(Arc::new(command), |_| ());
        Ok(())
    }

    fn blobs(&self) -> Vec<BlobRef> {
        vec![self.script]
    }

    fn content(&self) -> Content {
        Content::Script
    }

    fn mentions(&self) -> Vec<String> {
        let manifest = self.statements[0].unverified();
        let template =
            manifest.template.iter().map(|template| format!("template:{}", template.name));
        template.chain([format!("sensor:{}", manifest.sensor)]).collect()
    }

    fn statements(&self) -> usize {
        1
    }

    fn check_blob(&self, _: BlobRef, script: &[u8]) -> Result<(), Violation> {
        self.statements[0].unverified().program.check_script(script)
    }
}
