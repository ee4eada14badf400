//! Recognises the entries that the recovery key signed. That key overrides every other, so the
//! audit report lists each use of it, and the monitor sends a notice of each.

use serde::Serialize;
use sigledger_core::ledger::{LedgerRecovered, RecoveryKeyRotated};
use sigledger_core::policy::PolicyKeyPinned;
use sigledger_core::signing::ProposalSigned;
use sigledger_core::{Entry, State};

/// What the recovery key did in an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum RecoveryUse {
    /// The recovery key replaced the ledger key, and gave up lost entries.
    HistoryLost,
    /// The recovery key replaced the ledger key, and every entry was kept.
    LedgerRecovered,
    /// The recovery key endorsed a new policy key, which a pinned key would normally do.
    PolicyKeyEndorsed,
    /// The recovery key handed over to a new recovery key.
    RecoveryKeyReplaced,
    /// The recovery key signed a proposal, in place of the operators that it needed.
    ProposalSigned,
}

impl RecoveryUse {
    /// Returns what the recovery key did in an entry, if anything. `state` is the state just after
    /// the entry.
    pub fn of(entry: &Entry, state: &State) -> Option<Self> {
        let event = entry.event();
        if let Some(recovery) = event.get::<LedgerRecovered>() {
            return Some(recovery.abandoned().map_or(Self::LedgerRecovered, |_| Self::HistoryLost));
        }
        if let Some(PolicyKeyPinned { statements: Some([endorsement]), .. }) = event.get() {
            return (endorsement.key() == state.recovery_key()).then_some(Self::PolicyKeyEndorsed);
        }
        if let Some(ProposalSigned { operator: None, .. }) = event.get() {
            return Some(Self::ProposalSigned);
        }
        event.get::<RecoveryKeyRotated>().map(|_| Self::RecoveryKeyReplaced)
    }

    /// Says what happened, to someone who has not seen the entry.
    pub fn sentence(self, entry: &Entry) -> String {
        match self {
            Self::HistoryLost => {
                "The recovery key gave up lost entries and replaced the ledger key".into()
            }
            Self::LedgerRecovered => "The recovery key replaced the ledger key".into(),
            Self::PolicyKeyEndorsed => {
                format!("The recovery key endorsed the policy key {}", entry.body().subject.id())
            }
            Self::RecoveryKeyReplaced => "The recovery key handed over to a new one".into(),
            Self::ProposalSigned => {
                let id = entry.body().subject.id();
                format!("The recovery key signed the proposal {id} in place of its quorum")
            }
        }
    }
}
