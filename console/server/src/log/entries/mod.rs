//! Recording outside events, and finding entries.

pub(super) mod terms;

use std::time::Duration;

use sigledger_api::Page;
use sigledger_api::log::{Found, NewEvent, Search};
use sigledger_core::source::EventRecorded;
use sigledger_core::spelling::same_name;
use sigledger_core::{Draft, Entry, Receipt, Timestamp};
use sigledger_runtime::Runtime;
use sigledger_runtime::callers::{AnyKey, Viewer};
use sigledger_runtime::http::{Answer, Refusal, page_size, reading};
use sigledger_runtime::names;
use sigledger_store::{Query, View};
use sigledger_views::{Attribution, Names, Window};

use super::period::{coverage, refuse};

/// A page of large entries ends early, once it has this many bytes.
pub(super) const MAX_PAGE_BYTES: usize = 4 << 20;

/// Records another system's event, if the caller may write for its source.
pub(crate) async fn record(caller: &AnyKey, new: &NewEvent) -> Answer<Receipt> {
    let NewEvent { source, name, about, data } = new.clone();
    let own = caller.principal.source.as_ref();
    let own = own.filter(|own| same_name(own.as_str(), source.as_str()));
    caller.principal.require_source(own.unwrap_or(&source))?;
    let draft = |view: &View, _| {
        let source = own.cloned().map_or_else(|| names::spelling(view, "source", &source), Ok)?;
        Ok(Draft::new(caller.actor(), &source, EventRecorded { name, about, data }))
    };
    caller.append(new, draft).await
}

/// Runs [`find`] on a thread that may block, for as long as the caller waits.
pub(crate) async fn search(runtime: &Runtime, _: &Viewer, search: Search) -> Answer<Page<Found>> {
    let (view, now) = runtime.read()?;
    reading(&view, move |view| find(&view, now, &search)).await
}

/// One page of the entries that match a search.
fn find(view: &View, now: Timestamp, search: &Search) -> Answer<Page<Found>> {
    let limit = page_size(search.limit)?;
    check_period(view, now, Window::new(search.since, search.until))?;
    let matches = view.search(&Query {
        filters: terms::filters(view, search)?,
        since: search.since,
        until: search.until,
        after: search.cursor,
        reverse: search.reverse.unwrap_or(false),
        limit: limit + 1,
    })?;
    let (mut items, mut bytes) = (Vec::new(), 0);
    for &index in matches.iter().take(limit) {
        let entry = view.entry(index)?;
        bytes += entry.len();
        items.push(found(view, index, entry)?);
        if bytes > MAX_PAGE_BYTES {
            break;
        }
    }
    let next =
        items.last().filter(|_| items.len() < matches.len()).map(|last| last.index.to_string());
    Ok(Page { items, next })
}

/// Adds to an entry's line who signed it.
fn found(view: &View, index: u64, entry: String) -> Answer<Found> {
    let read = Entry::read(entry.as_bytes(), None).map_err(Refusal::internal)?;
    let signed = Attribution::of(read.body(), Some(view.state()), &Names::new(|_| None));
    Ok(Found {
        index,
        entry,
        assurance: signed.assurance.map(|backing| backing.name().to_owned()),
        proposal: signed.proposal,
        signers: signed.signers.into_iter().map(|by| by.signer).collect(),
    })
}

/// Refuses a period that has not passed, unless the ledger has entries that are dated that far
/// ahead. A clock that ran ahead and was corrected leaves such entries, and a search must find
/// them.
fn check_period(view: &View, now: Timestamp, asked: Window) -> Answer<()> {
    let covered = coverage(view, now);
    let Err(failure) = asked.extent(covered, 0) else { return Ok(()) };
    let dated_ahead = view.search(&Query {
        filters: Vec::new(),
        since: asked.from.max(Some(covered.until + Duration::from_millis(1))),
        until: None,
        after: None,
        reverse: false,
        limit: 1,
    })?;
    if dated_ahead.is_empty() { Err(refuse(failure)) } else { Ok(()) }
}
