//! Commands that run only with a signed approval, and output that leaves only with a signed
//! release.
//!
//! A command is requested, approved, dispatched and executed. Its output is then released and
//! delivered. The rules check the approvals once, at the dispatch, so that the sensor's later
//! report of what happened can always be logged.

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
mod records;
mod rules;
mod script;
mod state;
mod tally;
mod template;
mod terms;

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
pub use rules::*;
pub use script::{ScriptErased, ScriptUse};
pub use state::{Approvals, CodeKeys};
pub use tally::ExportCommandsCounted;
pub use terms::{Host, Level, Preapproval, Terms};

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
