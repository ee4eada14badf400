//! What the state records about signing keys, quorums and proposals.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use super::{ActionKind, SshKey};
use crate::access::Role;
use crate::{BlobRef, Id, Reason, Timestamp};

/// A key with which an operator signs.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SigningKey {
    /// The public key.
    pub key: SshKey,
    /// The operator whose signature it makes.
    pub operator: Id,
    /// For a provider's account, the highest role in which the key signs.
    pub role: Role,
    /// For a pipeline's key, the only kinds of action that it signs.
    pub only: Option<BTreeSet<ActionKind>>,
    /// The personal blob that holds the key's name.
    pub label: BlobRef,
    /// The index of the entry that added the key.
    pub added: u64,
    /// When the key was added.
    pub added_at: Timestamp,
    /// The index of the entry that ended the key.
    pub ended: Option<u64>,
}

/// How many people must sign one kind of action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = SigningQuorum))]
pub struct Quorum {
    /// How many distinct operators must sign.
    pub signers: u32,
    /// Whether the requester may be one of them. If not, the requester must sign as well.
    pub requester_counts: bool,
}

impl Quorum {
    /// How many people take part.
    pub fn people(self) -> u32 {
        self.signers.saturating_add((!self.requester_counts).into())
    }
}

impl Default for Quorum {
    fn default() -> Self {
        Self { signers: 1, requester_counts: true }
    }
}

/// One signature of a proposal.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(as = ProposalSigner))]
pub struct Signer {
    /// The key's id.
    pub key: Id,
    /// The key's owner. The recovery key has none.
    pub operator: Option<Id>,
    /// The index of the entry that holds the signature.
    pub entry: u64,
}

/// A proposal. Its claim is in its entries, and in [`super::Signing::open_claim`] while it is open.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ProposalRecord {
    /// The index of its `proposal.made`.
    pub index: u64,
    /// When it was made.
    pub made_at: Timestamp,
    /// When it can no longer be signed.
    pub expires_at: Timestamp,
    /// The operator who asked, or whose API key did.
    pub requester: Id,
    /// Its signatures. Once it is complete, these are only the ones that were valid then.
    pub signers: Vec<Signer>,
    /// How it ended, unless it is open or has expired.
    pub outcome: Option<Outcome>,
}

/// How a proposal ended.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Outcome {
    /// It got its signatures, and its steps follow them.
    Done {
        /// The index of the last of its steps so far, or else of its last signature.
        last: u64,
        /// How many of its steps have not been made.
        left: usize,
    },
    /// An operator rejected it.
    Rejected {
        /// The operator.
        by: Id,
        /// The reason that they gave.
        reason: Option<Reason>,
    },
}
