//! What the host's owner has decided about approvers. The console has no way to change it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use sigledger_core::{Id, Name, PublicKey, Timestamp};

/// Every decision, oldest first. The list only grows, so a count says which have been reported.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Decisions(pub(super) Vec<Decision>);

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Decision {
    Pin(Approver),
    Unpin(PublicKey),
    Quorum { quorum: u32, operator_only: bool },
    SelfApproval(bool),
    Revoke { grant: Id, at: Timestamp },
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Approver {
    pub(crate) key: PublicKey,
    /// The approver's name, which never leaves the host.
    pub(crate) name: Option<Name>,
}

impl Decisions {
    pub(crate) fn all(&self) -> &[Decision] {
        &self.0
    }

    /// The keys that are pinned now.
    pub(crate) fn approvers(&self) -> impl Iterator<Item = &Approver> {
        self.ever_pinned().filter(|approver| !self.was_unpinned(approver.key))
    }

    pub(crate) fn ever_pinned(&self) -> impl Iterator<Item = &Approver> {
        self.0.iter().filter_map(|decision| match decision {
            Decision::Pin(approver) => Some(approver),
            _ => None,
        })
    }

    pub(crate) fn was_unpinned(&self, key: PublicKey) -> bool {
        self.0.iter().any(|decision| matches!(decision, Decision::Unpin(gone) if *gone == key))
    }

    /// How many of these keys are pinned now.
    pub(crate) fn count(&self, signers: &BTreeSet<PublicKey>) -> usize {
        signers.iter().filter(|key| self.approvers().any(|pinned| pinned.key == **key)).count()
    }

    pub(crate) fn quorum(&self) -> u32 {
        self.setting().0.max(1)
    }

    pub(crate) fn operator_only(&self) -> bool {
        self.setting().1
    }

    /// Whether people may approve the commands that they requested. The ledger's rules enforce this,
    /// since a sensor does not know whose keys it has pinned.
    pub(crate) fn self_approval(&self) -> bool {
        let last = self.0.iter().rev().find_map(|decision| match decision {
            Decision::SelfApproval(allowed) => Some(*allowed),
            _ => None,
        });
        last.unwrap_or(false)
    }

    pub(crate) fn has_revoked(&self, id: &Id) -> bool {
        self.0
            .iter()
            .any(|decision| matches!(decision, Decision::Revoke { grant, .. } if grant == id))
    }

    fn setting(&self) -> (u32, bool) {
        let last = self.0.iter().rev().find_map(|decision| match decision {
            Decision::Quorum { quorum, operator_only } => Some((*quorum, *operator_only)),
            _ => None,
        });
        last.unwrap_or((1, false))
    }
}

impl std::fmt::Display for Approver {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.name {
            Some(name) => write!(f, "{} ({name})", self.key.id()),
            None => self.key.id().fmt(f),
        }
    }
}
