//! What an entry's page calls the fields of entries and the kinds of statement.

use sigledger_core::text::visible;

/// The fields whose names are not plain words. The name of a length of time loses its `_seconds`.
const FIELDS: &[(&str, &str)] = &[
    ("abandoned", "lost history"),
    ("after_crash", "after a crash"),
    ("against_policy", "against the policy"),
    ("also", "also ends"),
    ("at", "time"),
    ("auth", "authentication"),
    ("blob", "attachment"),
    ("burst_seconds", "burst period"),
    ("certificate_seconds", "certificate life"),
    ("data_access", "what it reads"),
    ("der", "attachment"),
    ("expires_at", "expires"),
    ("issuer", "issued by"),
    ("max_protected_nodes", "most sensors"),
    ("max_skew_seconds", "clock difference allowed"),
    ("merge_into", "continues as"),
    ("min_severity", "lowest severity"),
    ("nonce", "random value"),
    ("not_after", "valid until"),
    ("not_before", "valid from"),
    ("of", "about"),
    ("offline_seconds", "offline after"),
    ("operator_only", "an operator may approve alone"),
    ("origin", "ledger"),
    ("overlap_until", "old key signs until"),
    ("party", "site"),
    ("preapproval", "pre-approval"),
    ("recovery_seconds", "recovery period"),
    ("root", "root hash"),
    ("seq", "sequence number"),
    ("serial", "serial number"),
    ("side_effects", "what it changes"),
    ("sig", "signature"),
    ("stale_seconds", "stale after"),
    ("stderr", "standard error"),
    ("stdout", "standard output"),
    ("truncated", "output cut short"),
    ("user", "runs as"),
];

const STATEMENTS: &[(&str, &str)] = &[
    ("approver.pinned", "Pinning of an approver"),
    ("approver.quorum", "Number of approvals needed"),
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

/// The label of a field, in lower case.
pub(super) fn field(name: &str) -> String {
    let known = FIELDS.iter().find(|(known, _)| *known == name);
    known.map_or_else(|| words(name.trim_end_matches("_seconds")), |(_, label)| (*label).into())
}

/// The heading of a kind of signed statement.
pub(super) fn statement(kind: &str) -> &'static str {
    STATEMENTS.iter().find(|(known, _)| *known == kind).map_or("Statement", |(_, label)| label)
}

/// Writes a name such as `api_key` as words.
pub(super) fn words(name: &str) -> String {
    let word = |word| match word {
        "api" | "ca" | "mfa" | "url" => str::to_uppercase(word),
        "preapproval" => "pre-approval".to_owned(),
        _ => visible(word).into_owned(),
    };
    name.split('_').map(word).collect::<Vec<_>>().join(" ")
}
