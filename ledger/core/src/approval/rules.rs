//! The names and texts of the rules about approvers, commands and their output.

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
