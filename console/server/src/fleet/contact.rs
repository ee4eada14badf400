//! Heartbeats, and the news that answers them.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use sigledger_api::host;
use sigledger_api::sensor::{Heartbeat, Inquiry, News, Pulse, Revocation};
use sigledger_core::fleet::{Sensor, Stage, Trust};
use sigledger_core::{Id, Timestamp};
use sigledger_runtime::guard;
use sigledger_runtime::http::{Address, Answer, Body, Refusal, blocking};
use sigledger_store::View;

use super::contacts::{Beat, Seen};
use super::context::{FleetContext, Shared};
use super::peer::{Peer, PeerCertificate, certificate_required};
use super::standing::{Logged, report_clone};
use super::{cursors, nonce, renewal, rotation};

const TWO_RUNS: &str = "two processes send heartbeats with its keys";

/// Takes in heartbeats that another console has had.
pub(crate) fn hear_of(context: &FleetContext, beats: Vec<Beat>) -> Answer<()> {
    let view = context.ledger.view()?;
    for beat in beats {
        let id = beat.seen.sensor.clone();
        if context.contacts.merge(beat)
            && let Some(sensor) = view.state().fleet().sensor(&id)
        {
            report_clone(context, &id, sensor, TWO_RUNS);
        }
    }
    Ok(())
}

pub(crate) async fn heartbeat(
    State(context): Shared,
    Address(address): Address,
    peer: Peer,
    Body(beat): Body<Heartbeat>,
) -> Answer<Json<Pulse>> {
    // A console that has lost history would take a sensor that is ahead of it for a stranger.
    if beat.halted.is_none() {
        context.ledger.check_not_rolled_back()?;
    }
    let (view, now) = context.read()?;
    let (id, sensor) = peer.admit(&view, now)?;
    let seen = Seen {
        sensor: id.clone(),
        identity_key: sensor.identity_key,
        at: now,
        halted: beat.halted,
        skew_seconds: beat.clock.map(|clock| host::skew_seconds(clock, context.ledger.now())),
        address,
    };
    if context.contacts.record(Beat { seen, run: beat.run }) {
        report_clone(&context, id, sensor, TWO_RUNS);
    }
    pulse(&context, &view, beat.seen, news(view.state(), id, sensor, now)).map(Json)
}

/// What anyone may know: the checkpoint, and the proof that it extends the one that was seen.
pub(crate) async fn checkpoint(
    State(context): Shared,
    Body(beat): Body<Heartbeat>,
) -> Answer<Json<Pulse>> {
    if let Some(shown) = beat.checkpoint {
        let context = Arc::clone(&context);
        blocking(move || guard::hold_against(&context, &shown, "a sensor")).await?;
    }
    pulse(&context, &*context.ledger.view()?, beat.seen, News::default()).map(Json)
}

pub(crate) async fn revocation(
    State(context): Shared,
    parts: Parts,
    Body(Inquiry { seen, presence }): Body<Inquiry>,
) -> Answer<Json<Revocation>> {
    let view = context.ledger.view()?;
    let index = match (presence, parts.extensions.get()) {
        (Some(presence), _) => match view.state().fleet().identified_by(presence.key()) {
            // Either can befall a request that has no certificate to name.
            Some((_, sensor)) if matches!(sensor.stage, Stage::Denied | Stage::Revoked) => {
                let nonce = &presence.open(view.state().origin())?.nonce;
                nonce::require(&context, nonce.as_str())?;
                Some(sensor.stage_entry)
            }
            _ => renewal::presenter(&context, &view, &presence)?.ended_by(),
        },
        (None, Some(PeerCertificate(fingerprint))) => Logged::find(&view, *fingerprint)?.ended_by(),
        (None, None) => return Err(certificate_required()),
    };
    let index = index
        .ok_or_else(|| Refusal::not_found("No entry has revoked or replaced this certificate."))?;
    Ok(Json(Revocation { receipt: view.receipt(index)?, consistency: view.consistency(seen)? }))
}

pub(crate) fn news(
    state: &sigledger_core::State,
    id: &Id,
    sensor: &Sensor,
    now: Timestamp,
) -> News {
    let premature =
        sensor.held().next_back().is_some_and(|newest| now < newest.certificate.not_before);
    // A renewal cannot outlive its CA. When that is about to end, asking for more would never stop.
    let ca = state.fleet().active_ca().map(|(_, ca)| &ca.root.certificate);
    let futile = ca.zip(sensor.current.as_ref()).is_some_and(|(ca, held)| {
        (&ca.issuer, ca.not_after) == (&held.certificate.issuer, held.certificate.not_after)
    });
    let wanted = state.trust(sensor, now) != Some(Trust::Trusted) && !futile;
    News {
        renew: sensor.renewal_requested() || wanted || premature,
        generation: sensor.renewal_generation,
        key: state.keys().last().map_or(0, |epoch| epoch.index).max(state.recovery_keys().since()),
        cas: rotation::cursor(state.fleet()),
        policy: cursors::policy_cursor(state.policies(), id, sensor),
        approvals: cursors::command_cursor(state.approvals(), id),
        work: cursors::has_work(state.approvals(), id, now),
    }
}

fn pulse(context: &FleetContext, view: &View, seen: u64, news: News) -> Answer<Pulse> {
    // Its checkpoint would halt every sensor that is ahead of it, each until a person came by.
    context.ledger.check_not_rolled_back()?;
    let settings = view.state().settings();
    Ok(Pulse {
        checkpoint: view.checkpoint().to_string(),
        consistency: view.consistency(seen)?,
        time: context.ledger.now(),
        max_skew_seconds: settings.max_skew_seconds,
        margin_seconds: settings.renewal_recommended_seconds,
        news,
    })
}
