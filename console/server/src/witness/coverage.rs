//! Reports how much of the ledger the cosignatures cover, for operators, auditors and sensors.

use std::time::Duration;

use sigledger_api::alert::Finding;
use sigledger_api::log::WitnessView;
use sigledger_core::witness::{Policy, Witness, Witnessed};
use sigledger_core::{Note, State, Timestamp};
use sigledger_runtime::callers::Viewer;
use sigledger_runtime::http::Answer;
use sigledger_runtime::incidents;
use tokio::time::{Instant, timeout_at};

use super::options::Witnessing;
use super::progress::{Progress, ProgressByWitness};
use crate::witness::context::WitnessContext;

/// How long an export waits for a witness that may be asked.
const ANSWER_TIME: Duration = Duration::from_secs(5);
/// How long an export waits in all. A client gives up after 30 seconds.
const MAX_CATCH_UP: Duration = Duration::from_secs(25);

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

/// Waits for a quorum of witnesses to cosign the first `size` entries, unless that takes too long.
pub(crate) async fn catch_up(context: &WitnessContext, size: u64) {
    let (policy, mut progress) = (&context.witnessing.policy, context.witnesses.0.subscribe());
    let (began, mut patience) = (Instant::now(), ANSWER_TIME);
    loop {
        let (all, now) = (progress.borrow_and_update().clone(), context.ledger.now());
        if policy.is_met(|witness| has_cosigned(&all, witness, size)) {
            return;
        }
        let asked =
            until_quorum_is_asked(policy, &all, size, now).map(|wait| began.elapsed() + wait);
        if let Some(asked) = asked.filter(|asked| *asked < MAX_CATCH_UP) {
            patience = (asked + ANSWER_TIME).clamp(patience, MAX_CATCH_UP);
        }
        if !matches!(timeout_at(began + patience, progress.changed()).await, Ok(Ok(()))) {
            return;
        }
    }
}

fn has_cosigned(all: &ProgressByWitness, witness: &Witness, size: u64) -> bool {
    let cosigned = all.get(&witness.key.id()).and_then(|progress| progress.cosigned.as_ref());
    cosigned.is_some_and(|cosigned| cosigned.size >= size)
}

/// How long it is until enough witnesses may be asked to complete the quorum on `size` entries. A
/// witness that is failing does not count.
fn until_quorum_is_asked(
    policy: &Policy,
    all: &ProgressByWitness,
    size: u64,
    now: Timestamp,
) -> Option<Duration> {
    let wait_for = |witness: &Witness| {
        let progress = all.get(&witness.key.id()).filter(|progress| progress.error.is_none())?;
        Some(progress.next_at?.since(now))
    };
    let is_enough = |wait: &Duration| {
        policy.is_met(|witness| {
            has_cosigned(all, witness, size) || wait_for(witness).is_some_and(|own| own <= *wait)
        })
    };
    policy.witnesses().iter().filter_map(wait_for).filter(is_enough).min()
}

pub(crate) fn findings(context: &WitnessContext) -> Vec<Finding> {
    let Witnessing { policy, lag, .. } = &context.witnessing;
    let (all, view) = (context.witnesses.progress(), context.ledger.view().ok());
    let mut findings = Vec::from_iter(super::timestamps::finding(context));
    for witness in policy.witnesses() {
        let (id, name) = (witness.key.id(), &witness.name);
        let Some(Progress { waiting_since, error, conflict, known_key, .. }) = all.get(&id) else {
            continue;
        };
        let mut find = |code, detail| findings.push(incidents::about("witness", &id, code, detail));
        let cause = error.as_deref().unwrap_or("it does not answer");
        match *waiting_since {
            _ if *conflict => find(
                "witness_conflict",
                format!("{name} has seen another history of this ledger: {cause}."),
            ),
            Some(since) if context.ledger.now() > since + *lag => {
                find("witness_lagging", format!("{name} has not cosigned since {since}: {cause}."));
            }
            _ => {}
        }
        if let Some((known, view)) = known_key.as_ref().zip(view.as_ref())
            && known != view.state().ledger_key()
        {
            find("witness_key_outdated", key_advice(name, view.state()));
        }
    }
    findings
}

/// Says what to do about `witnesses`, which have yet to follow the ledger's key, and what happens
/// until then.
pub(super) fn key_advice(witnesses: &str, state: &State) -> String {
    let meanwhile = match state.keys().last().is_some_and(|epoch| epoch.recovered) {
        true => {
            "It cosigns nothing until then, so sensors that require it hold back policy and commands."
        }
        false => {
            "Until then, the console signs its requests to the witness with the old key too, and a \
             thief of that key could have it cosign a fork."
        }
    };
    let (key, entry) = (state.ledger_key(), state.keys().last().map_or(0, |epoch| epoch.index));
    format!(
        "The ledger's key has yet to be added at {witnesses}. Ask the witness's operator to add \
         {key} and to drop the old key; entry {entry} proves the change. {meanwhile}"
    )
}

/// The names of the witnesses that the console asks, and that have not cosigned under the current
/// ledger key alone since it replaced another.
pub(crate) fn yet_to_follow(context: &WitnessContext, state: &State) -> Vec<String> {
    let all = context.witnesses.0.borrow();
    let is_behind = |witness: &&Witness| {
        let known = all.get(&witness.key.id()).and_then(|progress| progress.known_key.as_ref());
        state.keys().len() > 1 && known != Some(state.ledger_key())
    };
    let asked = context.witnessing.endpoints.iter().flat_map(|endpoint| &endpoint.witnesses);
    asked.filter(is_behind).map(|witness| witness.name.clone()).collect()
}

/// How many entries a quorum of these witnesses has cosigned, or `None` if the policy asks for no
/// cosignature.
pub(crate) fn quorum_size(context: &WitnessContext, all: &[WitnessView]) -> Option<u64> {
    let policy = &context.witnessing.policy;
    let is_met = |size: &u64| {
        policy.is_met(|witness| {
            all.iter().any(|view| view.name == witness.name && view.size >= Some(*size))
        })
    };
    let sizes = all.iter().filter_map(|witness| witness.size);
    policy.has_quorum().then(|| sizes.filter(is_met).max().unwrap_or(0))
}

/// Each witness, and how far it has cosigned.
pub(crate) fn list(context: &WitnessContext, _: &Viewer) -> Vec<WitnessView> {
    let view = context.ledger.view().ok();
    let state = view.as_ref().map(|view| view.state());
    let behind = state.map(|state| yet_to_follow(context, state)).unwrap_or_default();
    let all = context.witnesses.0.borrow();
    let show = |Witness { name, key, .. }: &Witness| {
        let Progress { cosigned, error, interval, .. } =
            all.get(&key.id()).cloned().unwrap_or_default();
        let (size, at) = cosigned.map(|cosigned| (cosigned.size, cosigned.at)).unzip();
        WitnessView {
            name: name.clone(),
            vkey: key.to_string(),
            size,
            at,
            error,
            interval_seconds: interval.map(|interval| interval.as_secs().max(1)),
            key_to_add: state
                .filter(|_| behind.contains(name))
                .map(|state| state.ledger_key().clone()),
        }
    };
    context.witnessing.policy.witnesses().iter().map(show).collect()
}
