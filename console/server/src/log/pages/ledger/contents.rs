//! Shows what an entry holds: its data, its signed statements, and the blobs that it names.

use serde_json::Value;
use sigledger_core::text::counted;
use sigledger_core::{Actor, BlobRef, Entry, PublicKey};
use sigledger_runtime::http::Answer;
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::entries::fields::{facts, thing};
use sigledger_runtime::pages::kit::{Block, Icon, Table, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Error, Term};

use super::labels;
use crate::log::erased::any_erasure;

pub(crate) fn blocks(visitor: &Visitor, entry: &Entry) -> Answer<Vec<Block>> {
    let data = &entry.body().data.0;
    let own = facts(visitor, data);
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
    let mut claimed = facts(visitor, claim);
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
