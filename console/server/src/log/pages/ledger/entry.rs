//! One entry's page.

use sigledger_core::{Entry, Receipt};
use sigledger_runtime::http::{Answer, Refusal, Segment, blocking, entry_at, entry_of};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Icon, Moment, Page, Text, url};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term};
use sigledger_views::{Attribution, SignedBy};

use super::{contents, evidence};

pub(crate) async fn show(visitor: Visitor, Segment(index): Segment<u64>) -> Answer<Page> {
    let last = visitor.view.size() - 1;
    if index > last {
        return Err(Refusal::not_found(format!("There is no entry {index}. The last is {last}.")));
    }
    blocking(move || page(&visitor, &visitor.view.receipt(index)?)).await
}

/// Builds an entry's page. Everything that it shows of the entry comes from the line that the
/// Verify form checks.
fn page(visitor: &Visitor, receipt: &Receipt) -> Answer<Page> {
    let (entry, index) = (entry_of(receipt)?, receipt.index);
    let step = |to: u64, label| Button::new(format!("/ledger/{to}"), label);
    let time_travel =
        Button::new(format!("/time-travel?entry={index}"), "The fleet at this moment");
    let steps = [
        Some(time_travel.icon(Icon::History)),
        index.checked_sub(1).map(|to| step(to, "Previous")),
        (index + 1 < visitor.view.size()).then(|| step(index + 1, "Next")),
    ];
    let icon = Text::icon(entries::tone(visitor, &entry), entries::icon(&entry));
    let what = Block::Text(icon + entries::sentence(visitor, &entry));
    let what = Block::card("What happened", [what, facts(visitor, &entry)]);
    Ok(visitor
        .page(format_args!("Entry {index}"))
        .under("/ledger", "Ledger")
        .actions(steps.into_iter().flatten())
        .script("verify.js")
        .with(Block::Columns(vec![what, neighbours(visitor, &entry)?]))
        .with_all(contents::blocks(visitor, &entry)?)
        .with_all(evidence::blocks(visitor, receipt, &entry)?)
        .with(technical_details(&entry)))
}

fn facts(visitor: &Visitor, entry: &Entry) -> Block {
    let body = entry.body();
    let kind = Text::chip_link(url("/ledger", &[("type", &body.kind)]), &body.kind);
    Block::known([
        ("When", Some(Text::time(body.at) + Text::muted(" · ") + Text::ago(body.at))),
        ("Who", Some(entries::actor(visitor, &body.actor))),
        ("Signatures", signatures(visitor, entry)),
        ("About", Some(entries::fields::thing(visitor, &body.subject))),
        ("Type", Some(kind)),
    ])
}

/// Says who signed the entry, and below that with which keys and in which entries.
fn signatures(visitor: &Visitor, entry: &Entry) -> Option<Text> {
    let signed = Attribution::of(entry.body(), Some(visitor.view.state()), &visitor.names());
    let line = |by: &SignedBy| {
        Text::muted(format_args!("{} in ", by.name))
            + Text::entry(by.signer.entry)
            + Text::muted(", with ")
            + Text::code(&by.fingerprint)
    };
    Some(signed.signers.iter().map(line).fold(entries::signed(visitor, entry)?, Text::then))
}

fn technical_details(entry: &Entry) -> Block {
    let body = entry.body();
    let facts = Block::known([
        ("Subject", Some(Text::code(&body.subject))),
        ("Actor", Some(Text::code(&body.actor))),
        ("Ledger key", Some(Text::code(body.key))),
        ("Hash of the entry before", body.prev.map(Text::code)),
        ("Format", Some(Text::plain(body.v))),
    ]);
    Block::folded("Technical details", [facts])
}

/// Shows the entry between the one before it and the one after it about the same subject.
fn neighbours(visitor: &Visitor, entry: &Entry) -> Answer<Block> {
    let (body, view) = (entry.body(), &visitor.view);
    let filters = vec![vec![Term::Subject(body.subject.to_string())]];
    let later = Query { filters, after: Some(body.index), limit: 1, ..Query::default() };
    let moment = |index: Option<u64>| -> Answer<Option<Moment>> {
        index.map(|index| Ok(entries::moment(visitor, &entry_at(view, index)?))).transpose()
    };
    let this = Moment { text: Text::strong("This entry"), ..entries::moment(visitor, entry) };
    let moments = [moment(body.follows)?, Some(this), moment(view.search(&later)?.pop())?];
    let all = url("/ledger", &[("subject", body.subject.as_str())]);
    let all = Text::link(
        all,
        format_args!("All entries about {}", entries::fields::called(visitor, &body.subject)),
    );
    let timeline = Block::Timeline(moments.into_iter().flatten().collect());
    Ok(Block::card("Before and after", [timeline, Block::Text(all)]))
}
