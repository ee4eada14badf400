//! The kinds of action, each of which has its own quorum.

use serde::{Deserialize, Serialize};

use crate::access::Role;

/// A kind of action that gives trust.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
#[serde(rename_all = "snake_case")]
pub enum ActionKind {
    /// Creating an enrollment token.
    Tokens,
    /// Approving a request to enroll.
    Enrollments,
    /// Releasing a sensor from quarantine.
    Quarantine,
    /// Assigning policy, changing labels, and signing a pack with the console's key.
    Policy,
    /// Lowering a sensor's enforcement.
    Enforcement,
    /// Requesting a command.
    CommandRequests,
    /// Approving a command, or releasing its output, as an operator.
    CommandApprovals,
    /// Adding, renaming, promoting or inviting an operator, and waiving their authenticator.
    Operators,
    /// Creating an API key.
    ApiKeys,
    /// Adding an identity provider, or widening what it grants.
    Sso,
    /// Pinning a policy, vendor or code-signing key, and naming an approver.
    Pins,
    /// Importing a license.
    License,
    /// Creating or activating a CA.
    Cas,
    /// Changing settings, alert channels, the clock or the ledger key.
    Settings,
    /// Erasing personal data or a script.
    Erasure,
    /// Changing signing keys, quorums or the recovery key.
    Signing,
}
serde_plain::derive_display_from_serialize!(ActionKind);
serde_plain::derive_fromstr_from_deserialize!(ActionKind);

impl ActionKind {
    /// Every kind.
    pub const ALL: [Self; 16] = [
        Self::Tokens,
        Self::Enrollments,
        Self::Quarantine,
        Self::Policy,
        Self::Enforcement,
        Self::CommandRequests,
        Self::CommandApprovals,
        Self::Operators,
        Self::ApiKeys,
        Self::Sso,
        Self::Pins,
        Self::License,
        Self::Cas,
        Self::Settings,
        Self::Erasure,
        Self::Signing,
    ];

    /// The role that a signer needs.
    pub fn role(self) -> Role {
        if self < Self::Operators { Role::Operator } else { Role::Admin }
    }

    /// The kind in words, such as `releases from quarantine`.
    pub fn in_words(self) -> &'static str {
        match self {
            Self::Tokens => "new tokens",
            Self::Enrollments => "enrollment approvals",
            Self::Quarantine => "releases from quarantine",
            Self::Policy => "policy assignments and labels",
            Self::Enforcement => "reductions of enforcement",
            Self::CommandRequests => "command requests",
            Self::CommandApprovals => "operators' approvals of commands",
            Self::Operators => "accounts and roles",
            Self::ApiKeys => "new API keys",
            Self::Sso => "identity providers",
            Self::Pins => "pinned keys",
            Self::License => "license imports",
            Self::Cas => "new CAs",
            Self::Settings => "settings",
            Self::Erasure => "erasures",
            Self::Signing => "signing keys and quorums",
        }
    }
}
