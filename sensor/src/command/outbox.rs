//! Tracks which of the host's decisions and commands have been reported to the ledger.
//!
//! The decisions file and the journal are the queue, and this only marks a position in them. It
//! cannot overflow, because no command is accepted until the last one has been reported.

use serde::{Deserialize, Serialize};
use sigledger_api::sensor::Report;
use sigledger_core::approval::{
    ExecutedClaim, PinClaim, QuorumClaim, RefusedClaim, RevocationClaim, SelfApprovalClaim,
    UnpinClaim,
};
use sigledger_core::{Id, SecretKey, Statement};

use super::{CommandResult, Decision, Record, Refusal};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Outbox {
    /// How many of the host's decisions have been reported.
    pub(crate) decisions: usize,
    /// The command in progress. It stays here until its result or refusal has been reported.
    pub(crate) command: Option<Id>,
    /// The report that has a claim number, and that the console may therefore have logged.
    pub(crate) numbered: Option<(u64, PendingReport)>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PendingReport {
    Decided(Decision),
    Ended(Box<Record>, CommandResult),
    Refused(Refusal),
}

impl Outbox {
    /// Signs the numbered report. The result is the same each time.
    pub(crate) fn sign(&self, sensor: Id, origin: &str, identity: &SecretKey) -> Option<Report> {
        let (seq, report) = self.numbered.clone()?;
        Some(match report {
            PendingReport::Decided(Decision::Pin(approver)) => {
                let claim = PinClaim { sensor, seq, key: approver.key };
                Report::Pinned(Statement::sign(claim, origin, identity))
            }
            PendingReport::Decided(Decision::Unpin(key)) => {
                Report::Unpinned(Statement::sign(UnpinClaim { sensor, seq, key }, origin, identity))
            }
            PendingReport::Decided(Decision::Quorum { quorum, operator_only }) => {
                let claim = QuorumClaim { sensor, seq, quorum, operator_only };
                Report::Quorum(Statement::sign(claim, origin, identity))
            }
            PendingReport::Decided(Decision::SelfApproval(allowed)) => {
                let claim = SelfApprovalClaim { sensor, seq, allowed };
                Report::SelfApproval(Statement::sign(claim, origin, identity))
            }
            PendingReport::Decided(Decision::Revoke { grant: preapproval, at }) => {
                let claim =
                    RevocationClaim { preapproval, sensor, seq: Some(seq), at, reason: None };
                Report::Revoked(Statement::sign(claim, origin, identity))
            }
            PendingReport::Ended(
                record,
                CommandResult { outcome, exit_code, output, truncated },
            ) => {
                let Record { manifest, approval, at, against_policy, .. } = *record;
                let claim = ExecutedClaim {
                    sensor,
                    seq,
                    manifest: manifest.digest(origin),
                    command: manifest.command,
                    approval,
                    at,
                    outcome,
                    exit_code,
                    output,
                    truncated,
                    against_policy,
                };
                Report::Executed(Statement::sign(claim, origin, identity))
            }
            PendingReport::Refused(Refusal { command, reason, .. }) => {
                let claim = RefusedClaim { sensor, seq, command, reason };
                Report::Refused(Statement::sign(claim, origin, identity))
            }
        })
    }

    /// Records that the console has received the numbered report.
    pub(crate) fn delivered(&mut self) {
        match self.numbered.take() {
            Some((_, PendingReport::Decided(_))) => self.decisions += 1,
            Some(_) => self.command = None,
            None => {}
        }
    }
}
