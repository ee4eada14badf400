//! The claim that operators sign: the exact entries that one request would append.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::SignedData;
use crate::json::{self, Json};
use crate::{Actor, Digest, FormatError, Id, Link, Subject, Timestamp, Vkey};

/// The longest time for which a proposal can be open.
pub const MAX_CLAIM_LIFE: Duration = Duration::from_secs(7 * 24 * 60 * 60);

/// What the signers of a proposal agree to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionClaim {
    /// Always `operator.action`.
    pub(super) kind: ClaimKind,
    /// The ledger key of entry 0.
    pub ledger: Vkey,
    /// The link of the last entry that ended all earlier claims: `ledger.created`,
    /// `ledger.recovered`, `clock.corrected`, `signing.enabled` or `signing.quorum_set`.
    pub after: Link,
    /// The actor of every step.
    pub requester: Actor,
    /// A value that tells this request from an equal one.
    pub nonce: Id,
    /// The time from which the claim can no longer be signed.
    pub expires_at: Timestamp,
    /// The entries, in order.
    pub steps: Vec<ActionStep>,
}

/// The `kind` of the claim that operators sign.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum ClaimKind {
    /// The claim allows the entries in its steps.
    #[serde(rename = "operator.action")]
    Action,
}

/// One entry that a claim allows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ActionStep {
    /// The entry's type.
    #[serde(rename = "type")]
    pub kind: Id,
    /// The entry's subject.
    pub subject: Subject,
    /// The entry's whole data.
    pub data: Json,
    /// For sensors that the step is about, their names, and for operators, the addresses of their
    /// profiles. The rules check them, so a signer can rely on them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub names: BTreeMap<Subject, String>,
    /// The link of the last decision on the same matter since signing was turned on, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<Link>,
}

impl ActionClaim {
    /// Reads a message, which must be in canonical form, so that it has only the meaning shown.
    pub fn from_message(message: &str) -> Result<Self, FormatError> {
        let claim: Self = json::read(message.as_bytes())?;
        if claim.message() != message {
            return Err(FormatError::new("claim", "it has other fields, or is not canonical"));
        }
        Ok(claim)
    }

    /// The exact text that is signed.
    pub fn message(&self) -> String {
        json::canonical(&json::to_value(self))
    }

    /// The id of the proposal.
    pub fn id(&self) -> Id {
        Digest::of(self.message().as_bytes()).into()
    }

    /// The bytes that a key signs.
    pub fn signed_data(&self) -> SignedData {
        SignedData::of(self.message().as_bytes())
    }

    /// The steps of one type.
    pub(super) fn steps_of(&self, kind: &'static str) -> impl Iterator<Item = &ActionStep> {
        self.steps.iter().filter(move |step| step.kind.as_str() == kind)
    }
}

impl ActionStep {
    /// One field of the step's data, if it is there and well formed.
    pub fn field<T: serde::de::DeserializeOwned>(&self, name: &str) -> Option<T> {
        T::deserialize(&self.data.0[name]).ok()
    }
}
