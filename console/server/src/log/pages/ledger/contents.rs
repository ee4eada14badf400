//! Shows what an entry holds: its data, its signed statements, and the blobs that it names.

use serde_json::Value;
use sigledger_core::text::{counted, length_of_time, visible};
use sigledger_core::{Actor, BlobRef, Entry, PublicKey, Subject, Timestamp, json};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Icon, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Error, Term};

use super::labels::{self, words};
use crate::log::erased::any_erasure;

/// The fields whose contents users name and write. They are shown exactly as they were written.
const USERS_OWN: [&str; 3] = ["data", "patterns", "variables"];

pub(crate) fn blocks(visitor: &Visitor, entry: &Entry) -> Answer<Vec<Block>> {
    let data = &entry.body().data.0;
    let own = fields(visitor, data);
    let mut blocks =
        Vec::from_iter((!own.is_empty()).then(|| Block::card("Details", [Block::Facts(own)])));

    let statements = data["statements"].as_array().into_iter().flatten();
    let statements: Vec<_> = statements.map(|signed| statement(visitor, entry, signed)).collect();
    if !statements.is_empty() {
        let lead =
            Block::Text(Text::muted("Besides the ledger's own signature, this entry holds these."));
        blocks.push(Block::card("Signed statements", [lead].into_iter().chain(statements)));
    }

    let blobs = entry.event().blobs().into_iter().map(|address| {
        Ok([
            Text::icon(Tone::Neutral, Icon::Document) + Text::code(address),
            blob(visitor, entry, address)?,
        ])
    });
    let blobs = blobs.collect::<Answer<Vec<_>>>()?;
    if !blobs.is_empty() {
        blocks
            .push(Block::card("Attachments", [Table::new(["Hash", "Contents"], blobs, "").into()]));
    }
    Ok(blocks)
}

/// A subject's kind and name, such as `the sensor web-1`.
pub(super) fn called(visitor: &Visitor, subject: &Subject) -> String {
    let name = visitor.names().title(Some(visitor.view.state()), subject);
    match (subject.kind(), name) {
        ("ledger", _) => "the ledger itself".into(),
        ("access", _) => "refused requests".into(),
        (kind, Some(name)) => format!("{} {name}", words(kind)),
        (kind, None) => format!("{} {}", words(kind), subject.id()),
    }
}

/// A link to a subject, with its kind and name.
pub(super) fn thing(visitor: &Visitor, subject: &Subject) -> Text {
    Text::link(entries::path_of(visitor, subject), called(visitor, subject))
}

/// Lists an object's fields two levels deep, each with its label.
fn fields(visitor: &Visitor, object: &Value) -> Vec<(String, Text)> {
    let rows = |(name, value): (&String, &Value)| {
        let mut label = labels::field(name);
        if let Some(first) = label.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        let Some(inner) = value.as_object().filter(|inner| !inner.is_empty()) else {
            return vec![(label, shown(visitor, name, value))];
        };
        let row = |(part, value): (&String, &Value)| match USERS_OWN.contains(&name.as_str()) {
            true => (format!("{label}: {}", visible(part)), exact(value)),
            false => (format!("{label}: {}", labels::field(part)), shown(visitor, part, value)),
        };
        inner.iter().map(row).collect()
    };
    let all = object.as_object().into_iter().flatten();
    all.filter(|(name, _)| *name != "statements").flat_map(rows).collect()
}

