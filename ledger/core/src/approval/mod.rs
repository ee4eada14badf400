//! Commands that run only with a signed approval, and output that leaves only with a signed release.
//!
//! A command is requested, approved, dispatched and executed; its output is released and delivered.
//! The rules judge its authority once, at the dispatch, so that the sensor's later report of what
//! happened can always be logged.

mod code_key;
mod command;
mod decision;
mod dispatch;
mod execution;
mod host;
mod manifest;
mod output;
mod preapproval;
mod read;
mod script;
mod tally;
mod template;

use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use serde::{Deserialize, Serialize};

pub use code_key::{CodeKeyActivated, CodeKeys, SuccessorClaim};
pub use command::{Command, CommandRequested, Signed, Stage};
pub use decision::{CommandApproved, CommandRejected, Decision, DecisionClaim};
pub use dispatch::{Basis, By, CommandDispatched};
pub use execution::{CommandExecuted, CommandRefused, ExecutedClaim, Outcome, RefusedClaim};
pub use host::{
    ApproverPinned, ApproverUnpinned, Host, PinClaim, QuorumClaim, QuorumSet, UnpinClaim,
};
pub use manifest::{Interpreter, MAX_APPROVAL_TIME, Manifest, Program, TemplateRef, Variable};
pub use output::{
    Digests, OutputDelivered, OutputReleased, OutputWithheld, ReleaseClaim, SALT_BYTES,
};
pub use preapproval::{
    GrantClaim, Level, Preapproval, PreapprovalGranted, PreapprovalRevoked, RevocationClaim, Terms,
};
pub use read::{ExportDownloaded, OutputRead};
pub use script::{ScriptErased, ScriptUse};
pub use tally::ExportCommandsCounted;
pub use template::{Template, TemplatePublished};

use crate::rules::{Maybe, Violation, existing};
use crate::{Id, State, Timestamp};

event_types! {
    ApproverPinned = "approver.pinned" about "sensor";
    ApproverUnpinned = "approver.unpinned" about "sensor";
    QuorumSet = "approver.quorum_set" about "sensor";
    CodeKeyActivated = "code_key.activated" about "code_key";
    TemplatePublished = "template.published" about "template";
    PreapprovalGranted = "preapproval.granted" about "preapproval";
    PreapprovalRevoked = "preapproval.revoked" about "preapproval";
    CommandRequested = "command.requested" about "command";
    CommandApproved = "command.approved" about "command";
    CommandRejected = "command.rejected" about "command";
    CommandDispatched = "command.dispatched" about "command";
    CommandExecuted = "command.executed" about "command";
    CommandRefused = "command.refused" about "command";
    OutputReleased = "output.released" about "command";
    OutputWithheld = "output.withheld" about "command";
    OutputDelivered = "output.delivered" about "command";
    OutputRead = "output.read" about "command";
    ExportDownloaded = "export.downloaded" about "ledger";
    ExportCommandsCounted = "export.commands_counted" about "ledger";
    ScriptErased = "script.erased" about "ledger";
}

