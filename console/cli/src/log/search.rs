//! Searches the ledger's entries, a page at a time.

use anyhow::{Context, Result};
use sigledger_api::Page;
use sigledger_api::log::{Found, Search};

use crate::session::{PAGE, Session};

pub(crate) const ENTRIES: &str = "/api/v1/entries";

/// Passes the matching entries to `each`, a page at a time, up to the query's `limit` in all.
/// Returns the cursor for the remaining entries, if there may be more.
pub(crate) fn search(
    session: &Session,
    mut query: Search,
    mut each: impl FnMut(Vec<Found>) -> Result<()>,
) -> Result<Option<String>> {
    let mut wanted = query.limit.unwrap_or(usize::MAX);
    loop {
        query.limit = Some(wanted.min(PAGE));
        let page: Page<Found> = session.client.get(ENTRIES, &query)?;
        wanted = wanted.saturating_sub(page.items.len());
        each(page.items)?;
        match page.next {
            Some(next) if wanted > 0 => {
                query.cursor = Some(next.parse().context("the console sent a bad cursor")?);
            }
            next => return Ok(next),
        }
    }
}
