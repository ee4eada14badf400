//! The names and texts of the rules about operators' signatures.

rules! {
    pub GRANT_IS_SIGNED = "grant-is-signed":
        "Once signing is on, a step that gives trust must directly follow the signatures of a proposal that holds exactly that step. So must a new signing key, and turning signing on."
        => "This needs an operator's signature. Do it with the command line or the web console, which will ask for one.";
    pub(crate) SIGNING_IS_ON = "signing-is-on":
        "Until signing is on, a proposal can only add keys and then turn it on."
        => "Signing is not on yet. An admin must turn it on first.";
    pub(crate) SIGNING_ENABLED_ONCE = "signing-enabled-once":
        "Signing is turned on once, and never off."
        => "Signing is already on.";
    pub(crate) SIGNING_NAMES_ITS_KEYS = "signing-names-its-keys":
        "The entry that turns signing on must list every live signing key, and the recovery key."
        => "The signing keys or the recovery key changed in the meantime. Try again.";
    pub(crate) SIGNING_KEY_FITS_OWNER = "signing-key-fits-owner":
        "A signing key must be added in its owner's role, and one operator can have 20 live keys. A limit on it must name at least one kind, and not the kind `signing`."
        => "This signing key needs {expected}.";
    pub(crate) SIGNING_KEY_IS_LIVE = "signing-key-is-live":
        "A signing key must be registered and live in order to sign or to be removed. One that has ended cannot approve a command, release output or sign a pre-approval, even where it is pinned."
        => "This signing key {found}. Use another key, or ask an admin to endorse a new one.";
    pub(crate) QUORUM_IS_REACHABLE = "quorum-is-reachable":
        "A quorum must be at least 1, and cannot be raised above the number of admins who have a signing key with no limit."
        => "This quorum needs {expected}, and there are {found}. Choose another, or give more admins a signing key.";
    pub(crate) CLAIM_FITS_LEDGER = "claim-fits-ledger":
        "A proposal's claim must name this ledger, its own actor as the requester, and the true names of its subjects."
        => "This was signed for {found}, not for {expected}. Ask again, and sign the new request.";
    pub CLAIM_IS_CURRENT = "claim-is-current":
        "A claim cannot be used after a newer decision on the same matter, a change of quorum, a clock correction or a recovery."
        => "A newer decision has overtaken this proposal. Ask again, and sign the new request.";
    pub(crate) PROPOSAL_WITHIN_LIMITS = "proposal-within-limits":
        "A proposal must have from 1 to 50,000 steps, add at most 16 signing keys, gain no step after its first signature, and expire within 7 days. One person can have 100 open proposals."
        => "A proposal needs {expected}, not {found}.";
    pub(crate) PROPOSAL_IS_OPEN = "proposal-is-open":
        "A proposal cannot be signed, extended or rejected once it is done, rejected or expired."
        => "This proposal {found}.";
    pub PROPOSAL_SIGNATURE = "proposal-signature":
        "A proposal's signature must be a valid SSHSIG of its whole claim, by a key of the operator that the entry names."
        => "The signature does not hold for this proposal. Sign its exact claim, and touch the security key if there is one.";
    pub SIGNATURE_COUNTS = "signature-counts":
        "A signature must count towards a quorum of the proposal, or be the requester's or a new key's first. One person counts once, whatever keys they have."
        => "This signature does not count, because {found}. Ask someone else to sign.";
}

/// The warning that the recovery key signed a proposal in place of its quorum.
pub const RECOVERY_KEY_SIGNED: &str = "recovery-key-signed";

/// The warning that only some of a signed proposal's steps were made.
pub(crate) const PROPOSAL_CUT_SHORT: &str = "proposal-cut-short";
