//! Erasing a script, with an entry that records the erasure.
//!
//! A script has no salt, so all commands and templates with the same script name the same blob. An
//! erasure removes it for all of them.

use serde::{Deserialize, Serialize};

use super::{
    Approvals, Command, ERASURE_OF_SCRIPT, SCRIPT_NOT_NEEDED, Stage, TEMPLATE_HAS_SCRIPT,
    TemplateRef,
};
use crate::access::{Authority, Role};
use crate::meaning::{OcsfActivity, Severity, WithdrawsTrust};
use crate::rules::Violation;
use crate::text::clause;
use crate::transition::{Meaning, Names, Step, Transition};
use crate::{BlobRef, Id, Reason, State, Subject, Timestamp, fleet};

/// An admin had the console remove a script. Its digest stays in every manifest, so all signatures
/// and proofs remain valid.
///
/// This entry requires the `admin` role. It is allowed only if:
///
/// 1. `of` is a command or template that has the script `blob` (`erasure-of-script`).
/// 2. No command with that script on an enrolled sensor is waiting and unexpired, dispatched, or
///    executed with its output still on the sensor (`script-not-needed`).
///
/// The blob may then be absent for every earlier entry. A later entry can name it again, and it
/// must then be present. This entry names no blob for step 14 of a replay.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ScriptErased {
    /// The blob that held the script.
    pub blob: BlobRef,
    /// A command or a template that has the script.
    pub of: Subject,
    /// The reason that the actor gave.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reason: Option<Reason>,
}

/// An entry that names a script: a command's request, or a version of a template.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ScriptUse {
    /// The entry's index.
    pub index: u64,
    /// The blob that holds the script.
    pub blob: BlobRef,
    /// The id of the command, or the name of the template.
    pub id: Id,
    /// The version, if it is a template.
    pub version: Option<u64>,
}

impl Meaning for ScriptErased {
    const SEVERITY: Severity = Severity::Serious;
    const OCSF: OcsfActivity = OcsfActivity::Delete;
    // An erasure is how a lost script is put on the record, so it must never wait.
    const WITHDRAWS_TRUST: WithdrawsTrust = WithdrawsTrust::Yes;

    fn sentence(&self, names: &Names<'_>) -> String {
        let of = names.with_kind(&self.of);
        format!("Erased the script of the {of}, and of all others with the same script")
    }
}

impl Transition for ScriptErased {
    fn authority(&self, _: &State) -> Authority {
        Authority::Role(Role::Admin)
    }

    fn apply(&self, step: &Step<'_>, state: &mut State) -> Result<(), Violation> {
        let (approvals, id) = (&state.approvals, self.of.id());
        let is_its_script = match self.of.kind() {
            "command" => approvals.command(&id).is_some_and(|command| command.script == self.blob),
            "template" => (approvals.templates.get(&id))
                .is_some_and(|versions| versions.values().any(|version| version.blob == self.blob)),
            _ => false,
        };
        if !is_its_script {
            return Err(ERASURE_OF_SCRIPT.broken(format!("a script of {}", self.of), self.blob));
        }
        if let Some(command) = state.commands_needing(self.blob, step.at).next() {
            let found = format!("command:{}, which is {}", command.manifest.command, command.stage);
            let sensor = state.fleet.sensor(&command.manifest.sensor).map(|sensor| &sensor.name);
            let shown =
                format!("the command {}{}", command.manifest.command, clause(" on ", sensor));
            let violation = SCRIPT_NOT_NEEDED.broken("no open command with this script", found);
            return Err(violation.showing(shown));
        }
        state.approvals.scripts.erased.entry(self.blob).or_default().push(step.index);
        Ok(())
    }

    fn erases(&self) -> Option<BlobRef> {
        Some(self.blob)
    }

    fn mentions(&self) -> Vec<String> {
        vec![self.of.to_string(), self.blob.to_string()]
    }
}

impl State {
    /// The commands for which an approver or a sensor has yet to read this script: those that can
    /// still be approved, that have been dispatched, or whose output can still be released.
    pub fn commands_needing(&self, blob: BlobRef, at: Timestamp) -> impl Iterator<Item = &Command> {
        let is_enrolled = |sensor: &&Id| {
            self.fleet.sensor(sensor).is_some_and(|sensor| sensor.stage == fleet::Stage::Enrolled)
        };
        let sensors = self.approvals.open.keys().filter(is_enrolled);
        let open = sensors.flat_map(|sensor| self.approvals.open_commands(sensor));
        open.filter(move |command| {
            command.script == blob && !(command.stage == Stage::Waiting && command.has_expired(at))
        })
    }
}

impl Approvals {
    /// Every entry that names a script. The cost grows with the number of commands.
    pub fn script_uses(&self) -> impl Iterator<Item = ScriptUse> {
        let templates = self.scripts.published.iter().flat_map(move |(name, versions)| {
            versions.iter().filter_map(move |(&version, &index)| {
                let blob = self.template(name, version)?.blob;
                Some(ScriptUse { index, blob, id: name.clone(), version: Some(version) })
            })
        });
        templates.chain(self.commands().map(|(id, command)| ScriptUse {
            index: command.index,
            blob: command.script,
            id: id.clone(),
            version: None,
        }))
    }

    /// The index of the first erasure of a script after the entry `named_in`, if there is one.
    pub fn script_erased_in(&self, blob: BlobRef, named_in: u64) -> Option<u64> {
        self.scripts.erased.get(&blob)?.iter().copied().find(|erasure| *erasure > named_in)
    }

    /// The versions of a template whose scripts have been erased.
    pub fn erased_versions(&self, name: &Id) -> Vec<u64> {
        let published = self.scripts.published.get(name).into_iter().flatten();
        let erased = published.filter_map(|(&version, &index)| {
            self.script_erased_in(self.template(name, version)?.blob, index).map(|_| version)
        });
        erased.collect()
    }

    /// The indexes of the erasures of the scripts that these entries name. An extract of the
    /// entries needs them to explain why the scripts are absent. `indexes` must be in order.
    pub fn script_erasures_for(&self, indexes: &[u64]) -> Vec<u64> {
        let named = self.script_uses().filter(|used| indexes.binary_search(&used.index).is_ok());
        named.filter_map(|used| self.script_erased_in(used.blob, used.index)).collect()
    }

    pub(super) fn note_published(&mut self, template: &Id, version: u64, index: u64) {
        self.scripts.published.entry(template.clone()).or_default().insert(version, index);
    }

    /// Checks that no entry has erased the script of this version since it was published.
    pub(super) fn check_has_script(&self, named: &TemplateRef) -> Result<(), Violation> {
        let erasure = || {
            let published = self.scripts.published.get(&named.name)?.get(&named.version)?;
            self.script_erased_in(self.template(&named.name, named.version)?.blob, *published)
        };
        erasure().map_or(Ok(()), |index| {
            let found = format!("{named}, whose script entry {index} erased");
            Err(TEMPLATE_HAS_SCRIPT.broken("a version that still has its script", found))
        })
    }
}
