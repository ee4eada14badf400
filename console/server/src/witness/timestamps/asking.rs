//! Asks the authority for timestamps: at intervals while the ledger grows, and once for each
//! export. No append ever waits for this.

use std::sync::Arc;
use std::time::Duration;

use sigledger_core::Checkpoint;
use sigledger_replay::timestamp::{Attested, Stamp};
use sigledger_runtime::cluster;
use sigledger_runtime::http::{Answer, Refusal};
use sigledger_runtime::notes::note;
use sigledger_verify::tsa::Tsa;
use tokio::sync::oneshot;

use super::stored::{self, ASKED, FAILING, Failing, LATEST, Latest};
use crate::witness::context::WitnessContext;

/// How often the leader looks whether a timestamp is due, unless the interval is shorter.
const TICK: Duration = Duration::from_secs(1);

/// Starts the job that stamps the ledger, if the console has an authority.
pub(crate) fn start(context: &Arc<WitnessContext>) {
    let Some(tsa) = context.witnessing.tsa.clone() else { return };
    cluster::while_leading(context, move |context| {
        let tsa = tsa.clone();
        async move {
            loop {
                // A failure of the store has been logged, and the next round tries again.
                let _ = stamp_if_due(&context, &tsa).await;
                tokio::time::sleep(tsa.interval.clamp(TICK / 10, TICK)).await;
            }
        }
    });
}

/// Returns the timestamp on an export's own checkpoint, and gets one at the first download. If the
/// authority fails, the export goes without.
pub(crate) async fn for_export(
    context: &WitnessContext,
    checkpoint: Checkpoint,
) -> Answer<Option<Stamp>> {
    let name = stored::export_note(&checkpoint);
    let kept =
        || Answer::Ok(context.notes.get::<String>(&name)?.and_then(|line| line.parse().ok()));
    let (None, Some(tsa)) = (kept()?, &context.witnessing.tsa) else { return kept() };
    // Downloads take turns, so that they share one timestamp, or one wait for a failure.
    let _turn = context.stamping.lock().await;
    let failed = context.notes.get::<Failing>(FAILING)?.map(|failing| failing.at);
    if kept()?.is_none()
        && tsa.may_ask(failed, true, context.ledger.now())
        && let Some((stamp, _)) = ask(context, tsa, checkpoint).await?
    {
        context.notes.write(vec![note(&name, &stamp.to_string())]).await?;
    }
    kept()
}

async fn stamp_if_due(context: &WitnessContext, tsa: &Tsa) -> Answer<()> {
    let (notes, view, now) = (&context.notes, context.ledger.view()?, context.ledger.now());
    let has_failed = notes.get::<Failing>(FAILING)?.is_some();
    let has_grown = notes.get::<Latest>(LATEST)?.is_none_or(|latest| latest.size != view.size());
    if !((has_grown || has_failed) && tsa.may_ask(notes.get(ASKED)?, has_failed, now)) {
        return Ok(());
    }
    // The request is counted first, so that the pace holds across a crash and for the next leader.
    notes.write(vec![note(ASKED, &now)]).await?;
    match ask(context, tsa, view.checkpoint().clone().into()).await? {
        Some((stamp, attested)) if context.is_leading() => {
            stored::append(notes, &stamp, attested).await
        }
        _ => Ok(()),
    }
}

/// Sends one request, and notes whether the authority is failing.
async fn ask(
    context: &WitnessContext,
    tsa: &Tsa,
    checkpoint: Checkpoint,
) -> Answer<Option<(Stamp, Attested)>> {
    // The request has a thread of its own, which a console that is stopping does not wait for.
    let ((send, answer), own) = (oneshot::channel(), tsa.clone());
    std::thread::Builder::new()
        .spawn(move || _ = send.send(own.stamp(checkpoint)))
        .map_err(Refusal::internal)?;
    let outcome = answer.await.map_err(Refusal::internal)?;
    let (before, at) = (context.notes.get::<Failing>(FAILING)?, context.ledger.now());
    let change = match (&outcome, before) {
        (Ok(_), before) => before.map(|_| (FAILING.to_owned(), None)),
        (Err(cause), before) => {
            if before.is_none() {
                tracing::warn!(authority = tsa.host(), "no timestamp: {cause}");
            }
            let since = before.map_or(at, |before| before.since);
            Some(note(FAILING, &Failing { since, at, cause: cause.clone() }))
        }
    };
    context.notes.write(Vec::from_iter(change)).await?;
    Ok(outcome.ok())
}
