//! Whether a sensor is trusted, and the entries that make it so.

use sigledger_api::fleet::{Liveness, SensorView};
use sigledger_core::fleet::{Stage, Trust, Via};
use sigledger_runtime::http::{Answer, entry_at};
use sigledger_runtime::pages::entries::{self, named};
use sigledger_runtime::pages::kit::{Block, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::Term;

/// Whether the console accepts the sensor's requests.
pub(super) fn is_admitted(sensor: &SensorView) -> bool {
    matches!(sensor.trust, Some(Trust::Trusted | Trust::RenewalRecommended | Trust::RenewalDue))
}

/// Returns the banner that says where a sensor stands, and why.
pub(super) fn verdict(visitor: &Visitor, sensor: &SensorView) -> Block {
    let end = sensor.certificate.as_ref().map(|held| Text::ago(held.not_after)).unwrap_or_default();
    let reason =
        sensor.reason.as_ref().map(|reason| Text::plain("Reason: ") + Text::strong(reason));
    let explained = |text: &str| Text::plain(text).then(reason.clone().unwrap_or_default());
    let (tone, headline, text) = match (sensor.trust, sensor.status) {
        (Some(Trust::TrustRevoked), _) => (
            Tone::Bad,
            "Revoked",
            explained("To come back, the machine must enroll as a new sensor."),
        ),
        (Some(Trust::Quarantined), _) => (
            Tone::Warning,
            "In quarantine",
            explained(
                "It gets no policy, command or certificate until an operator releases it. The \
                 console also refuses its heartbeats, so it goes stale and then offline.",
            ),
        ),
        (Some(Trust::Expired), _) => {
            let cause = match &sensor.expired_because {
                Some(cause) => Text::plain(format_args!("It expired early, because {cause}")),
                None => Text::plain("Its certificate expired ") + end,
            };
            let next = ". When it next connects, it renews by itself or joins the approval queue.";
            (Tone::Bad, "Expired", cause + next)
        }
        (Some(trust), _) => {
            let (tone, headline) = match sensor.liveness {
                Some(Liveness::Online) if sensor.halted.is_some() => {
                    (Tone::Warning, "Trusted, but halted")
                }
                Some(Liveness::Online) if trust == Trust::RenewalDue => {
                    (Tone::Warning, "Trusted, but about to expire")
                }
                Some(Liveness::Online) => (Tone::Good, "Trusted and online"),
                Some(Liveness::Stale) => (Tone::Warning, "Trusted, but late to report"),
                _ => (Tone::Warning, "Trusted, but offline"),
            };
            let seen = match sensor.last_seen {
                Some(at) => Text::plain("Last seen ") + Text::ago(at),
                None => {
                    let fleet = visitor.view.state().fleet();
                    match sensor.identity.as_ref().and_then(|key| fleet.sensor(key)) {
                        Some(request) => {
                            Text::plain("It re-enrolled ")
                                + Text::ago(request.since)
                                + ", and no heartbeat has come since"
                        }
                        None => "The console has had no heartbeat from it since it enrolled".into(),
                    }
                }
            };
            (tone, headline, seen + ". Its certificate expires " + end + ".")
        }
        (None, Stage::Denied) => (Tone::Bad, "Denied", explained("It never got a certificate.")),
        (None, Stage::Merged) => {
            let record = sensor.merge_into.as_ref().map(|id| named(visitor, "sensor", id));
            (
                Tone::Neutral,
                "Re-enrolled",
                Text::plain("It continues as ") + record.unwrap_or_default() + ".",
            )
        }
        (None, _) => {
            (Tone::Waiting, "Approved", "It has not collected its certificate yet.".into())
        }
    };
    Block::banner(tone, headline, text)
}

/// Lists the entries that determine the sensor's trust, oldest first.
pub(super) fn grounds(visitor: &Visitor, shown: &SensorView) -> Answer<Option<Block>> {
    let fleet = visitor.view.state().fleet();
    let Some(sensor) = fleet.sensor(&shown.id) else { return Ok(None) };
    let last = |id: &sigledger_core::Id, types: &[&str]| -> Answer<Option<u64>> {
        let types = types.iter().map(|kind| Term::Type((*kind).to_owned())).collect();
        let found =
            entries::newest(visitor, vec![vec![Term::Subject(format!("sensor:{id}"))], types], 1)?;
        Ok(found.first().map(|entry| entry.body().index))
    };
    // After a takeover, the relevant request is the one that took the record over.
    let request = shown.identity.as_ref().and_then(|id| fleet.sensor_entry(id));
    let (request_id, request) = request.unwrap_or((&shown.id, sensor));
    let held = sensor.current.as_ref().filter(|_| sensor.stage == Stage::Enrolled);
    let indexes = [
        match &request.via {
            Via::Token(token) => fleet.token(token).map(|token| token.index),
            Via::Sensor(sponsor) => last(sponsor, &["sensor.enrolled"])?,
        },
        last(request_id, &["enrollment.requested"])?,
        last(request_id, &["enrollment.approved"])?,
        last(&shown.id, &["sensor.enrolled", "sensor.reenrolled"])?,
        held.and_then(|held| fleet.ca(&held.certificate.issuer))
            .and_then(|ca| ca.retired.or(ca.activated)),
        held.map(|held| held.index),
        Some(sensor.stage_entry),
        sensor.quarantine,
    ];
    let indexes: std::collections::BTreeSet<_> = indexes.into_iter().flatten().collect();
    let step = |index| Ok(entries::attributed(visitor, &entry_at(&visitor.view, index)?));
    let steps = indexes.into_iter().map(step).collect::<Answer<_>>()?;
    let title =
        if is_admitted(shown) { "Why is this trusted?" } else { "Why is this not trusted?" };
    Ok(Some(Block::folded(title, [Block::Steps(steps)])))
}
