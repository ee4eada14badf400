//! The names and texts of the rules about approvers, commands and their output.

rules! {
    pub APPROVER_PINNED_ONCE = "approver-pinned-once":
        "A sensor can pin an approver's key only once, so an unpinned key cannot be pinned again."
        => "{sensor} has pinned this approver's key before, and a key can be pinned only once. Have the approver make a new key.";
    pub APPROVER_IS_PINNED = "approver-is-pinned":
        "An approver's statement counts only while the sensor that it is about has that approver's key pinned."
        => "The key {found} is not pinned on {sensor}. Sign with a key that is, or have the host's owner pin this one.";
    pub(crate) APPROVER_COUNTS_ONCE = "approver-counts-once":
        "One key can approve a command, release its output or sign a pre-approval only once."
        => "You have already signed {subject}. Any further signature must come from someone else.";
    pub(crate) QUORUM_AT_LEAST_ONE = "quorum-at-least-one":
        "A quorum must be at least one key."
        => "A quorum cannot be 0. Choose 1 or more.";
    pub OPERATOR_NEEDS_OPT_IN = "operator-needs-opt-in":
        "An operator can approve a command or release its output only if the sensor's host has opted in to that."
        => "{sensor} accepts only its approvers' signatures. Ask an approver to sign: an operator can decide only if the host has opted in.";
    pub REQUESTER_DOES_NOT_APPROVE = "requester-does-not-approve":
        "The operator who requested a command cannot approve it or release its output, unless the sensor's host allows that. This always holds for their signing keys, and holds for their decisions as an operator once signing is on."
        => "{command} needs a decision by someone other than the person who requested it. Ask {found}.";
    pub CODE_KEY_NEEDS_PREDECESSOR = "code-key-needs-predecessor":
        "Each code-signing key must be named by the previous one, except the first key, and the first after a recovery."
        => "The new key for signing commands is not endorsed by the current one. Try again.";
    pub MANIFEST_NEEDS_CODE_KEY = "manifest-needs-code-key":
        "A command's manifest must be signed by the active code-signing key."
        => "The key that signs commands was replaced in the meantime. Request the command again.";
    pub(crate) COMMAND_NAMES_IDENTITY = "command-names-identity":
        "A command or pre-approval must name its sensor's identity key if, and only if, that key has taken over the record. Only the host that a command was meant for can report on it."
        => "{sensor} has moved to another host since this was made. Make a new request for the current host.";
    pub COMMAND_WITHIN_LIMITS = "command-within-limits":
        "A command's timeout must be from 1 second to a day. It must expire within 7 days, and its variables must not contain NUL."
        => "A command needs {expected}, not {found}.";
    pub(crate) TEMPLATE_VERSION_INCREASES = "template-version-increases":
        "Each version of a template must be higher than the previous one."
        => "{template} cannot get version {found}, because versions only go up. Publish {expected}.";
    pub(crate) COMMAND_FITS_TEMPLATE = "command-fits-template":
        "A command from a template must have the program of that version, and exactly its variables."
        => "The command does not match its template: it needs {expected}, not {found}.";
    pub BLOB_MATCHES_DIGEST = "blob-matches-digest":
        "A script or an output must have the digest that was signed."
        => "The script or output is not the one that was signed. Send the original.";
    pub(crate) DECISION_NAMES_MANIFEST = "decision-names-manifest":
        "An approval or rejection must name the digest of the command's manifest."
        => "The signature is for something other than {command}. Review the command and sign again.";
    pub(crate) COMMAND_IS_WAITING = "command-is-waiting":
        "A command can be approved, rejected or dispatched only while it has not been rejected or dispatched."
        => "{command} no longer waits for a decision: {found}.";
    pub(crate) COMMAND_NOT_EXPIRED = "command-not-expired":
        "A command must be approved and dispatched before it expires."
        => "{command} has expired. Request it again.";
    pub(crate) DISPATCH_NEEDS_APPROVAL = "dispatch-needs-approval":
        "A dispatch must name the entries that approve the command. Approvals by approvers must come from at least as many pinned keys as the sensor's quorum."
        => "{command} is not approved yet. It needs {expected}.";
    pub(crate) PREAPPROVAL_TERMS = "preapproval-terms":
        "A pre-approval must be for the program of a published template, with a pattern for each variable and at least one run."
        => "A pre-approval needs {expected}, not {found}.";
    pub(crate) PREAPPROVAL_IS_LIVE = "preapproval-is-live":
        "A pre-approval that is revoked or has expired cannot be used, and an approver cannot sign or revoke it."
        => "{preapproval} {found}. An approver can sign a new one.";
    pub(crate) PREAPPROVAL_HAS_RUNS = "preapproval-has-runs":
        "A pre-approval cannot be used more often than it allows."
        => "{preapproval} has no runs left. An approver can sign a new one.";
    pub(crate) PREAPPROVAL_COVERS_COMMAND = "preapproval-covers-command":
        "A pre-approval can be used only for its own sensor and template version, and its patterns must match the whole value of each variable."
        => "The pre-approval does not cover this command: it needs {expected}, not {found}.";
    pub EXECUTION_NEEDS_DISPATCH = "execution-needs-dispatch":
        "A command can be executed or refused only once, and only after it was dispatched."
        => "{command} cannot be reported on: {found}.";
    pub(crate) EXECUTION_MATCHES_DISPATCH = "execution-matches-dispatch":
        "A sensor's report must name the manifest and the approval that were dispatched."
        => "The report does not match how {command} was sent to its sensor.";
    pub(crate) OUTPUT_IS_HELD = "output-is-held":
        "Output can be released, withheld or delivered only while the sensor holds it. That is from the execution until the output is withheld or delivered, or the host is replaced."
        => "{command} has no output that waits for a decision: {found}.";
    pub(crate) RELEASE_NAMES_OUTPUT = "release-names-output":
        "A release, a refusal or a delivery of output must name the digests that the sensor signed."
        => "This is for other output than the sensor reported for {command}. Review the output and sign again.";
    pub DELIVERY_NEEDS_RELEASE = "delivery-needs-release":
        "Output can be delivered only after it was released, or under a valid pre-approval that covers output."
        => "The output of {command} has not been released. Ask its approvers to release it.";
    pub(crate) READ_NEEDS_OUTPUT = "read-needs-output":
        "A read of output must name output that was delivered, and a download must name an earlier entry."
        => "This output or export is not in the console. Output arrives only after it has been released.";
    pub EXPORT_COUNTS_COMMANDS = "export-counts-commands":
        "The count in a sensor's extract must equal the number of earlier entries about that sensor's commands."
        => "The sensor's commands changed during the export. Export it again.";
    pub(crate) ERASURE_OF_SCRIPT = "erasure-of-script":
        "The erasure of a script must name a command or a template that has that script."
        => "That command or template does not have this script. Check which one you meant.";
    pub(crate) SCRIPT_NOT_NEEDED = "script-not-needed":
        "A script cannot be erased while a command that uses it can still be approved, be run on an enrolled sensor, or have its output released."
        => "The script is still needed by {found}. Reject that command or let it finish first.";
    pub(crate) TEMPLATE_HAS_SCRIPT = "template-has-script":
        "A command cannot be requested from a template version whose script has been erased."
        => "The script of this template version has been erased. Publish a new version.";
}

/// The warning that a command was dispatched, or its output delivered, with only an operator's
/// approval.
pub(crate) const NO_APPROVER: &str = "no-approver";
