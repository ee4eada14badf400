//! The page that lists matching entries, newest first. Paging goes by the index of a neighbouring
//! entry, never by counting.

use std::ops::Range;

use sigledger_api::log::Search;
use sigledger_core::{Entry, Subject};
use sigledger_runtime::http::{Answer, Refusal, entry_at};
use sigledger_runtime::pages::entries;
use sigledger_runtime::pages::kit::{Block, Button, Field, Form, Input, Page, Text, Tone};
use sigledger_runtime::pages::visitor::Visitor;
use sigledger_views::{Filter, StateAt};

use crate::log::entries::find;

const ROWS: usize = 50;
const SIMILAR_NAMES: usize = 10;
const FILTERS: [&str; 8] =
    ["mentions", "type", "subject", "actor", "since", "until", "past", "through"];

/// A page of entries, newest first.
struct Listed {
    entries: Vec<Entry>,
    older: bool,
    /// Whether this is the first page, which is refreshed as the ledger grows.
    live: bool,
}

pub(crate) async fn show(visitor: Visitor) -> Answer<Page> {
    let show = |visitor: &Visitor| {
        let fields = [
            Field::line("mentions", "Search").hint("Name, id, fingerprint, serial or entry number"),
            Field::line("type", "Type").hint("Such as sensor.*, token.created"),
            Field::line("subject", "About"),
            Field::line("actor", "By"),
            Field::time("since", "From"),
            Field::time("until", "Before"),
        ];
        let page = visitor.page("Ledger").with(Form::filter("/ledger", fields, "Find"));
        Ok(match results(visitor) {
            Ok(blocks) => page.with_all(blocks),
            Err(refusal) => page.refused(refusal),
        })
    };
    visitor.reading(show).await
}

fn results(visitor: &Visitor) -> Answer<Vec<Block>> {
    let Listed { entries, older, live } = list(visitor)?;
    let from = |before: Option<u64>, after: Option<u64>| {
        let [before, after] = [before, after].map(|bound| bound.map(|index| index.to_string()));
        let [before, after] = [&before, &after].map(|bound| bound.as_deref().unwrap_or_default());
        visitor.here_with(&[("before", before), ("after", after)])
    };
    let [newest, oldest] = [entries.first(), entries.last()].map(|entry| Some(entry?.body().index));
    let mut status = match live {
        true => {
            let pause = from(Some(newest.map_or(0, |index| index + 1)), None);
            Text::badge(Tone::Good, "live") + " " + Text::link(pause, "Pause")
        }
        false => {
            Text::badge(Tone::Neutral, "paused")
                + " "
                + Text::link(from(None, None), "Follow the newest entries")
        }
    };
    let span = span(&visitor.input)?;
    if span.end < u64::MAX {
        let said = format!(
            "Only entries after {} and up to {}.",
            span.start.saturating_sub(1),
            span.end - 1
        );
        status = Text::plain(said);
    }
    if FILTERS.iter().any(|name| visitor.input.flag(name)) {
        status = status + " · " + Text::link("/ledger", "Clear the filters");
    }
    let steps = [
        newest.filter(|_| !live).map(|index| Button::new(from(None, Some(index)), "Newer")),
        oldest.filter(|_| older).map(|index| Button::new(from(Some(index), None), "Older")),
    ];
    let numbered = numbered(visitor)?;
    let empty = if numbered.is_some() { "No other entry matches." } else { "No entry matches." };
    let list = vec![
        Block::Text(status),
        entries::table(visitor, &entries, empty).into(),
        Block::Buttons(steps.into_iter().flatten().collect()),
    ];
    let similar = entries.is_empty().then(|| similar(visitor)).flatten();
    let list = if live && span.end == u64::MAX {
        vec![Block::live("entries", from(None, None), list)]
    } else {
        list
    };
    Ok(numbered.into_iter().chain(similar).chain(list).collect())
}

