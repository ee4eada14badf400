//! One entry's page.

use sigledger_core::{Entry, Receipt};
use sigledger_runtime::http::{Answer, Refusal, Segment, blocking, entry_at, entry_of};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Page, Text, url};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_store::{Query, Term};

use super::{contents, evidence};

pub(crate) async fn show(visitor: Visitor, Segment(index): Segment<u64>) -> Answer<Page> {
    let last = visitor.view.size() - 1;
    if index > last {
        return Err(Refusal::not_found(format!("There is no entry {index}: the last is {last}.")));
    }
    blocking(move || page(&visitor, &visitor.view.receipt(index)?)).await
}

/// Builds an entry's page. Everything that it shows of the entry comes from the line that the
/// Verify form checks.
fn page(visitor: &Visitor, receipt: &Receipt) -> Answer<Page> {
    let (entry, index) = (entry_of(receipt)?, receipt.index);
    let step = |to: u64, label| Button::new(format!("/ledger/{to}"), label);
    let steps = [
        index.checked_sub(1).map(|to| step(to, "Previous entry")),
        (index + 1 < visitor.view.size()).then(|| step(index + 1, "Next entry")),
        Some(Button::new(format!("/time-travel?entry={index}"), "The fleet at this moment")),
    ];
    Ok(visitor
        .page(format_args!("Entry {index}"))
        .under("/ledger", "Ledger")
        .lead(Text::dated(visitor.sentence(&entry)))
        .script("verify.js")
        .with(Block::Buttons(steps.into_iter().flatten().collect()))
        .with(Block::Columns(vec![fields(visitor, &entry), neighbours(visitor, &entry)?]))
        .with_all(contents::blocks(visitor, &entry)?)
        .with_all(evidence::blocks(visitor, receipt, &entry)?))
}

fn fields(visitor: &Visitor, entry: &Entry) -> Block {
    let body = entry.body();
    let facts = Block::known([
        ("When", Some(body.at.into())),
        ("Type", Some(Text::link(url("/ledger", &[("type", &body.kind)]), &body.kind))),
        ("Subject", Some(entries::subject(visitor, &body.subject).then(Text::code(&body.subject)))),
        ("Actor", Some(entries::actor(visitor, &body.actor).then(Text::code(&body.actor)))),
        ("Signing key", Some(Text::code(body.key))),
        ("Hash of the entry before", body.prev.map(Text::code)),
        ("Format", Some(Text::plain(body.v))),
    ]);
    Block::card("Fields", [facts])
}

fn neighbours(visitor: &Visitor, entry: &Entry) -> Answer<Block> {
    let (body, view) = (entry.body(), &visitor.view);
    let filters = vec![vec![Term::Subject(body.subject.to_string())]];
    let later = Query { filters, after: Some(body.index), limit: 1, ..Query::default() };
    let said = |index: Option<u64>, absent| -> Answer<Text> {
        let entry = index.map(|index| entry_at(view, index)).transpose()?;
        Ok(Text::or(entry.map(|entry| entries::attributed(visitor, &entry)), absent))
    };
    let facts = Block::facts([
        ("Before", said(body.follows, "This is the first.")?),
        ("After", said(view.search(&later)?.pop(), "This is the last so far.")?),
    ]);
    let all = url("/ledger", &[("subject", body.subject.as_str())]);
    Ok(Block::card("The same subject", [facts, Block::Text(Text::link(all, "All its entries"))]))
}
