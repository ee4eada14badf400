//! Follows the changes of quorum through a replay. The state has only the quorums in force.

use std::collections::BTreeMap;

use serde::Serialize;
use sigledger_core::Timestamp;
use sigledger_core::signing::{ActionKind, Quorum, SigningQuorumSet};
use sigledger_core::text::counted;
use sigledger_replay::ReplayedEntry;

use super::{Attribution, SignedBy};
use crate::Names;

/// One entry that set a quorum.
#[derive(Debug, Serialize)]
pub(crate) struct QuorumChange {
    pub(crate) index: u64,
    pub(crate) at: Timestamp,
    pub(crate) kind: ActionKind,
    pub(crate) from: Quorum,
    pub(crate) to: Quorum,
    /// Whether fewer people take part than before.
    pub(crate) is_lowered: bool,
    pub(crate) signers: Vec<SignedBy>,
}

/// The last setting for each kind of action.
#[derive(Default)]
pub(crate) struct Quorums(BTreeMap<ActionKind, Quorum>);

impl Quorums {
    /// Looks at the next entry of a whole ledger, and returns the change that it makes.
    pub(crate) fn see(
        &mut self,
        seen: ReplayedEntry<'_>,
        names: &Names<'_>,
    ) -> Option<QuorumChange> {
        let &SigningQuorumSet { kind, signers, requester_counts, .. } = seen.entry.event().get()?;
        let (body, to) = (seen.entry.body(), Quorum { signers, requester_counts });
        let from = self.0.insert(kind, to).unwrap_or_default();
        let signers = Attribution::of(body, seen.state, names).signers;
        let is_lowered = to.people() < from.people();
        Some(QuorumChange { index: body.index, at: body.at, kind, from, to, is_lowered, signers })
    }
}

impl QuorumChange {
    /// Gives the quorum before and after, in words.
    pub(crate) fn in_words(&self) -> String {
        format!("from {} to {}", quorum_in_words(self.from), quorum_in_words(self.to))
    }
}

/// Says what a quorum takes, such as `2 signatures`.
pub(crate) fn quorum_in_words(quorum: Quorum) -> String {
    let besides = if quorum.requester_counts { "" } else { " besides the requester's" };
    counted(quorum.signers.into(), "signature") + besides
}
