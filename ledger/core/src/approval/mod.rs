//! Commands that run only with a signed approval, and output that leaves only with a signed
//! release.
//!
//! A command is requested, approved, dispatched and executed. Its output is then released and
//! delivered. The rules check the approvals once, at the dispatch, so that the sensor's later
//! report of what happened can always be logged.
//!
//! An *approver* is an Ed25519 key that a sensor pins. A sensor starts with a quorum of 1, has not
//! *opted in* to approval by operators, and does not allow *self-approval*. No rule reads a claim's
//! `at`.
//!
//! A program is *within limits* if `timeout_seconds` is from 1 to 86,400 (`command-within-limits`).
//! A program and its variables *fit* a template if that version has an equal program and exactly
//! those variables.
//!
//! A pre-approval's id is the first 16 hex digits of the SHA-256 of its canonical terms, so equal
//! terms share one count of runs. It is *live* if it is not revoked for its sensor, has not lapsed,
//! and now is before its `expires_at`.
//!
//! A command's *stage* starts as `waiting`. It becomes `rejected`, `dispatched`, `refused`,
//! `executed`, `withheld` or `delivered` with the entry of that name. The command has *expired* if
//! it has lapsed, or now is not before its `expires_at`. Its output is *held* if it is `executed`,
//! it has not lapsed, and the sensor's claim has an `output`.
//!
//! The *manifest's digest* is the SHA-256 of the canonical claim, including `kind` and `origin`. An
//! output blob is 32 bytes of salt followed by the stream, and the stream's digest is the SHA-256
//! of that blob. No rule reads `outcome`, `exit_code`, `truncated` or `against_policy`.
//!
//! `command.approved`, `command.rejected`, `output.released` and `output.withheld` are decisions. A
//! statement *decides* `approve` or `reject` if:
//!
//! 1. It opens, and `approver` is the id of its key (`statement-signer`).
//! 2. It names this command and its sensor, and `decision` is that word (`statement-fits-entry`).
//! 3. Its `manifest` is the manifest's digest (`decision-names-manifest`), or its `output` is the
//!    one that the sensor signed (`release-names-output`).
//! 4. The sensor has the key pinned (`approver-is-pinned`).
//!
//! A command's *requester* is the operator who requested it, or the owner of that API key. Unless
//! the sensor allows self-approval now, these entries are *barred* for the command:
//!
//! - An approval, a release or a pre-approval's signature whose key is now, or ever was, a signing
//!   key of the requester.
//! - An operator's approval or release, made while signing was on, if the requester is its operator
//!   or is among the valid signers of its proposal.
//!
//! An approval, a release or a pre-approval's signature is *void* once its key is a signing key that
//! has ended. An operator's approval or release is void once a key among the valid signers of its
//! proposal has ended. That does not undo an earlier dispatch or delivery.
//!
//! For `approver-counts-once`, all operators count as one key, and barred and void entries are left
//! out.
//!
//! A list of approvals, releases or a pre-approval's signatures can give a *basis*, judged by the
//! sensor's pins, quorum and opt-in as they are now. By `approvers` or `preapproval:<id>`, its
//! `entries` are the ascending indexes of every entry in the list whose key is pinned, and they
//! must reach the quorum. By `operator`, it is the index of the first operator's entry in the list,
//! and the sensor must have opted in. Barred and void entries are no part of any basis.

mod approver;
mod blocked;
mod code_key;
mod command;
mod decision;
mod dispatch;
mod ended_key;
mod execution;
mod host;
mod manifest;
mod output;
mod preapproval;
mod read;
mod records;
mod requester;
mod rules;
mod script;
mod state;
mod tally;
mod template;
mod terms;
mod title;

pub use approver::{ApproverNamed, NamedApprover};
pub use blocked::Blocked;
pub use code_key::{CodeKeyActivated, SuccessorClaim};
pub use command::CommandRequested;
pub use decision::{CommandApproved, CommandRejected, Decision, DecisionClaim};
pub use dispatch::CommandDispatched;
pub use execution::{CommandExecuted, CommandRefused, RefusedClaim};
pub use host::{ApproverPinned, ApproverUnpinned, PinClaim, QuorumClaim, QuorumSet, UnpinClaim};
pub use manifest::{
    Interpreter, MAX_APPROVAL_TIME, Manifest, Program, Template, TemplatePublished, TemplateRef,
    Variable,
};
pub use output::{OutputReleased, OutputWithheld, ReleaseClaim, SALT_BYTES};
pub use preapproval::{GrantClaim, PreapprovalGranted, PreapprovalRevoked, RevocationClaim};
pub use read::{ExportDownloaded, OutputRead};
pub use records::{
    Basis, By, Command, Digests, ExecutedClaim, Outcome, OutputDelivered, Signed, Stage,
};
pub use requester::{SelfApprovalClaim, SelfApprovalSet};
pub use rules::*;
pub use script::{ScriptErased, ScriptUse};
pub use state::{Approvals, CodeKeys};
pub use tally::ExportCommandsCounted;
pub use terms::{Host, Level, Preapproval, Terms};

event_types! {
    ApproverPinned = "approver.pinned" about "sensor";
    ApproverUnpinned = "approver.unpinned" about "sensor";
    QuorumSet = "approver.quorum_set" about "sensor";
    SelfApprovalSet = "approver.self_approval_set" about "sensor";
    ApproverNamed = "approver.named" about "approver";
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
