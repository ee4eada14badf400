//! The warning that access outlived the person who created it.
//!
//! The entries that end a person's access come right after the entry in which they leave. So the
//! warning is raised at that entry, and withdrawn again if the following entries end all of the
//! access.

use std::sync::Arc;

use super::AccessWithdrawn;
use super::state::Leftovers;
use crate::{Actor, Entry, State, Subject, Warned};

/// The maximum number of items that the warning names.
const MAX_NAMED: usize = 8;

/// Updates the warning after an entry has been applied.
pub(crate) fn note_leftovers(state: &mut State, entry: &Entry) {
    let body = entry.body();
    let is_listed = body.actor == Actor::Console && state.withdrawals.is_listed(&body.subject);
    if state.access.departed.is_empty() && state.withdrawals.leftovers.is_none() && !is_listed {
        return;
    }
    let withdrawals = Arc::make_mut(&mut state.withdrawals);
    let announces = entry.event().get::<AccessWithdrawn>().is_some();
    let mut leftovers = withdrawals.leftovers.take().filter(|_| announces || is_listed);
    if is_listed && !announces {
        withdrawals.listed.remove(&body.subject);
        leftovers.iter_mut().for_each(|leftovers| _ = leftovers.items.remove(&body.subject));
    }
    if !state.access.departed.is_empty() {
        let left = state.dependents(state.departures(), body.at).into_iter();
        let items = left.flat_map(|(doubt, dependents)| {
            dependents.into_iter().map(move |dependent| (dependent.subject, doubt.subject()))
        });
        leftovers = Some(Leftovers {
            index: body.index,
            items: items.collect(),
            warned_before: state.warnings.get(ACCESS_OUTLIVED_MAKER).cloned(),
        });
    }
    let Some(leftovers) = leftovers else { return };
    match leftovers.warning() {
        Some(warned) => state.warnings.insert(ACCESS_OUTLIVED_MAKER.to_owned(), warned),
        None => state.warnings.remove(ACCESS_OUTLIVED_MAKER),
    };
    Arc::make_mut(&mut state.withdrawals).leftovers =
        Some(leftovers).filter(|leftovers| !leftovers.items.is_empty());
}

impl Leftovers {
    fn warning(&self) -> Option<Warned> {
        let Some((_, operator)) = self.items.get_min() else { return self.warned_before.clone() };
        let named: Vec<_> = self.items.keys().take(MAX_NAMED).map(Subject::to_string).collect();
        let more = match self.items.len() - named.len() {
            0 => String::new(),
            others => format!(" and {others} more"),
        };
        let detail = format!(
            "{}{more} did not end when {operator} left or lost a role. The history of each shows \
             whether it was kept, and when it ended",
            named.join(", ")
        );
        let first = Warned { count: 0, first: self.index, detail };
        let warned = self.warned_before.clone().unwrap_or(first);
        Some(Warned { count: warned.count + 1, ..warned })
    }
}

/// The warning that something still gave access after its maker had left or lost their role.
pub(crate) const ACCESS_OUTLIVED_MAKER: &str = "access-outlived-maker";
