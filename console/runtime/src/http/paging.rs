//! Splits a list into pages.

use sigledger_api::{Page, Paging};
use sigledger_core::Id;

use super::refusal::{Answer, Refusal};

const DEFAULT_PAGE: usize = 100;
const MAX_PAGE: usize = 1000;

/// The number of items on a page: what the caller asked for, or the default.
pub fn page_size(limit: Option<usize>) -> Answer<usize> {
    match limit.unwrap_or(DEFAULT_PAGE) {
        limit @ 1..=MAX_PAGE => Ok(limit),
        _ => Err(Refusal::bad_request(
            "query_invalid",
            format!("The limit must be from 1 to {MAX_PAGE}."),
        )),
    }
}

/// One page of things that come in the order of their ids.
pub fn page_by_id<'a, T: 'a, V>(
    all: impl Iterator<Item = (&'a Id, &'a T)>,
    paging: &Paging,
    show: impl Fn(&Id, &T) -> V,
) -> Answer<Page<V>> {
    let cursor = paging.cursor.as_deref().unwrap_or_default();
    let mut rest = all.skip_while(|(id, _)| id.as_str() <= cursor);
    let page: Vec<_> = rest.by_ref().take(page_size(paging.limit)?).collect();
    Ok(Page {
        next: rest.next().and(page.last()).map(|(id, _)| id.to_string()),
        items: page.into_iter().map(|(id, thing)| show(id, thing)).collect(),
    })
}