rules! {
    APPROVER_PINNED_ONCE = "approver-pinned-once": "A sensor pins an approver's key once: an unpinned key does not come back.";
    APPROVER_IS_PINNED = "approver-is-pinned": "An approver's statement counts only while the sensor that it is about has that key pinned.";
    APPROVER_COUNTS_ONCE = "approver-counts-once": "One key approves a command, releases its output or signs a pre-approval once.";
    QUORUM_AT_LEAST_ONE = "quorum-at-least-one": "A quorum is one key or more.";
    OPERATOR_NEEDS_OPT_IN = "operator-needs-opt-in": "An operator approves a command or releases its output only if the sensor's host has opted in.";
    CODE_KEY_NEEDS_PREDECESSOR = "code-key-needs-predecessor": "Each code-signing key is named by the one before it, except the first, and the first after a recovery.";
    MANIFEST_NEEDS_CODE_KEY = "manifest-needs-code-key": "The active code-signing key signed the command's manifest.";
    COMMAND_NAMES_IDENTITY = "command-names-identity": "A command or pre-approval names its sensor's identity key exactly when that key has taken over the record, and only the host that it was for answers a command.";
    COMMAND_WITHIN_LIMITS = "command-within-limits": "A command may run for 1 second to a day, waits for at most 7 days, and has no NUL in a variable.";
    TEMPLATE_VERSION_INCREASES = "template-version-increases": "Each version of a template is higher than the last.";
    COMMAND_FITS_TEMPLATE = "command-fits-template": "A command from a template has that version's program, and exactly its variables.";
    BLOB_MATCHES_DIGEST = "blob-matches-digest": "A script or an output has the digest that was signed.";
    DECISION_NAMES_MANIFEST = "decision-names-manifest": "An approval or rejection names the digest of the command's manifest.";
    COMMAND_IS_WAITING = "command-is-waiting": "A command is approved, rejected or dispatched only until it is rejected or dispatched.";
    COMMAND_NOT_EXPIRED = "command-not-expired": "A command is approved and dispatched before it expires.";
    DISPATCH_NEEDS_APPROVAL = "dispatch-needs-approval": "A command is dispatched only on entries that approve it, from as many pinned keys as the sensor's quorum.";
    PREAPPROVAL_TERMS = "preapproval-terms": "A pre-approval is for a published template's program, with a pattern for each variable and at least one run.";
    PREAPPROVAL_IS_LIVE = "preapproval-is-live": "A pre-approval that is revoked or has expired is not signed, used or revoked by an approver.";
    PREAPPROVAL_HAS_RUNS = "preapproval-has-runs": "A pre-approval is used no more often than it allows.";
    PREAPPROVAL_COVERS_COMMAND = "preapproval-covers-command": "A pre-approval is used only for its sensor and template version, with variables that its patterns match whole.";
    EXECUTION_NEEDS_DISPATCH = "execution-needs-dispatch": "A command is executed or refused once, after it was dispatched.";
    EXECUTION_MATCHES_DISPATCH = "execution-matches-dispatch": "A sensor's report names the manifest and the approval that were dispatched.";
    OUTPUT_IS_HELD = "output-is-held": "Output is released, withheld or delivered only while the sensor holds it: after the execution, and until it is withheld or delivered or its host is replaced.";
    RELEASE_NAMES_OUTPUT = "release-names-output": "A release, a refusal or a delivery names the digests that the sensor signed.";
    DELIVERY_NEEDS_RELEASE = "delivery-needs-release": "Output is delivered only once a quorum has released it, or under a live pre-approval that covers output.";
    READ_NEEDS_OUTPUT = "read-needs-output": "A read of output names output that was delivered, and a download names an earlier entry.";
    EXPORT_COUNTS_COMMANDS = "export-counts-commands": "The count in a sensor's extract is the number of earlier entries about that sensor's commands.";
    ERASURE_OF_SCRIPT = "erasure-of-script": "The erasure of a script names a command or a template that has that script.";
    SCRIPT_NOT_NEEDED = "script-not-needed": "A script is not erased while a command with it can still be approved or run on an enrolled sensor, or can still have its output released.";
    TEMPLATE_HAS_SCRIPT = "template-has-script": "No command is requested from a version of a template whose script has been erased.";
}

/// The warning that a command was sent to run, or its output left, on an operator's word alone.
pub(crate) const NO_APPROVER: &str = "no-approver";

/// Every approver, template, pre-approval and command that there has been.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Approvals {
    code_keys: CodeKeys,
    hosts: OrdMap<Id, Arc<Host>>,
    templates: OrdMap<Id, OrdMap<u64, Arc<Template>>>,
    preapprovals: OrdMap<Id, Arc<Preapproval>>,
    commands: OrdMap<Id, Arc<Command>>,
    /// For each sensor, its commands that have not reached an end.
    open: OrdMap<Id, OrdSet<Id>>,
    /// For each sensor, how many entries are about its commands.
    command_entries: OrdMap<Id, u64>,
    scripts: script::Scripts,
}

impl Approvals {
    /// The console's code-signing keys.
    pub fn code_keys(&self) -> &CodeKeys {
        &self.code_keys
    }

    /// What a sensor's host has pinned and decided.
    pub fn host(&self, sensor: &Id) -> Arc<Host> {
        self.hosts.get(sensor).cloned().unwrap_or_default()
    }

    /// One version of a template.
    pub fn template(&self, name: &Id, version: u64) -> Option<&Template> {
        self.templates.get(name)?.get(&version).map(Arc::as_ref)
    }

    /// The newest version of each template, by name.
    pub fn templates(&self) -> impl Iterator<Item = (&Id, &Template)> {
        self.templates.iter().filter_map(|(name, versions)| Some((name, &*versions.get_max()?.1)))
    }

    /// The number of a template's newest version, or 0.
    pub fn newest_version(&self, template: &Id) -> u64 {
        self.templates.get(template).and_then(OrdMap::get_max).map_or(0, |(version, _)| *version)
    }