fn list(visitor: &Visitor) -> Answer<Listed> {
    let input = &visitor.input;
    let text = |name| Some(input.text(name).to_owned()).filter(|text| !text.is_empty());
    input.with("type", |list| Filter::types(list.trim_matches([',', ' ']).split(',')))?;
    let (since, until) = (input.time("since")?, input.time("until")?);
    if since.zip(until).is_some_and(|(since, until)| since >= until) {
        return Err(Input::refuse("until", "give a later time than the first"));
    }
    let search = Search {
        subject: text("subject"),
        actor: text("actor"),
        kind: text("type"),
        mentions: text("mentions"),
        since,
        until,
        limit: Some(ROWS + 1),
        ..Search::default()
    };
    let span = span(input)?;
    let page = |cursor: Option<u64>, reverse| -> Answer<(Vec<Entry>, bool)> {
        let cursor = match reverse {
            true => Some(cursor.unwrap_or(u64::MAX).min(span.end)),
            false => cursor.max(span.start.checked_sub(1)),
        };
        let search = Search { cursor, reverse: Some(reverse), ..search.clone() };
        let found = find(&visitor.view, visitor.now(), &search)?;
        let indexes =
            found.items.iter().map(|found| found.index).filter(|index| span.contains(index));
        let mut indexes: Vec<_> = indexes.collect();
        let more = indexes.len() > ROWS;
        indexes.truncate(ROWS);
        let entries = indexes.into_iter().map(|index| entry_at(&visitor.view, index));
        Ok((entries.collect::<Answer<_>>()?, more))
    };
    let before = input.optional("before")?;
    // Paging towards newer entries ends on the first page.
    if let Some(after) = input.optional("after")?
        && let (mut entries, true) = page(Some(after), false)?
    {
        entries.reverse();
        return Ok(Listed { entries, older: true, live: false });
    }
    let (entries, older) = page(before, true)?;
    Ok(Listed { entries, older, live: before.is_none() })
}

/// Reads the range of entries between two moments of time travel. It uses indexes rather than
/// times, because entries can share a time and a clock can be set back.
fn span(input: &Input) -> Answer<Range<u64>> {
    let end =
        |name| Ok::<_, Refusal>(input.optional::<u64>(name)?.map(|index| index.saturating_add(1)));
    Ok(end("past")?.unwrap_or(0)..end("through")?.unwrap_or(u64::MAX))
}

/// Shows the entry whose index was typed as the search. The search still runs, since a number may
/// also be a name or a serial.
fn numbered(visitor: &Visitor) -> Answer<Option<Block>> {
    let text = visitor.input.text("mentions").to_lowercase();
    let index = text.trim_start_matches("entry").trim_start_matches(['#', ':', ' ']).parse().ok();
    let Some(index) = index.filter(|index| *index < visitor.view.size()) else { return Ok(None) };
    let found = entries::attributed(visitor, &entry_at(&visitor.view, index)?);
    Ok(Some(Block::card(format!("Entry {index}"), [Block::Text(found)])))
}

/// Suggests the names and ids that contain the searched text, because the index matches only whole
/// ones.
fn similar(visitor: &Visitor) -> Option<Block> {
    let text = Some(visitor.input.text("mentions")).filter(|text| !text.is_empty())?;
    let (part, names, state) = (text.to_lowercase(), visitor.names(), visitor.view.state());
    let then = StateAt { state, at: visitor.now(), names: &names };
    let kinds = ["sensor", "operator", "token", "policy", "api_key", "policy_key", "ca"];
    let all =
        kinds.into_iter().flat_map(|kind| then.ids(kind).into_iter().map(move |id| (kind, id)));
    let links = all.filter_map(|(kind, id)| {
        let subject: Subject = format!("{kind}:{id}").parse().ok()?;
        let name =
            names.name(Some(state), &subject).map_or(id.to_string(), |name| name.to_string());
        let fits = name.to_lowercase().contains(&part) || id.as_str().starts_with(&part);
        (fits && ![&*name, id.as_str()].contains(&text)).then(|| {
            let changes = [("mentions", subject.as_str()), ("before", ""), ("after", "")];
            Text::link(visitor.here_with(&changes), name)
        })
    });
    let links: Vec<_> = links.take(SIMILAR_NAMES).collect();
    (!links.is_empty())
        .then(|| Block::notice(Tone::Neutral, Text::plain("Similar: ") + Text::join(links, ", ")))
}
