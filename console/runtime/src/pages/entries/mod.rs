//! Shows entries as sentences, for every page that lists entries.

pub mod fields;
mod links;
mod look;
mod signed;

use sigledger_core::access::Maker;
use sigledger_core::{Actor, Entry, Subject, Timestamp};
use sigledger_store::{Query, Term};

pub use self::links::{path_of, sentence};
pub use self::look::{icon, tone};
use self::signed::is_about_proposal;
pub use self::signed::signed;
use super::kit::{Moment, Table, Text, Tone, url};
use super::visitor::Visitor;
use crate::http::{Answer, entry_at};

/// Returns the newest entries that match at least one term from each filter, newest first.
pub fn newest(visitor: &Visitor, filters: Vec<Vec<Term>>, limit: usize) -> Answer<Vec<Entry>> {
    let query = Query { filters, reverse: true, limit, ..Query::default() };
    visitor.view.search(&query)?.into_iter().map(|index| entry_at(&visitor.view, index)).collect()
}

/// A table with one row for each entry, which says how long ago it was. `empty` is shown if there
/// is none.
pub fn table(visitor: &Visitor, entries: &[Entry], empty: impl Into<Text>) -> Table {
    table_with_times(visitor, entries, empty, Text::ago)
}

/// Like [`table`], with the times as `when` shows them.
pub fn table_with_times(
    visitor: &Visitor,
    entries: &[Entry],
    empty: impl Into<Text>,
    when: fn(Timestamp) -> Text,
) -> Table {
    let tones: Vec<_> = entries.iter().map(|entry| tone(visitor, entry)).collect();
    let row = |(entry, tone): (&Entry, &Tone)| {
        let body = entry.body();
        [
            Text::icon(*tone, icon(entry))
                + Text::link(format!("/ledger/{}", body.index), body.index),
            sentence(visitor, entry).then(signed(visitor, entry).unwrap_or_default()),
            actor(visitor, &body.actor),
            when(body.at),
        ]
    };
    let weight = |(entry, tone): (&Entry, &Tone)| match tone {
        Tone::Warning | Tone::Bad => Some(*tone),
        // A proposal's own entries are dimmed, so that the steps which follow them stand out.
        _ => is_about_proposal(entry).then_some(Tone::Neutral),
    };
    Table::new(
        ["Entry", "What happened", "Who", "When"],
        entries.iter().zip(&tones).map(row),
        empty,
    )
    .tones(entries.iter().zip(&tones).map(weight))
}

/// An entry on a timeline: what happened, and who did it.
pub fn moment(visitor: &Visitor, entry: &Entry) -> Moment {
    let (tone, text) = (tone(visitor, entry), attributed(visitor, entry));
    Moment { at: entry.body().at, tone, icon: icon(entry), text }
}

/// An entry's sentence, with its actor, a link to the entry and who signed it below it.
pub fn attributed(visitor: &Visitor, entry: &Entry) -> Text {
    let by = Text::muted("by ") + actor(visitor, &entry.body().actor);
    let by = by + Text::muted(", in ") + Text::entry(entry.body().index);
    let mark = signed(visitor, entry).map(|mark| Text::muted(" · ") + mark);
    sentence(visitor, entry).then(by + mark.unwrap_or_default())
}

/// A link with a subject's name. It leads to the subject's own page, or else to its entries.
pub fn subject(visitor: &Visitor, subject: &Subject) -> Text {
    let path = path_of(visitor, subject);
    match visitor.names().title(Some(visitor.view.state()), subject) {
        Some(name) => Text::link(path, name),
        None => Text::link(path, subject),
    }
}

/// A link to all that an actor has done.
pub fn actor(visitor: &Visitor, actor: &Actor) -> Text {
    let name = visitor.names().actor(Some(visitor.view.state()), actor);
    Text::link(url("/ledger", &[("actor", &actor.to_string())]), name)
}

/// Who made an API key or a token, as a link to all that they have done.
pub fn maker(visitor: &Visitor, maker: Option<&Maker>) -> Text {
    maker.map(|maker| actor(visitor, &maker.actor())).unwrap_or_default()
}

/// The link that [`subject`] makes, for the subject with this kind and id.
pub fn named(visitor: &Visitor, kind: &str, id: &impl std::fmt::Display) -> Text {
    format!("{kind}:{id}")
        .parse()
        .map_or_else(|_| Text::code(id), |parsed| subject(visitor, &parsed))
}
