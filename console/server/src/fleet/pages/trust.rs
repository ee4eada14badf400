//! A sensor's Trust tab: why it is or is not trusted, its history, and the actions on it.

use axum::extract::State;
use sigledger_api::fleet::SensorView;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Sensor, Stage, Trust, Via};
use sigledger_runtime::http::{Answer, Refusal, Segment, entry_at};
use sigledger_runtime::names::commands_of;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Page, Text, Tone, url};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::Term;

use super::sensor::frame;
use crate::fleet::context::Shared;
use crate::fleet::sensors;

const SHOWN: usize = 50;

pub(crate) async fn show(
    State(context): Shared,
    visitor: Visitor,
    Segment(id): Segment<String>,
) -> Answer<Page> {
    let shown = sensors::find(&context, &visitor.caller, &id)?;
    let sensor = visitor.view.state().fleet().sensor(&shown.id);
    let sensor = sensor.ok_or_else(|| Refusal::not_found("No such sensor."))?;
    let columns = vec![reasons(&visitor, &shown, sensor)?, timeline(&visitor, &shown)?];
    let page = frame(&visitor, &shown, "/trust").with_all(decisions(&visitor, &shown, sensor));
    Ok(page.with(Block::Columns(columns)))
}

/// Lists the entries that determine the sensor's trust, oldest first.
fn reasons(visitor: &Visitor, shown: &SensorView, sensor: &Sensor) -> Answer<Block> {
    let fleet = visitor.view.state().fleet();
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

    let end = held.map(|held| Text::time(held.certificate.not_after)).unwrap_or_default();
    let (tone, verdict) = match shown.trust {
        Some(Trust::Trusted | Trust::RenewalRecommended | Trust::RenewalDue) => (
            Tone::Good,
            Text::plain("Its certificate holds until ")
                + end
                + ", and it is neither quarantined nor revoked.",
        ),
        Some(Trust::Expired) => {
            (Tone::Bad, "Its certificate has ended, or its CA has been retired.".into())
        }
        Some(Trust::Quarantined) => {
            (Tone::Warning, "It is quarantined until an operator releases it.".into())
        }
        Some(_) => (Tone::Bad, "It is revoked, for good.".into()),
        None => (
            Tone::Neutral,
            format!("It has no certificate: its request is {}.", shown.status).into(),
        ),
    };
    let title =
        if tone == Tone::Good { "Why is this trusted?" } else { "Why is this not trusted?" };
    Ok(Block::card(title, [Block::Notice(tone, verdict), Block::Steps(steps)]))
}

fn timeline(visitor: &Visitor, sensor: &SensorView) -> Answer<Block> {
    let subject = format!("sensor:{}", sensor.id);
    let mut terms =
        [Term::Subject, Term::Actor, Term::Mention].map(|term| term(subject.clone())).to_vec();
    let commands = commands_of(&visitor.view, std::slice::from_ref(&subject));
    terms.extend(commands.into_iter().map(Term::Subject));
    let found = entries::newest(visitor, vec![terms], SHOWN)?;
    let buttons = vec![
        Button::new(url("/ledger", &[("mentions", &subject)]), "Search its entries"),
        Button::new(url("/exports", &[("subject", &subject)]), "Export its evidence"),
    ];
    let moments = found.iter().map(|entry| entries::moment(visitor, entry)).collect();
    let title = if found.len() < SHOWN {
        "Timeline".to_owned()
    } else {
        format!("Timeline: the latest {SHOWN}")
    };
    Ok(Block::card(title, [Block::Timeline(moments), Block::Buttons(buttons)]))
}

fn decisions(visitor: &Visitor, shown: &SensorView, sensor: &Sensor) -> Option<Block> {
    if sensor.stage != Stage::Enrolled || !visitor.manages(sensor) {
        return None;
    }
    let held = sensor.quarantine.is_some();
    let all = [
        ("renew", "Renew", "It gets a new key and certificate when it is next in touch.", !held),
        (
            "quarantine",
            "Quarantine",
            "It gets no policy, command or certificate until it is released.",
            !held,
        ),
        ("release", "Release", "It is trusted again.", held && visitor.has(Role::Operator)),
        ("revoke", "Revoke", "Its connections close at once. This cannot be undone.", true),
    ];
    let blocks =
        all.into_iter().filter(|(.., offered)| *offered).map(|(action, title, effect, _)| {
            let hidden =
                [Field::hidden("action", action), Field::hidden("sensor", shown.id.as_str())];
            let form = Form::post(
                "/fleet",
                hidden.into_iter().chain([Field::reason()]),
                format!("{title} {}", shown.name),
            );
            Block::folded(
                title,
                [Block::text(effect), if action == "revoke" { form.danger() } else { form }.into()],
            )
        });
    Some(Block::Row(blocks.collect()))
}
