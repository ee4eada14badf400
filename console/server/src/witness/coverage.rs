//! Reports how much of the ledger the cosignatures cover, for operators, auditors and sensors.

use std::time::Duration;

use sigledger_api::alert::Finding;
use sigledger_api::log::WitnessView;
use sigledger_core::Note;
use sigledger_core::witness::{Witness, Witnessed};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::Answer;
use sigledger_runtime::incidents;

use super::options::Witnessing;
use super::progress::{Progress, id_of};
use crate::witness::context::WitnessContext;

/// How long an export waits for the witnesses to catch up with it.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(5);

/// Each cosigned checkpoint, with the proof that ties it to the head of the first `size` entries.
pub(crate) fn witnessed(context: &WitnessContext, size: u64) -> Answer<Vec<Witnessed>> {
    let (checkpoints, view) = (context.witnesses.checkpoints(), context.ledger.view()?);
    let tie = |(cosigned, note): (u64, Note)| {
        let consistency = view.consistency_between(cosigned.min(size), cosigned.max(size))?;
        Ok(Witnessed { checkpoint: note.to_string(), consistency })
    };
    // The leader may have had a checkpoint cosigned that this console has not seen yet.
    let is_ahead = |cosigned: u64| context.is_shared() && cosigned > view.size();
    checkpoints.into_iter().filter(|(cosigned, _)| !is_ahead(*cosigned)).map(tie).collect()
}

/// Waits a few seconds for a quorum of witnesses to cosign the first `size` entries.
pub(crate) async fn catch_up(context: &WitnessContext, size: u64) {
    let (policy, mut progress) = (&context.witnessing.policy, context.witnesses.0.subscribe());
    let covered = progress.wait_for(|all| {
        policy.is_met(|witness| {
            all.get(&id_of(witness))
                .and_then(|progress| progress.cosigned.as_ref())
                .is_some_and(|progress| progress.size >= size)
        })
    });
    let _ = tokio::time::timeout(CATCH_UP_TIMEOUT, covered).await;
}

pub(crate) fn findings(context: &WitnessContext) -> Vec<Finding> {
    let (Witnessing { policy, lag }, all) = (&context.witnessing, context.witnesses.0.borrow());
    let finding = |witness: &Witness| {
        let Progress { waiting_since, error, conflict, .. } = all.get(&id_of(witness))?;
        let (name, cause) = (&witness.name, error.as_deref().unwrap_or("it does not answer"));
        let (code, detail) = match *waiting_since {
            _ if *conflict => (
                "witness_conflict",
                format!("{name} has seen another history of this ledger: {cause}."),
            ),
            Some(since) if context.ledger.now() > since + *lag => {
                ("witness_lagging", format!("{name} has not cosigned since {since}: {cause}."))
            }
            _ => return None,
        };
        Some(incidents::about("witness", &id_of(witness), code, detail))
    };
    policy.witnesses().iter().filter_map(finding).collect()
}

/// Each witness, and how far it has cosigned.
pub(crate) fn list(context: &WitnessContext, _: &Viewer) -> Vec<WitnessView> {
    let all = context.witnesses.0.borrow();
    let show = |witness: &Witness| {
        let Progress { cosigned, error, .. } =
            all.get(&id_of(witness)).cloned().unwrap_or_default();
        let (size, at) = cosigned.map(|cosigned| (cosigned.size, cosigned.at)).unzip();
        WitnessView { name: witness.name.clone(), vkey: witness.key.to_string(), size, at, error }
    };
    context.witnessing.policy.witnesses().iter().map(show).collect()
}
