//! Every entry about one subject.

use std::fmt;

use serde::Serialize;
use sigledger_core::{Name, Subject};

use super::rows::Spool;
use super::{Inquiry, Refused, Rows, Selector};
use crate::extract::ClaimedScope;
use crate::text::{Basis, titled};
use crate::{Names, Report, Window};

/// The answer of [`history`]. Its `Display` and serialised forms are the verifier's output.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct History {
    /// Whose it is.
    pub subject: Subject,
    /// Its name, if the evidence has one.
    pub name: Option<Name>,
    /// Whether it is known to be all that the ledger has up to the checkpoint.
    pub complete: bool,
    /// The entries.
    pub entries: Rows,
    /// The verdict on the evidence.
    pub evidence: Report,
}

/// The entries about a subject, given as `kind:id`, id or name, in a ledger, an extract or a receipt.
/// A sensor's history has the entries about its commands too.
pub fn history(inquiry: Inquiry<'_>, subject: &str) -> Result<History, Refused> {
    let (mut names, mut selector) = (Names::of(inquiry.source), Selector::new([subject]));
    let (mut spool, scope) = (Spool::new(), ClaimedScope::of(inquiry.source));
    let period = scope.narrow(Window::default());
    let evidence = inquiry.replay(None, |seen| {
        names.see(seen);
        if let Some(hit) = selector.see(seen, &names, period.holds(seen.entry.body().at)) {
            spool.push(seen.entry, hit.sensor, seen.state, &names);
        }
    })?;
    scope.confirm(&evidence)?;
    let subject = selector.subject(evidence.extract.as_ref())?;
    let size = evidence.size.unwrap_or(0);
    let complete = evidence.extract.as_ref().is_none_or(|part| part.has_all_about(&subject, size));
    let name = names.name(evidence.state.as_ref(), &subject);
    Ok(History { entries: spool.finish(Some(subject.clone()))?, subject, name, complete, evidence })
}

impl fmt::Display for History {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let title = titled(&self.subject, self.name.as_ref());
        let part = if self.complete { "" } else { ", as far as this evidence has it" };
        write!(f, "History of {title}{part}\n\n{}\n{}", self.entries, Basis(&self.evidence))
    }
}