/// Shows the value of the field `name`: a time as a time, and an id as a link with its name.
fn shown(visitor: &Visitor, name: &str, value: &Value) -> Text {
    let text = match (name, value) {
        ("data", _) => return exact(value),
        (_, Value::Bool(is_so)) => return Text::plain(if *is_so { "yes" } else { "no" }),
        (_, Value::Array(items)) if items.is_empty() => return Text::muted("none"),
        (_, Value::Object(parts)) if parts.is_empty() => return Text::muted("none"),
        (_, Value::Array(items)) => {
            let between = if items[0].is_object() { "; " } else { ", " };
            return Text::join(items.iter().map(|item| shown(visitor, name, item)), between);
        }
        (_, Value::Object(parts)) if !USERS_OWN.contains(&name) => {
            let part = |(part, value): (&String, &Value)| {
                Text::muted(labels::field(part) + " ") + shown(visitor, part, value)
            };
            return Text::join(parts.iter().map(part), ", ");
        }
        (_, Value::Number(number)) => {
            let seconds = number.as_u64().filter(|_| name.ends_with("_seconds"));
            return Text::plain(seconds.map_or_else(|| number.to_string(), length_of_time));
        }
        ("reason" | "name", Value::String(text)) => return Text::plain(text),
        (
            "auth" | "cause" | "custody" | "method" | "mode" | "outcome" | "role",
            Value::String(word),
        ) => {
            return Text::plain(words(word));
        }
        (_, Value::String(text)) => text,
        _ => return exact(value),
    };
    let kind = match name {
        "owner" | "admin" => "operator",
        "issuer" => "ca",
        "merge_into" | "request" => "sensor",
        name => name,
    };
    let subjects = [format!("{kind}:{text}"), text.clone()].map(|id| id.parse::<Subject>().ok());
    let is_known = |subject: &Subject| visitor.view.state().last_about(subject).is_some();
    match (subjects.into_iter().flatten().find(is_known), text.parse::<Timestamp>()) {
        (Some(subject), _) => thing(visitor, &subject),
        (None, Ok(at)) => Text::time(at),
        (None, Err(_)) => exact(value),
    }
}

fn exact(value: &Value) -> Text {
    Text::code(value.as_str().map_or_else(|| json::canonical(value), str::to_owned))
}

fn statement(visitor: &Visitor, entry: &Entry, statement: &Value) -> Block {
    let (state, word) =
        (visitor.view.state(), |value: &Value| value.as_str().unwrap_or("").to_owned());
    let key = word(&statement["key"]).parse::<PublicKey>().ok();
    let holder = key.map(|key| {
        let (kinds, actor) = (["sensor", "token", "policy_key", "code_key"], &entry.body().actor);
        let subjects = kinds.map(|kind| format!("{kind}:{}", key.id()).parse().ok());
        match subjects.into_iter().flatten().find(|subject| state.last_about(subject).is_some()) {
            _ if *actor == Actor::Approver(key.id()) => entries::actor(visitor, actor),
            Some(found) => thing(visitor, &found),
            None => Text::plain("key ") + Text::code(key.id()),
        }
    });
    let signed = Block::facts([
        ("Signed by", holder.unwrap_or_default()),
        ("Public key", Text::code(word(&statement["key"]))),
        ("Signature", Text::code(word(&statement["sig"]))),
    ]);
    let claim = &statement["claim"];
    let mut claimed = fields(visitor, claim);
    claimed.retain(|(label, _)| label != "Kind");
    Block::folded(labels::statement(&word(&claim["kind"])), [signed, Block::Facts(claimed)])
}

fn blob(visitor: &Visitor, entry: &Entry, address: BlobRef) -> Answer<Text> {
    let reader = entry.event().blob_reader();
    if !visitor.has(reader) {
        return Ok(Text::muted(format_args!("Reading it requires the {reader} role.")));
    }
    // A command's output may be too large to read just to show a badge.
    if entry.event().get::<sigledger_core::approval::OutputDelivered>().is_some() {
        let page = format!("/commands/{}/output", entry.body().subject.id());
        return Ok(Text::link(page, "See the output"));
    }
    match visitor.view.blob(address) {
        Ok(Some(bytes)) => {
            let label = format!("Download {}", counted(bytes.len() as u64, "byte"));
            let link = Text::link(format!("/log/blobs/{}", address.hex()), label);
            return Ok(Text::badge(Tone::Good, "present") + " " + link);
        }
        Ok(None) => {}
        Err(Error::Damaged(_)) => return Ok(Text::badge(Tone::Bad, "damaged")),
        Err(error) => return Err(error.into()),
    }
    let filters = vec![any_erasure(), vec![Term::Mention(address.to_string())]];
    let erasures = entries::newest(visitor, filters, 1)?;
    Ok(match erasures.iter().find(|erasure| erasure.body().index > entry.body().index) {
        Some(erasure) => {
            Text::badge(Tone::Neutral, "erased") + " in " + Text::entry(erasure.body().index)
        }
        None if !entry.event().content().is_private() => Text::badge(Tone::Bad, "missing"),
        None => Text::badge(Tone::Warning, "withheld") + " The console does not have it.",
    })
}
