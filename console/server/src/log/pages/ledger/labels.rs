//! What an entry's page calls the kinds of statement.

const STATEMENTS: &[(&str, &str)] = &[
    ("approver.pinned", "Pinning of an approver"),
    ("approver.quorum", "Number of approvals needed"),
    ("approver.self_approval", "Whether people may approve their own commands"),
    ("approver.unpinned", "Unpinning of an approver"),
    ("code_key.successor", "Next key that signs commands"),
    ("command.decision", "Decision on the command"),
    ("command.executed", "Report of the run"),
    ("command.manifest", "What the command runs"),
    ("command.refused", "Refusal to run the command"),
    ("enrollment.identity", "The sensor's identity"),
    ("enrollment.token", "Use of the token"),
    ("ledger.recovery", "Recovery of the ledger"),
    ("ledger.succession", "Next ledger key"),
    ("output.decision", "Decision on the output"),
    ("policy.applied", "Policy in force"),
    ("policy.pack", "Contents of the policy"),
    ("policy.rejected", "Rejection of a policy"),
    ("policy_key.endorsement", "Endorsement of a policy key"),
    ("preapproval.grant", "Terms of the pre-approval"),
    ("preapproval.revocation", "Revocation of the pre-approval"),
    ("recovery_key.handover", "Next recovery key"),
    ("sensor.renewal", "Request for a new certificate"),
];

/// The heading of a kind of signed statement.
pub(super) fn statement(kind: &str) -> &'static str {
    STATEMENTS.iter().find(|(known, _)| *known == kind).map_or("Statement", |(_, label)| label)
}
