//! The card for one request to enroll: what it conflicts with, and the form that decides it.

use sigledger_api::fleet::{Approval, Conflict, ConflictKind, SensorView};
use sigledger_core::Id;
use sigledger_core::access::Role;
use sigledger_core::fleet::{Stage, Trust};
use sigledger_runtime::http::{Answer, Segment};
use sigledger_runtime::pages::entries::named;
use sigledger_runtime::pages::kit::{Block, Field, Form, Input, Text, Tone};
use sigledger_runtime::pages::visitor::{Done, Visitor};

use super::shared::{path_of, status_badge, token_link};
use crate::fleet::queue;

/// One option of the decision: its value, its label and what it does.
type Choice = (String, String, String);

/// Returns the card for a waiting request. No decision is preselected. The form has no hidden field
/// of its own, so its id stays the same and a refresh keeps what was chosen.
pub(super) fn card(visitor: &Visitor, request: &SensorView) -> Block {
    let mut blocks: Vec<_> =
        request.conflicts.iter().map(|other| conflict(visitor, other)).collect();
    blocks.extend(
        request.caution.as_ref().map(|why| Block::notice(Tone::Bad, format!("Take care: {why}."))),
    );
    let state = visitor.view.state();
    let record = request.merge_into.as_ref().and_then(|id| state.fleet().sensor_entry(id));
    let record = record.map(|(id, record)| {
        let badge = status_badge(record.stage, state.trust(record, visitor.now()));
        named(visitor, "sensor", id) + " " + badge
    });
    let hint = Text::muted("Check that the machine printed the same one.");
    blocks.push(Block::known([
        ("Fingerprint", Some(Text::code(request.fingerprint).then(hint))),
        ("Re-enrolls", record),
        ("Token", request.token.as_ref().map(|id| token_link(visitor, id))),
        ("Address", request.address.as_ref().map(Text::plain)),
        ("Asked", Some(Text::ago(request.requested_at))),
    ]));
    if visitor.has(Role::Operator) {
        let choice = Field::radios("decision", "Decision", choices(visitor, request));
        let fields = [choice.causes(&["conflict_needs_choice"]), Field::reason().optional()];
        blocks.push(Form::post(path_of(&request.id) + "/decide", fields, "Decide").into());
    }
    Block::card(format!("{} asks to enroll", request.name), blocks)
}

pub(crate) async fn decide(visitor: Visitor, Segment(id): Segment<String>) -> Answer<Done> {
    let (input, caller) = (&visitor.input, visitor.caller()?);
    let (decision, reason) = (input.text("decision"), input.optional("reason")?);
    let (choice, other) =
        decision.split_once(' ').map_or((decision, None), |(a, b)| (a, Some(b.to_owned())));
    let on_conflict = match choice {
        "deny" => return visitor.back(&queue::deny(&caller, &id, reason).await?),
        "approve" => None,
        _ => Some(
            serde_json::from_value(choice.into())
                .map_err(|_| Input::refuse("decision", "choose one of these"))?,
        ),
    };
    let approval = Approval { reason, on_conflict, other };
    visitor.back(&queue::approve(&caller, &id, approval).await?)
}

fn conflict(visitor: &Visitor, other: &Conflict) -> Block {
    let how = match other.kind {
        ConflictKind::Name => "It has the name of ",
        _ => "It may be a copy: its request was signed with the key of ",
    };
    let who = named(visitor, "sensor", &other.sensor) + " (" + Text::code(&other.sensor) + ") ";
    let seen = other.last_seen.map(|at| Text::plain(", last seen ") + Text::ago(at));
    let text =
        Text::plain(how) + who + status_badge(other.status, other.trust) + seen.unwrap_or_default();
    let ended = match other.trust {
        Some(Trust::TrustRevoked) => "revoked",
        Some(Trust::Quarantined) => "quarantined",
        _ => return Block::notice(Tone::Warning, text),
    };
    let record = visitor.view.state().fleet().sensor(&other.sensor);
    let when = record.map(|record| Text::plain(" ") + Text::ago(record.since)).unwrap_or_default();
    let why = match &other.reason {
        Some(reason) => Text::plain(": ") + Text::strong(reason),
        None => ", with no reason given.".into(),
    };
    Block::notice(
        Tone::Bad,
        text.then(Text::plain(format_args!("That sensor was {ended}")) + when + why),
    )
}

/// Returns the decisions that the rules allow. Each value is `deny`, `approve`, `keep_both`, or else
/// `replace` or `merge` followed by the id of the other sensor.
fn choices(visitor: &Visitor, request: &SensorView) -> Vec<Choice> {
    let fleet = visitor.view.state().fleet();
    let is_vouched = |merge_into: Option<&Id>| {
        fleet
            .sensor(&request.id)
            .is_some_and(|record| fleet.check_still_vouched(record, merge_into).is_ok())
    };
    let choice =
        |value: &str, label: &str, effect: &str| (value.into(), label.into(), effect.into());
    let has = |stage| request.conflicts.iter().any(|other| other.status == stage);
    let mut choices = Vec::new();
    if let Some(record) = &request.merge_into {
        let effect = "It takes that sensor's place, and the old keys stop working.";
        let is_open = is_vouched(Some(record)) && fleet.enrolled_sensor(record).is_ok();
        choices.extend(is_open.then(|| choice("approve", "Approve", effect)));
    } else {
        let rivals = request.conflicts.iter().filter(|other| other.status == Stage::Enrolled);
        let are_several = rivals.clone().count() > 1;
        for Conflict { sensor: id, trust, .. } in rivals {
            let name = fleet.sensor(id).map(|other| other.name.to_string()).unwrap_or_default();
            let (old, which) = match are_several {
                true => (format!("{name} ({id})"), format!(", in place of {id}")),
                false => (name, String::new()),
            };
            let held =
                if *trust == Some(Trust::Quarantined) { " It stays in quarantine." } else { "" };
            if is_vouched(Some(id)) {
                let effect = format!(
                    "It is the same machine, and continues as {old} with its labels and history. The old keys stop working.{held}"
                );
                choices.push((format!("merge {id}"), format!("Reinstalled{which}"), effect));
            }
            if is_vouched(None) {
                let effect = format!("It starts as a new sensor, and the old {old} is revoked.");
                choices.push((format!("replace {id}"), format!("New hardware{which}"), effect));
            }
        }
        choices.extend(is_vouched(None).then(|| {
            if has(Stage::Enrolled) || has(Stage::Approved) {
                choice("keep_both", "A different machine", "It starts as a new sensor, and the other stays as it is.")
            } else if has(Stage::Revoked) {
                let effect = "It starts as a new sensor under the revoked name. Be sure that the cause has been dealt with.";
                choice("approve", "Approve", effect)
            } else {
                choice("approve", "Approve", "It gets a certificate and joins the fleet.")
            }
        }));
    }
    choices.push(choice("deny", "Deny", "It gets no certificate."));
    choices
}