    /// One pre-approval.
    pub fn preapproval(&self, id: &Id) -> Option<&Preapproval> {
        self.preapprovals.get(id).map(Arc::as_ref)
    }

    /// Every pre-approval, by id.
    pub fn preapprovals(&self) -> impl Iterator<Item = (&Id, &Preapproval)> {
        self.preapprovals.iter().map(|(id, preapproval)| (id, &**preapproval))
    }

    /// One command.
    pub fn command(&self, id: &Id) -> Option<&Command> {
        self.commands.get(id).map(Arc::as_ref)
    }

    /// Every command, by id.
    pub fn commands(&self) -> impl Iterator<Item = (&Id, &Command)> {
        self.commands.iter().map(|(id, command)| (id, &**command))
    }

    /// A sensor's commands that are waiting, dispatched, or have output on the sensor.
    pub fn open_commands(&self, sensor: &Id) -> impl Iterator<Item = &Command> {
        self.open.get(sensor).into_iter().flatten().filter_map(|id| self.command(id))
    }

    /// Ends the commands and pre-approvals that setting the clock back would revive, and the commands
    /// to which it would give a longer life.
    pub(crate) fn turn_back(&mut self, from: Timestamp, to: Timestamp) {
        for (id, command) in self.commands.clone() {
            if command.stage == Stage::Waiting
                && (command.manifest.expires_at <= from || command.requested_at > to)
            {
                self.commands
                    .insert(id, Arc::new(Command { lapsed: true, ..Command::clone(&command) }));
            }
        }
        for (id, grant) in self
            .preapprovals
            .clone()
            .into_iter()
            .filter(|(_, grant)| grant.terms.expires_at <= from)
        {
            self.preapprovals
                .insert(id, Arc::new(Preapproval { lapsed: true, ..Preapproval::clone(&grant) }));
        }
    }

    /// Ends the chain of code-signing keys, and the commands that wait, for the recovery at `index`.
    pub(crate) fn recover(&mut self, index: u64) {
        self.code_keys.end_at(index);
        for (_, command) in self.commands.clone() {
            if command.stage == Stage::Waiting && !command.lapsed {
                self.change(command, |command| command.lapsed = true);
            }
        }
    }

    /// Ends every pre-approval and every open command, since lost history may have ended them.
    pub(crate) fn abandon(&mut self) {
        for (id, grant) in self.preapprovals.clone() {
            self.preapprovals
                .insert(id, Arc::new(Preapproval { lapsed: true, ..Preapproval::clone(&grant) }));
        }
        for id in std::mem::take(&mut self.open).into_iter().flat_map(|(_, open)| open) {
            if let Some(command) = self.commands.get_mut(&id) {
                Arc::make_mut(command).lapsed = true;
            }
        }
    }

    /// Forgets what was pinned and approved on a sensor's earlier host.
    pub(crate) fn start_over(&mut self, sensor: &Id) {
        for id in self.open.remove(sensor).into_iter().flatten() {
            if let Some(command) = self.commands.get_mut(&id) {
                Arc::make_mut(command).lapsed = true;
            }
        }
        let Some(host) = self.hosts.remove(sensor) else { return };
        for id in &host.preapprovals {
            if let Some(grant) = self.preapprovals.get_mut(id) {
                Arc::make_mut(grant).lapsed = true;
            }
        }
    }

    fn known(&self, command: &Id) -> Result<Arc<Command>, Violation> {
        existing(self.commands.get(command), "command", command).cloned()
    }

    /// The only way to change a command, so that `open` stays true.
    fn change(&mut self, mut command: Arc<Command>, change: impl FnOnce(&mut Command)) {
        change(Arc::make_mut(&mut command));
        let (id, open) = (
            command.manifest.command.clone(),
            self.open.entry(command.manifest.sensor.clone()).or_default(),
        );
        match command.stage {
            Stage::Waiting | Stage::Dispatched => open.insert(id.clone()),
            Stage::Executed if command.output().is_some() => open.insert(id.clone()),
            _ => open.remove(&id),
        };
        self.commands.insert(id, command);
    }

    fn host_mut(&mut self, sensor: &Id) -> &mut Host {
        Arc::make_mut(self.hosts.entry(sensor.clone()).or_default())
    }
}

/// Checks that the sensor is trusted, and is still the host that was meant.
fn check_host(state: &State, sensor: &Id, identity: Option<&Id>) -> Result<(), Violation> {
    let present = state.fleet.trusted(sensor)?.successor_key();
    COMMAND_NAMES_IDENTITY.same(Maybe(present.as_ref()), Maybe(identity))
}
