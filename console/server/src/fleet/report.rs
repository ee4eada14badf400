//! A sensor's numbered statements, each of which becomes an entry.

use axum::Json;
use axum::extract::State;
use sigledger_api::sensor::{Report, Reported};
use sigledger_core::approval::{
    ApproverPinned, ApproverUnpinned, CommandExecuted, CommandRefused, PreapprovalRevoked,
    QuorumSet,
};
use sigledger_core::fleet::CLAIMS_COUNT_UP;
use sigledger_core::policy::{PolicyApplied, PolicyRejected};
use sigledger_core::{Actor, Draft, Event};
use sigledger_runtime::http::{Answer, Body};
use sigledger_store::Error;

use super::context::Shared;
use super::peer::Peer;

pub(crate) async fn report(
    State(context): Shared,
    peer: Peer,
    Body(report): Body<Report>,
) -> Answer<Json<Reported>> {
    let (view, now) = context.read()?;
    let (id, _) = peer.admit(&view, now)?;
    let (subject, event): (_, Event) = match report {
        Report::Applied(it) => (id.clone(), PolicyApplied { statements: [it] }.into()),
        Report::Rejected(it) => (id.clone(), PolicyRejected { statements: [it] }.into()),
        Report::Pinned(it) => (id.clone(), ApproverPinned { statements: [it] }.into()),
        Report::Unpinned(it) => (id.clone(), ApproverUnpinned { statements: [it] }.into()),
        Report::Quorum(it) => (id.clone(), QuorumSet { statements: [it] }.into()),
        Report::Revoked(it) => {
            (it.unverified().preapproval.clone(), PreapprovalRevoked { statements: [it] }.into())
        }
        Report::Executed(it) => {
            (it.unverified().command.clone(), CommandExecuted { statements: [it] }.into())
        }
        Report::Refused(it) => {
            (it.unverified().command.clone(), CommandRefused { statements: [it] }.into())
        }
    };
    match context.append(Draft::new(Actor::Sensor(id.clone()), &subject, event)).await {
        Ok(receipt) => Ok(Json(Reported { index: Some(receipt.index) })),
        // The ledger has a claim with this number or a later one: the first reply was lost.
        Err(Error::Refused(violation)) if violation.rule == CLAIMS_COUNT_UP => {
            Ok(Json(Reported { index: None }))
        }
        Err(error) => Err(error.into()),
    }
}
