//! The query `history`: every entry about one subject.

use std::fmt;

use serde::Serialize;
use sigledger_core::{Name, Subject};
use sigledger_replay::Report;

use super::rows::{Spool, titled};
use super::{Rows, Scratch};
use crate::claimed_scope::ClaimedScope;
use crate::subjects::Selector;
use crate::{Inquiry, Names, Refused, Window};

/// The answer of the query `history`. Its `Display` and serialised forms are the verifier's output.
#[derive(Debug, Serialize)]
#[non_exhaustive]
pub struct History {
    /// The subject that was asked about.
    pub subject: Subject,
    /// The subject's name, if the evidence has one.
    pub name: Option<Name>,
    /// Whether the evidence proves that the ledger has no other entry about the subject, up to the
    /// checkpoint.
    pub complete: bool,
    /// The entries about the subject, oldest first.
    pub entries: Rows,
    /// The report on the evidence.
    pub evidence: Report,
}

/// Lists the entries about a subject, which is given as `kind:id`, as an id or as a name. A
/// sensor's history includes the entries about its commands. The list is kept in `scratch`.
pub fn history(
    inquiry: Inquiry<'_>,
    subject: &str,
    scratch: impl Scratch,
) -> Result<History, Refused> {
    let (mut names, mut selector) = (Names::of(inquiry.source), Selector::new([subject]));
    let (mut spool, scope) = (Spool::new(scratch), ClaimedScope::of(inquiry.source));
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
        write!(f, "History of {title}{part}\n\n{}\n{}", self.entries, self.evidence.footer())
    }
}
