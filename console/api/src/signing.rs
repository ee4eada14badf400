//! Signing keys, quorums and proposals.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use sigledger_core::access::Role;
use sigledger_core::signing::{ActionKind, Lacking, ProposalStatus, Quorum, Signer, SshKey};
use sigledger_core::{BlobRef, Id, Name, PublicKey, Reason, Timestamp};
use utoipa::{IntoParams, ToSchema};

/// The code of the refusal that holds a claim to sign. Nothing has been appended.
pub const SIGNATURE_REQUIRED: &str = "signature_required";
/// The code of the refusal of a request whose proposal still waits for signatures.
pub const PROPOSAL_WAITING: &str = "proposal_waiting";
/// The header with which a caller offers to sign a request that needs no signature.
pub const OFFER_HEADER: &str = "sigledger-offer-signature";

/// Whether signing is on, and how many people must sign.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SigningView {
    /// The index of the entry that turned signing on, or null while it is off.
    pub enabled: Option<u64>,
    /// The quorum in force for each kind of action.
    pub quorums: BTreeMap<ActionKind, Quorum>,
    /// How many admins have a key that can endorse another.
    pub admins_with_keys: usize,
    /// The ids of those admins.
    pub admins: Vec<Id>,
    /// The recovery key, whose signature meets any quorum.
    pub recovery_key: PublicKey,
}

/// The body of the request that turns signing on.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EnableSigning {
    /// A key to add in the same action, for an admin who has none yet.
    pub key: Option<NewSigningKey>,
}

/// A new quorum for some kinds of action.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewQuorum {
    /// The kinds of action.
    pub kinds: BTreeSet<ActionKind>,
    /// How many distinct operators must sign.
    pub signers: u32,
    /// Whether the requester may be one of them. The default is true.
    pub requester_counts: Option<bool>,
    /// Why. It goes into the entry, for ever.
    pub reason: Option<Reason>,
}

/// A signing key to register.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSigningKey {
    /// The OpenSSH public key, as a line of a `.pub` file.
    pub key: String,
    /// A name that says where the key is, such as `laptop`. It can be erased.
    pub name: Name,
    /// The owner's id or name. The default is the caller.
    pub operator: Option<String>,
    /// For a pipeline's key, the only kinds of action that it may sign.
    pub only: Option<BTreeSet<ActionKind>>,
    /// For a passkey, the id of its credential in base64url.
    pub credential: Option<Name>,
}

/// A signing key.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SigningKeyView {
    /// The key's id.
    pub id: Id,
    /// The OpenSSH public key.
    pub key: SshKey,
    /// The fingerprint that `ssh-keygen -l` prints.
    pub fingerprint: String,
    /// The key's name, unless it was erased.
    pub name: Option<Name>,
    /// The owner's id.
    pub operator: Id,
    /// For an identity provider's account, the highest role in which the key signs.
    pub role: Role,
    /// For a pipeline's key, the only kinds of action that it may sign.
    pub only: Option<BTreeSet<ActionKind>>,
    /// For a passkey, the id of its credential in base64url.
    pub credential: Option<Name>,
    /// When the key was added.
    pub added_at: Timestamp,
    /// The index of the entry that ended the key, or null while it is live.
    pub ended: Option<u64>,
    /// For a key that has ended, the ids of the sensors whose hosts have yet to unpin it.
    pub still_pinned_on: Vec<Id>,
}

/// An action, with the signatures that it has and lacks.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ProposalView {
    /// The proposal's id, which is the start of the SHA-256 of its claim.
    pub id: Id,
    /// Where the proposal stands.
    pub status: ProposalStatus,
    /// The action in a few words. It is the console's word: sign only what `claim` says.
    pub title: String,
    /// The id of the operator who asked.
    pub requester: Id,
    /// The index of the entry that made the proposal. A draft has none.
    pub entry: Option<u64>,
    /// When the proposal was made.
    pub made_at: Timestamp,
    /// When it can no longer be signed.
    pub expires_at: Timestamp,
    /// The signatures so far.
    pub signers: Vec<Signer>,
    /// What a draft or a waiting proposal still needs.
    pub lacking: Option<Lacking>,
    /// The id of the operator who rejected it.
    pub rejected_by: Option<Id>,
    /// The reason for the rejection.
    pub reason: Option<Reason>,
    /// The exact text to sign. A list leaves it out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub claim: Option<String>,
    /// The blobs that the claim names and that the caller may read, in base64. A list leaves them out.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub blobs: BTreeMap<BlobRef, String>,
}

/// What a refusal says of a request that lacks signatures.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Unsigned {
    /// The proposal.
    pub proposal: ProposalView,
    /// Repeat the request with this `Idempotency-Key` once it is signed, to get its usual answer.
    pub idempotency_key: String,
    /// The token, API key or invitation code that the request makes. It works only once the proposal
    /// is done.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub secret: Option<String>,
}

/// Signatures of a proposal.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewSignatures {
    /// What `ssh-keygen -Y sign -n sigledger` writes for the claim, once for each key. With none, a
    /// draft becomes a proposal for others to sign.
    #[serde(default)]
    pub signatures: Vec<String>,
}

/// Which proposals to list.
#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct ProposalFilter {
    /// Only those with this status.
    #[param(inline)]
    pub status: Option<ProposalStatus>,
    /// The `next` of the page before.
    pub cursor: Option<String>,
    /// The most items to return, from 1 to 1000. The default is 100.
    pub limit: Option<usize>,
}
