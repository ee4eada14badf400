use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{
    APPROVER_COUNTS_ONCE, Basis, COMMAND_FITS_TEMPLATE, COMMAND_NOT_EXPIRED, COMMAND_WITHIN_LIMITS,
    CodeKeys, Digests, ExecutedClaim, MAX_APPROVAL_TIME, Manifest, OutputDelivered, check_host,
};
use crate::access::{Authority, Maker, Role};
use crate::content::Content;
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::{Rule, STATEMENT_FITS_ENTRY, Violation};
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Digest, Id, Reason, State, Statement, Timestamp};

/// A request to run a script on one sensor, and all that has come of it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Command {
    /// The index of its request.
    pub index: u64,
    /// The time of its request.
    pub requested_at: Timestamp,
    /// Who asked for it.
    pub requested_by: Option<Maker>,
    /// The operator whose word approved it, on a host that allows that.
    pub approved_by: Option<Maker>,
    /// The operator whose word released its output, on a host that allows that.
    pub released_by: Option<Maker>,
    /// What was asked for.
    pub manifest: Manifest,
    /// The manifest's digest.
    pub digest: Digest,
    /// The blob that holds the script.
    pub script: BlobRef,
    /// How far it has come.
    pub stage: Stage,
    /// Whether a clock correction or a recovery has ended its wait, or its host has been replaced.
    pub lapsed: bool,
    /// Who has approved it.
    pub approvals: Vec<Signed>,
    /// The index of its dispatch, and the approval that it was dispatched on.
    pub dispatch: Option<(u64, Basis)>,
    /// What the sensor signed after running it.
    pub result: Option<ExecutedClaim>,
    /// Who has released its output.
    pub releases: Vec<Signed>,
    /// Where its output is, once it has left the sensor.
    pub delivered: Option<OutputDelivered>,
    /// Why it was rejected or refused, or its output withheld.
    pub reason: Option<Reason>,
}

/// One approval, release or signature of a pre-approval.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Signed {
    /// The index of its entry.
    pub index: u64,
    /// The approver's id, or null for an operator's word.
    pub approver: Option<Id>,
}

/// How far a command has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Stage {
    /// It waits to be approved, or for its sensor. It may have expired.
    Waiting,
    /// An approver rejected it, or an operator withdrew it.
    Rejected,
    /// The console has handed it to the sensor.
    Dispatched,
    /// The sensor would not run it.
    Refused,
    /// The sensor started it, and holds any output.
    Executed,
    /// Its output will not leave the sensor.
    Withheld,
    /// Its output is with the console.
    Delivered,
}

impl Command {
    /// Whether it is too late at `at` to approve or dispatch it.
    pub fn has_expired(&self, at: Timestamp) -> bool {
        self.lapsed || at >= self.manifest.expires_at
    }

    /// The digests of its output, if the sensor has signed any.
    pub fn output(&self) -> Option<&Digests> {
        self.result.as_ref()?.output.as_ref()
    }

    pub(super) fn check_stage(&self, stage: Stage, rule: &'static Rule) -> Result<(), Violation> {
        if self.stage != stage {
            return Err(rule.broken(
                format!("a command that is {stage}"),
                format!("one that is {}", self.stage),
            ));
        }
        Ok(())
    }

    pub(super) fn check_not_expired(&self, at: Timestamp) -> Result<(), Violation> {
        if self.has_expired(at) {
            return Err(COMMAND_NOT_EXPIRED.broken(
                "a command that has not expired",
                format!("one whose time ended by {}", self.manifest.expires_at),
            ));
        }
        Ok(())
    }
}

impl Signed {
    /// The step's signature, unless this signer is among those `before`.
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

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

/// An operator asked to run a script.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CommandRequested {
    /// The blob that holds the script.
    pub script: BlobRef,
    /// The manifest, signed by the code-signing key.
    pub statements: [Statement<Manifest>; 1],
}

impl CommandRequested {
    /// The manifest, if it is well formed and its key was active at `index`, the index of this entry.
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
        let sensor = names.of("sensor", &manifest.sensor);
        let template = manifest.template.as_ref().map(|template| &template.name);
        let template = clause(" from the template ", template);
        format!("Requested the command {} on {sensor}{template}", names.subject())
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
