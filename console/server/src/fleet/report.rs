//! Records the signed, numbered statements in which a sensor reports what it has done.

use sigledger_api::sensor::{Report, Reported};
use sigledger_core::approval::{
    ApproverPinned, ApproverUnpinned, CommandExecuted, CommandRefused, PreapprovalRevoked,
    QuorumSet, SelfApprovalSet,
};
use sigledger_core::fleet::CLAIMS_COUNT_UP;
use sigledger_core::policy::{PolicyApplied, PolicyRejected};
use sigledger_core::{Actor, Draft, Event};
use sigledger_runtime::Runtime;
use sigledger_runtime::http::Answer;
use sigledger_store::Error;

use super::peer::Peer;

/// Appends a sensor's statement to the ledger. A statement that is there already gets an answer
/// with no index.
pub(crate) async fn record(context: &Runtime, peer: &Peer, report: Report) -> Answer<Reported> {
    let (view, now) = context.read()?;
    let (id, _) = peer.admit(&view, now)?;
    let (subject, event): (_, Event) = match report {
        Report::Applied(statement) => {
            (id.clone(), PolicyApplied { statements: [statement] }.into())
        }
        Report::Rejected(statement) => {
            (id.clone(), PolicyRejected { statements: [statement] }.into())
        }
        Report::Pinned(statement) => {
            (id.clone(), ApproverPinned { statements: [statement] }.into())
        }
        Report::Unpinned(statement) => {
            (id.clone(), ApproverUnpinned { statements: [statement] }.into())
        }
        Report::Quorum(statement) => (id.clone(), QuorumSet { statements: [statement] }.into()),
        Report::SelfApproval(statement) => {
            (id.clone(), SelfApprovalSet { statements: [statement] }.into())
        }
        Report::Revoked(statement) => (
            statement.unverified().preapproval.clone(),
            PreapprovalRevoked { statements: [statement] }.into(),
        ),
        Report::Executed(statement) => (
            statement.unverified().command.clone(),
            CommandExecuted { statements: [statement] }.into(),
        ),
        Report::Refused(statement) => (
            statement.unverified().command.clone(),
            CommandRefused { statements: [statement] }.into(),
        ),
    };
    match context.append(Draft::new(Actor::Sensor(id.clone()), &subject, event)).await {
        Ok(receipt) => Ok(Reported { index: Some(receipt.index) }),
        // The ledger has a statement with this number or a later one, so the first reply was lost.
        Err(Error::Refused(violation)) if violation.rule == CLAIMS_COUNT_UP => {
            Ok(Reported { index: None })
        }
        Err(error) => Err(error.into()),
    }
}
